"""Every warning by its code, under what the user must do. Each method's analysis says when it applies."""

from collections.abc import Iterable
from itertools import zip_longest
from typing import NamedTuple

import xarray as xr

from .. import checks
from . import old_files
from .labels import labelled

_LESS_SYMMETRY = "Choose a larger lattice, or parameters with less symmetry."
_SPOILED = "Rounding spoiled the walk where the state nearly vanishes (relative error {run.drift:.1g})."

WARNINGS = {
    "Run longer": {
        "too short": "The run is too short for an error bar: it holds about {run.independent_samples:.0f} "
        "independent samples. Raise {length}.",
        "too many poles": "The run is too short for its {run.pole.size} poles. Raise sweeps to {fewest} or "
        "more.",
        "almost an eigenstate": "The state is almost an eigenstate. It differs from one only on "
        "configurations that this run has rarely visited, so the energy may be off by about {miss:.1g}. "
        "Raise sweeps.",
        "rare variance": "A few rare configurations make all the variance, so the errors are unreliable. "
        "Raise sweeps.",
        "force remains": "A force remains well above its noise, so the parameters have not reached the "
        "minimum. Go on from them, or raise iterations or samples.",
        "forward drift": "Forward walking has not converged: the peak of S(q) still moves by "
        "{run.forward_drift:.1%} over its second half. Raise forward_time.{steer}",
        "slow mode": "Forward walking has not converged: there is a slow mode, and the walkers still "
        "resemble their ancestors. The correlations may be off, although they no longer seem to change. "
        "Raise forward_time. If that does not help, the walkers cannot pass between some parts of the state, "
        "as happens for separate chains of odd length.",
    },
    "Use more walkers": {
        "small population": "The population is too small: with so few walkers, the bias may exceed the error "
        "bar. Correcting for it moved the energy by {run.population_bias:.1g} per site, and left "
        "{run.weight_efficiency:.0%} of the samples. Raise walkers, or use scan_walkers.{steer}",
        "few families": "Forward walking ends on fewer than three families: nearly all walkers descend from "
        "one or two ancestors. Raise walkers, or lower forward_time.{steer}",
    },
    "Try other starts": {
        "starts disagree": "The starts disagree: {higher} of {run.start.size} ended higher, by up to "
        "{excess:.2g} per site. This is the lowest, and a still lower minimum may exist. Raise starts.",
        "above decoupled chains": "Decoupled chains would have a lower energy than {run.energy:.4f}. This is "
        "a local minimum, or the wrong kind of state. Try another start.",
    },
    "Improve the state": {
        "frozen": "The chains are frozen: the random walks hardly move (acceptance {run.acceptance:.1g}), so "
        "they may miss most of the state. Check its parameters, the Jastrow terms first.",
        "few moves": "The guide all but forbids every move, so the walkers have hardly left their start. The "
        "energy may be too high. Optimise the guide, or give it another boundary.",
        "collapse": "The weights collapsed: {run.trapped_weight:.1%} of them sit on configurations where the "
        "guide nearly vanishes. With K < 1 those trap the walkers, so the energy is too low. Use k=1, or a "
        "better guide.",
        "hidden level": "The effective Hamiltonian has a level at {run.hidden_level:.4g} per site or below. "
        "It lies where the guide is so small that the walkers did not find it. Optimise the guide.",
        "missed energy": "The guide nearly vanishes on configurations that matter, and the walkers seldom "
        "reach them. The energy may be too high by {run.missed_energy:.1g} or more. Optimise the guide.",
        "poor guide": "The guide is poor, with an energy near {run.guide_energy:.2g}, and all but forbids "
        "some moves. A lower level may lie beyond them. Optimise the guide.",
        "rounding in float64": _SPOILED + " Change its parameters a little.",
    },
    "Choose a larger lattice, or less symmetry": {
        "rare moves": "The state vanishes, or nearly so, on configurations that matter for {what}. The walk "
        "seldom or never reaches them, so their effect is known only roughly. Choose a larger lattice or "
        "parameters with less symmetry, or raise {length}.",
        "missed variance": "The state all but vanishes on configurations that hold {share:.1%} of its "
        "variance, and the walk does not reach them. The step's gain and variance may be off by as much. "
        + _LESS_SYMMETRY,
        "variance near nodes": "Much of the state's variance lies where it nearly vanishes, and the step "
        "moves that on to still rarer configurations. The energies hold, but the variance after the step may "
        "be far too low, and the extrapolation too high. " + _LESS_SYMMETRY,
    },
    "Use double precision": {
        "rounding in float32": _SPOILED + " Use precision='float64'.",
        "not finite": "The energy is not finite. Try precision='float64', or smaller Jastrow terms.",
    },
    "Use one method": {
        "mixed methods": "The sectors' energies come from {methods}, which miss the true ones by different "
        "amounts. That shifts the steps between them. Use one method for all.",
    },
    "Read it as a bound": {
        "one sector": "This is the lowest fully symmetric state, and so an upper bound. Another sector may "
        "lie lower.",
    },
    "Repeat an old run": {
        "unscaled times": "The run was stored before times followed the couplings' scale, and is too short. "
        "Repeat it.",
        "hidden stripes": "The Jastrow factor puts nearly all of the state's weight on stripes of aligned "
        "spins. A walk seldom reaches them, and its results then describe only the rest of the state. Use a "
        "shorter Jastrow factor.",
        "stopped": "Stopped after {run.iteration.size} iterations, with the last good parameters kept. "
        "{run.failure} Optimise again, without this store.",
        "above the start": "The energy ended above that of the start. Optimise again, without this store.",
        "noisy average": "Noise threw the parameters off their optimum while they were averaged. Raise "
        "iterations.",
        "never moved": "{names} never moved, and may sit on a saddle. Optimise again, without this store.",
    },
}
_TEXTS = {name: text for group in WARNINGS.values() for name, text in group.items()}


