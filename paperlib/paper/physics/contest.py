"""The fair contest: every kind of state gets the same Jastrow terms, and the same search for its optimum."""

import math
import warnings
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr

from ... import checks
from ...amplitudes import parameter_name
from ...analysis.doubts import doubt
from ...analysis.formats import format_estimate
from ...methods.sr.run import DECOUPLED_CHAINS, optimize
from ...methods.vmc import run_vmc
from ...model import Heisenberg
from ...spectra import classical_wavevector
from ...states.ansatz import Ansatz
from ...states.jastrow import every_distance
from . import families
from .competition import best_boundary, crossing, lowest_ranges
from .contestants import Collinear, UnmirroredLiquid
from .estimates import difference

if TYPE_CHECKING:
    from ..notebook.study import Study

KINDS = ("gapless", "gapped", "spiral", "collinear")
TAIL = 0.4  # an optimal Jastrow factor is roughly v = TAIL/r for a liquid, and −TAIL/r for a spiral
NEAR = 9  # the Jastrow terms that a short optimisation may change
# Per site: how far two searches for one state stray, by the estimate. docs/verdicts.md has the evidence.
SEARCH_NOISE = {"VMC": 2e-4, "FN": 1e-4, "Lanczos": 1e-4, "zero variance": 1e-4}
SMALL_GAIN = 5e-4  # per site: the noise of two optimisations stays below it


class Search(NamedTuple):
    best: Ansatz
    fit: xr.Dataset  # the long optimisation that gave it
    trials: dict[str, xr.Dataset]  # the short one of each start
    ending: str  # which of the long optimisation's parameters were the best

    def __str__(self) -> str:
        tried = (
            f"{name} {format_estimate(fit.energy, fit.energy_error)}" for name, fit in self.trials.items()
        )
        boundary = "".join(word[0].upper() for word in self.best.boundary or ())
        return "\n    ".join([f"{'; '.join(tried)} → {boundary}, {self.ending}", *_other_doubts(self.fit)])


