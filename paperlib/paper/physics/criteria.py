"""One test for each question that several notebooks ask: its observable, its fit and its bound.

`docs/verdicts.md` gives the reasons, and the notebook of the controls tries each where the answer is known.
"""

from collections.abc import Mapping
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ... import checks
from ...analysis.correlations import peak
from ...analysis.formats import format_estimate
from .. import neutrons
from ..files import published
from . import forward_walking, orders
from .cuts import rms_difference
from .estimates import by_size, from_blocks, pair
from .size_fits import order_limit

MAGNETIC_BOUND = float(published()["value"]["fig08.p_s"])  # the weakest order that the paper could exclude
DIMER_BOUND = 9 / 1600  # a hundredth of P_d² in a chain of perfect singlet pairs
CONVERGED = 0.05  # the share of a value that the second half of forward walking may still add or remove
# Clusters differ in their fermions' boundary and in their grid of momenta, so even exact values lie on no
# smooth curve. These are how far the pilot runs stray.
SCATTER = 0.02  # of a magnetic peak or a gap, as a share of it
DIMER_SCATTER = 0.1  # likewise of P_d²; with 0.02, the pilot of the controls found order on a plain ring
ENERGY_SCATTER = 5e-5  # of an energy per site at J' = 1

_STRUCTURE_FACTORS = {"spin": "structure_factor", "transverse": "transverse_structure_factor"}
Runs = Mapping[int, xr.Dataset]  # by size


def highest_peak(run: xr.Dataset, of: str = "spin") -> xr.Dataset:
    """S(q*)/L at the momentum where the structure factor is largest."""
    name = _STRUCTURE_FACTORS[checks.choice("of", of, _STRUCTURE_FACTORS)]
    blocks = run[f"{name}_blocks"].isel(peak(run[name]), drop=True)
    return from_blocks("order", blocks / run[name].size)


def magnetic_order(label: str, runs: Runs, of: str = "spin") -> xr.Dataset:
    """The limit of `highest_peak`, to be compared with `MAGNETIC_BOUND`. It prints the points and the fit.

    `of="transverse"` looks for order in the xy plane.
    """
    data = _measured(label, runs, partial(highest_peak, of=of))
    return _limit(label, data, "order", MAGNETIC_BOUND, SCATTER).assign_attrs(question="magnetic")


def dimer_order(label: str, runs: Runs) -> xr.Dataset:
    """The limit of the paper's P_d², to be compared with `DIMER_BOUND`. It prints the points and the fit."""
    data = abs(_measured(label, runs, orders.dimer_order))
    return _limit(label, data, "dimer_order", DIMER_BOUND, DIMER_SCATTER).assign_attrs(question="dimer")


def _measured(label: str, runs: Runs, measure: forward_walking.Measure) -> xr.Dataset:
    is_projected = "forward_time" in next(iter(runs.values())).coords
    return forward_walking.by_size(label, runs, measure) if is_projected else by_size(runs, measure)


def _limit(label: str, data: xr.Dataset, name: str, bound: float, scatter: float) -> xr.Dataset:
    fit = order_limit(data, name, bound, scatter * data[name])
    values = " ".join(map(format_estimate, data[name], data[f"{name}_error"]))
    ends = f"between {fit.lowest:.4f} and {fit.highest:.4f}" + (", void" if fit.void else "")
    print(f"{label}: {values} → {ends} (χ² = {fit.chi2:.1f} for {int(fit.dof)} degrees of freedom)")
    return fit.merge(data).assign_attrs(bound=bound)


def late_change(run: xr.Dataset) -> tuple[float, float]:
    """The share by which the second half of forward walking moves `highest_peak`, and its error."""
    curve = run.forward_structure_factor_blocks.isel(peak(run.structure_factor), drop=True)
    last, halfway = curve[:, -1], curve.sel(forward_time=float(run.forward_time[-1]) / 2, method="pad")
    change = from_blocks("share", (last - halfway.values) / last.mean())
    return abs(float(change.share)), float(change.share_error)


def distance_from(curve: xr.Dataset, reference: ArrayLike) -> tuple[float, float, float]:
    """The rms distance of `excitation_energy(k)` from a reference at the same k, its error, and its bound.

    The bound is three standard errors of the energy scale in the fit to the neutron data.
    """
    line = pair("excitation_energy", reference, np.zeros_like(reference), ["k"]).assign_coords(k=curve.k)
    height = np.sqrt(np.mean(np.square(reference)))
    bound = 3 * neutrons.ENHANCEMENT_ERROR / neutrons.ENHANCEMENT * height
    return *rms_difference(curve, line, "excitation_energy"), float(bound)