class Doubt(NamedTuple):
    code: str  # its key in `WARNINGS`
    text: str


def doubt(code: str, run: xr.Dataset, **facts: object) -> Doubt:
    """The warning with this code, filled in from the result and from further `facts`."""
    return Doubt(code, _TEXTS[code].format(run=run, **facts))


def doubts_of(run: xr.Dataset) -> list[Doubt]:
    codes, texts = (run.attrs.get(name, "").splitlines() for name in ("warning_codes", "warnings"))
    return [Doubt(*one) for one in zip_longest(codes, texts, fillvalue="unknown")]


def with_doubts(run: xr.Dataset, doubts: Iterable[Doubt]) -> xr.Dataset:
    listed = list(doubts)
    codes, texts = "\n".join(one.code for one in listed), "\n".join(one.text for one in listed)
    return run.assign_attrs(warning_codes=codes, warnings=texts)


def without(run: xr.Dataset, *codes: str) -> xr.Dataset:
    """The run without these warnings, for a use that they do not concern."""
    unwanted = [checks.choice("warning", code, _TEXTS) for code in codes]
    return with_doubts(run, (one for one in doubts_of(run) if one.code not in unwanted))


def report_doubts(result: xr.Dataset, doubts: Iterable[Doubt]) -> xr.Dataset:
    """Warn of each doubt, and keep them all with the result."""
    result = with_doubts(result, doubts)
    for code, text in doubts_of(result):
        checks.warn(f"{result.attrs.get('title', 'result')}: {text} [{code}]")
    return result


def concluded(result: xr.Dataset, doubts: Iterable[Doubt]) -> xr.Dataset:
    """The last step of every analysis: label the result, and warn of its doubts."""
    inherited = (doubt(code, result, **facts) for code, facts in old_files.doubts(result))
    return report_doubts(labelled(result), [*doubts, *inherited])
