"""What runs say about a magnet: its ordered moment in the xy plane, and its magnetisation curve."""

import json
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .. import checks
from ..analysis.doubts import doubt, doubts_of, reported
from ..analysis.labels import is_mixed, labelled
from ..lattice import Lattice
from ..model import Heisenberg
from ..running.provenance import rebuild
from ..states.ordered import spiral_wavevector


def ordered_moment(run: xr.Dataset, momentum: ArrayLike, *, vmc: xr.Dataset | None = None) -> xr.Dataset:
    """The length m of the spins that turn in the xy plane with the wavevector `momentum` = (k_x, k_y).

    `run` needs `measure="transverse"`. Returns the `moment` m on this cluster, and `order` = m²/2, which is
    the sum of S(q)/L over the peaks at ±q. Extrapolate `order` in 1/size to learn if any is left.

    GFMC gives a mixed estimate, so it also needs the `vmc` run of its guide. Twice the one less the other is
    right to first order in their difference. The size of that correction is added to the error.
    """
    found = order_at(run, momentum)
    order, error = float(found.order), float(found.order_error)
    if is_mixed(run.transverse_structure_factor) != (vmc is not None):
        raise ValueError("A run of GFMC, and no other, needs vmc=: a run of VMC on its guide, to correct it.")
    if vmc is not None:
        own, guide = (json.loads(one.attrs["inputs"]) for one in (run, vmc))
        if "importance" in own or "k" in guide or any(own[key] != guide[key] for key in ("model", "state")):
            raise ValueError("vmc= must be VMC on the run's model and state, and the run without importance.")
        start = order_at(vmc, momentum)
        correction = order - float(start.order)
        order, error = order + correction, math.hypot(2 * error, float(start.order_error), correction)
    moment, upper = np.sqrt(2 * np.maximum([order, max(order, 0) + error], 0))
    return labelled(found.assign(moment=moment, moment_error=upper - moment, order=order, order_error=error))


def order_at(run: xr.Dataset, momentum: ArrayLike) -> xr.Dataset:
    """The `order` of `ordered_moment` as the run measured it, mixed estimate or not."""
    if (
        not isinstance(run, xr.Dataset)
        or "transverse_structure_factor" not in run
        or "inputs" not in run.attrs
    ):
        raise ValueError("ordered_moment needs a whole run with measure='transverse'.")
    if np.shape(momentum) != (2,):
        raise ValueError(f"momentum={momentum!r} is no pair. Give (k_x, k_y).")
    lattice, k = _lattice(run), np.array([checks.finite("momentum", one) for one in np.asarray(momentum)])
    # The run's frame turns with the twist, and spins may turn with it or against it.
    in_frame = np.array([k, -k]) @ lattice.primitive.T * lattice.shape - lattice.twist
    turns = in_frame / (2 * np.pi) * (1, not lattice.is_chain)
    sense = np.abs(turns - turns.round()).max(1).argmin()
    n = turns[sense].round().astype(int)
    if np.abs(turns[sense] - n).max() > 0.02:  # it may be rounded
        nearest = (1 - 2 * sense) * lattice.wavevectors(n + np.divide(lattice.twist, 2 * np.pi))
        raise ValueError(
            f"This lattice ({lattice}) has no momentum={momentum!r}. "
            f"The nearest is {nearest.round(4).tolist()}."
        )
    here = run.isel(n1=n[0] % lattice.zone[0], n2=n[1] % lattice.zone[1])
    if np.any((n != (int(here.n1), int(here.n2))) & ~np.array(lattice.cell.zones, bool)):
        raise ValueError(f"momentum={momentum!r} lies beyond the run's momenta. Choose one nearer to zero.")
    share = (2 if np.any(2 * n % lattice.zone) else 1) / lattice.sites  # in a Néel state ±q are one
    order, error = (share * float(here[f"transverse_structure_factor{end}"]) for end in ("", "_error"))
    return xr.Dataset({"order": order, "order_error": error}, {"kx": k[0], "ky": k[1]})


def _lattice(run: xr.Dataset) -> Lattice:
    return rebuild(json.loads(run.attrs["inputs"])["model"]["lattice"])


def with_physical_momenta(run: xr.Dataset) -> xr.Dataset:
    """Adds the momenta at which the spins themselves have the `transverse_structure_factor`.

    On a twisted cluster its value at k is the mean of those at k plus and minus the twist per site. A
    spiral's weight lies at one of the two: the one nearer to its own wavevector.
    """
    if "transverse_structure_factor" not in run:
        return run
    lattice, pitch = _lattice(run), json.loads(run.attrs["inputs"])["state"].get("pitch")
    momenta, twist = lattice.momenta, lattice.wavevectors(np.divide(lattice.twist, 2 * np.pi))
    if pitch is not None:
        peak = spiral_wavevector(lattice, pitch) - twist
        near, far = (np.cos((momenta - q) @ lattice.primitive.T).sum(-1) for q in (peak, -peak))
        momenta = momenta + np.where(near > far - 1e-9, 1, -1)[..., None] * twist
    return run.assign_coords(
        transverse_kx=(("n1", "n2"), momenta[..., 0]), transverse_ky=(("n1", "n2"), momenta[..., 1])
    )


