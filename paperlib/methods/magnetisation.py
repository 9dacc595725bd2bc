"""The magnetisation curve, from the energy in each sector of the total Sᶻ."""

import json
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..analysis.doubts import doubt, report_doubts
from ..analysis.labels import labelled
from ..model import Heisenberg
from ..running.inputs import rebuild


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

    Returns `field(magnetisation)` in units of J, with its `_error`. `magnetisation` is 2Sᶻ/L after that step.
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
        "field": ("magnetisation", per_spin * np.diff(energy[met])),
        "field_error": ("magnetisation", per_spin * np.hypot(error[met][1:], error[met][:-1])),
        "sector_energy": ("sz", energy),
        "sector_energy_error": ("sz", error),
    }
    coordinates = {"magnetisation": 2 * sz[met][1:] / sites, "sz": sz}
    curve = xr.Dataset(variables, coordinates, {"title": f"magnetisation, {model}", "sites": sites})

    doubts = [line for run in given for line in run.attrs.get("warnings", "").splitlines()]
    methods = sorted({sector.method for sector in sectors if 2 * sector.sz < sites})  # all are exact there
    if len(methods) > 1:
        doubts.append(doubt("mixed methods", curve, methods=" and ".join(methods)))
    return report_doubts(labelled(curve), dict.fromkeys(doubts))


def _lower_hull(sz: np.ndarray, energy: np.ndarray) -> list[int]:
    """The sectors that a rising field meets. From each, the next is the one that the least field reaches."""
    met = [0]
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