def search(study: "Study", kind: str, model: Heisenberg, stronger: Ansatz | None = None) -> Search:
    """Optimise every start briefly, give the lowest its best boundary, and optimise that in full.

    `stronger` is as in `starts`. The result prints the warnings of the long optimisation.
    """
    states = starts(kind, model, stronger)
    with warnings.catch_warnings(action="ignore", category=checks.SimulationWarning):
        options = study.options("sr", "contest trial", model)
        trials = {name: optimize(model, one, free=_near(one), **options) for name, one in states.items()}
        lowest = min(trials, key=lambda name: float(trials[name].energy))
        start = best_boundary(study, model, states[lowest].with_parameters(trials[lowest]))
        fit = optimize(model, start, **study.options("sr", "contest", model))

        # Just past its optimum, a long Jastrow factor magnetises whole chains. Newton's steps can end there.
        late = fit.history[-(fit.sizes["iteration"] // 4) :].mean("iteration").to_series().to_dict()
        endings = {"Newton": start.with_parameters(fit), "average": start.with_parameters(late)}
        options = study.options("vmc", "boundary trial", model)
        ending = min(endings, key=lambda name: float(run_vmc(model, endings[name], **options).energy))
    return Search(endings[ending], fit, trials, ending)


def starts(kind: str, model: Heisenberg, stronger: Ansatz | None = None) -> dict[str, Ansatz]:
    """Three states from which the search begins, by name. Each has a Jastrow term for every distance.

    At weak J', a roughly guessed spiral loses its field. So it takes its parameters from the optimum at a
    `stronger` coupling, if there is one.
    """
    if checks.choice("kind", kind, KINDS) == "spiral":
        spirals = [families.spiral_state(model, turns) for turns in _nearest_turns(model)]
        known = stronger.parameters if stronger else {}
        return {
            f"{np.degrees(one.pitch):.0f}°": _with_tail(one, -TAIL).with_parameters(known) for one in spirals
        }
    liquid = _liquid(kind, model)
    if kind == "collinear":
        return {f"h = {h}": _with_tail(liquid, 0).with_parameters({"field": h}) for h in (0.1, 0.4, 1.0)}
    return {f"v = {tail}/r": _with_tail(liquid, tail) for tail in (0, TAIL, -TAIL)}


def _liquid(kind: str, model: Heisenberg) -> Ansatz:
    """At the paper's parameters. The gapped and the collinear state may also leave the mirror symmetry."""
    paper = families.published_liquid("gapped" if kind == "gapped" else "gapless", model)
    if kind == "gapless":
        return paper
    odd = {key: 0.0 for key in paper.pairing if len(model.lattice.images(key)) == 2}
    family = UnmirroredLiquid if kind == "gapped" else Collinear
    return family(model.lattice, paper.hopping, paper.pairing, paper.mu, cell=paper.cell, odd_pairing=odd)


def _nearest_turns(model: Heisenberg) -> list[int]:
    """Quantum spins turn by more than the 90° of separate chains, and by less than classical ones."""
    midway = (math.pi + classical_wavevector(model.j_prime or 0.0)) / 4
    nearest = round(midway * model.lattice.l2 / (2 * math.pi))
    return [nearest - 1, nearest, nearest + 1]


def _with_tail(state: Ansatz, tail: float) -> Ansatz:
    # A library's norm rounds its last bit by the processor, and another start would not find the stored runs.
    vectors = {key: key @ state.lattice.primitive for key in every_distance(state.lattice)}
    jastrow = {key: tail / math.sqrt(x * x + y * y) for key, (x, y) in vectors.items()}
    return replace(state, jastrow=jastrow)  # type: ignore[type-var]


def _near(state: Ansatz) -> list[str]:
    """What a short optimisation frees: all but the distant Jastrow terms, and the unit of the mean field."""
    held = {parameter_name("jastrow", key) for key in every_distance(state.lattice)[NEAR:]}
    return [name for name in state.parameters if name not in held and name != state.unit_parameters[0]]


def without_stripes(run: xr.Dataset) -> xr.Dataset:
    """The run as a measurement of its state with the hidden stripes left out, which is a trial state too.

    A walk that stays away from the stripes measures just that, so it loses their warning. A walk that falls
    into them ends above decoupled chains, and gets a warning for that.
    """
    doubts = _other_doubts(run)
    if run.energy > DECOUPLED_CHAINS:
        doubts.append(doubt("above decoupled chains", run))
        checks.warn(f"{run.title}: {doubts[-1]}")
    return run.assign_attrs(warnings="\n".join(doubts))


def _other_doubts(run: xr.Dataset) -> list[str]:
    return [line for line in run.attrs["warnings"].splitlines() if line != doubt("hidden stripes", run)]


def with_search_noise(energies: xr.Dataset) -> xr.Dataset:
    """Widens the errors of `energy(estimate, ...)`, since another search would end on another state."""
    noise = xr.DataArray([SEARCH_NOISE[name] for name in energies.estimate.values], dims="estimate")
    return energies.assign(energy_error=np.hypot(energies.energy_error, noise))


def phases(energies: xr.Dataset) -> tuple[dict[str, float], list[tuple[float, float]]]:
    """From `energy(state, j_prime)`: up to which J' each state is lowest, and those ends with errors.

    Without its field the collinear state is the gapless liquid, so it counts only where it gains clearly.
    """
    curves = {str(kind): energies.sel(state=kind, drop=True) for kind in energies.state.values}
    gain = difference(curves["gapless"], curves["collinear"], "energy")
    curves["collinear"] = curves["collinear"].where(gain.energy > SMALL_GAIN + 3 * gain.energy_error)
    ends = lowest_ranges(curves)
    return ends, [crossing(curves[one], curves[other]) for one, other in pairwise(ends)]


def closest_call(lead: xr.Dataset, bound: float = 0.0) -> tuple[float, float]:
    """Of a difference in `energy` on several sizes, the one that is hardest to tell from the `bound`.

    If the sizes lie on both sides of it, their spread joins the error, so that nothing is decided.
    """
    value, error = lead.energy.values, lead.energy_error.values
    weakest = np.nan_to_num(abs(value - bound) / error).argmin()
    spread = np.ptp(value) if value.min() < bound < value.max() else 0.0
    return float(value[weakest]), float(np.hypot(error[weakest], spread))