class Sector(NamedTuple):
    sz: float  # its size, since reversing time turns its sign and keeps H
    energy: float  # per site
    error: float
    model: Heisenberg
    method: str


def magnetisation(runs: Iterable[xr.Dataset]) -> xr.Dataset:
    """The steps in which the magnetisation rises with a field h along z, from one run per sector.

    The field adds −h Sᶻ to H and changes no state. So the sector Sᶻ' takes over from Sᶻ at
    h = (E' − E) / (Sᶻ' − Sᶻ), with E the total energy. A sector that is lowest at no field is jumped over.
    If one is lowest without any field, as in a ferromagnet, the step to it is taken at h = 0.

    Returns `field(magnetisation)` in the couplings' unit, with its `_error`. `magnetisation` is 2Sᶻ/L after
    that step.
    `sector_energy(sz)` repeats the energies per site. Neighbouring steps share a run, so their errors are not
    independent. The `runs` may come from any call that gives an `energy`, exact ones included, and must have
    the same model. The curve knows only the sectors that you give.
    """
    given = list(runs) if isinstance(runs, Iterable) and not isinstance(runs, xr.Dataset) else []
    sectors = _checked([_sector(n, run) for n, run in enumerate(given)])
    model, sites = sectors[0].model, sectors[0].model.lattice.sites
    sz, energy, error = np.array([sector[:3] for sector in sectors]).T
    met = _lower_hull(sz, energy)
    per_spin = sites / np.diff(sz[met])
    variables = {
        "field": ("magnetisation", np.maximum(per_spin * np.diff(energy[met]), 0)),
        "field_error": ("magnetisation", per_spin * np.hypot(error[met][1:], error[met][:-1])),
        "sector_energy": ("sz", energy),
        "sector_energy_error": ("sz", error),
    }
    coordinates = {"magnetisation": 2 * sz[met][1:] / sites, "sz": sz}
    curve = xr.Dataset(variables, coordinates, {"title": f"magnetisation, {model}", "sites": sites})

    doubts = [one for run in given for one in doubts_of(run)]
    methods = sorted({sector.method for sector in sectors if 2 * sector.sz < sites})  # all are exact there
    if len(methods) > 1:
        doubts.append(doubt("mixed methods", curve, methods=" and ".join(methods)))
    return reported(labelled(curve, given[0]), dict.fromkeys(doubts))


def _lower_hull(sz: np.ndarray, energy: np.ndarray) -> list[int]:
    """The sectors that a rising field meets. From each, the next is the one that the least field reaches."""
    met = sorted({0, int(energy.argmin())})
    while (last := met[-1]) < len(sz) - 1:
        slopes = (energy[last + 1 :] - energy[last]) / (sz[last + 1 :] - sz[last])
        met.append(last + 1 + int(slopes.argmin()))
    return met


def _sector(n: int, run: object) -> Sector:
    if not isinstance(run, xr.Dataset) or "energy" not in run or "inputs" not in run.attrs:
        raise ValueError(
            f"Item {n} is no whole result with an energy. Give what run_vmc or its like returned."
        )
    if not np.isfinite(run.energy):
        raise ValueError(f"Run {n} has no finite energy. Repeat it as its warning says, or leave it out.")
    inputs = json.loads(run.attrs["inputs"])
    model = rebuild(inputs["model"])
    sz = rebuild(inputs["state"]).ups - model.lattice.sites / 2 if "state" in inputs else inputs["sz"]
    method = inputs["method"].removeprefix("exact_").replace("sr", "vmc")
    if method == "gfmc":
        method = "fixed node" if inputs["k"] == 1 else "FNE"
    return Sector(abs(sz), float(run.energy), float(run.energy_error), model, method)


def _checked(sectors: list[Sector]) -> list[Sector]:
    if len(sectors) < 2:
        raise ValueError("magnetisation needs a list of two or more runs, each with another sz.")
    first_with: dict[float, int] = {}
    for n, sector in enumerate(sectors):
        if sector.model != sectors[0].model:
            raise ValueError(
                f"Runs 0 and {n} have different models ({sectors[0].model}; {sector.model}). Use one."
            )
        if first_with.setdefault(sector.sz, n) != n:
            raise ValueError(
                f"Runs {first_with[sector.sz]} and {n} both have |sz| = {sector.sz:g}. Keep one."
            )
    return sorted(sectors, key=lambda sector: sector.sz)
