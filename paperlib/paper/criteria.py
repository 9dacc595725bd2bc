"""One test for each question that several notebooks ask: its observable, its fit and its bound.

A fit that cannot be trusted says why in its attribute "void". `docs/verdicts.md` gives the reasons, and the
notebook of the controls tries each test where the answer is known.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd
import scipy.optimize
import scipy.special
import xarray as xr
from numpy.typing import ArrayLike

from .. import checks
from ..analysis.correlations import peak
from ..analysis.fits import fit_powers
from ..analysis.summary import format_estimate
from ..methods.results import stack
from . import neutrons, tables
from .analysis import by_size, from_blocks, pair, rms_difference
from .files import published

MAGNETIC_BOUND = float(published()["value"]["fig08.p_s"])  # the weakest order that the paper could exclude
DIMER_BOUND = 9 / 1600  # a hundredth of P_d² in a chain of perfect singlet pairs
CONVERGED = 0.05  # the share of a value that the second half of forward walking may still add or remove
# Clusters differ in their fermions' boundary and in their grid of momenta, so even exact values lie on no
# smooth curve. These are how far the pilot runs stray.
SCATTER = 0.02  # of a peak or a gap, as a share of it
ENERGY_SCATTER = 5e-5  # of an energy per site at J' = 1

_STRUCTURE_FACTORS = {"spin": "structure_factor", "transverse": "transverse_structure_factor"}
Runs = Mapping[int, xr.Dataset]  # by size
Measure = Callable[[xr.Dataset], xr.Dataset]  # one estimate and its error, linear in a run's correlations
_CORRELATIONS = ("structure_factor", "spin_correlation", "dimer_correlation")
VOID_CHI2 = 0.01  # the chance of so high a χ², below which the curve does not describe the points
FIT_SIGMAS = 3
POOR_FIT = (
    "The fit to infinite size is void, because its curve misses the points: χ² lies beyond its 1 % tail."
)
IMPOSSIBLE = "The fit to infinite size is void, because it ends below zero, which is impossible."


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
    return _limit(label, data, "order", MAGNETIC_BOUND).assign_attrs(question="magnetic")


def dimer_peak(run: xr.Dataset) -> xr.Dataset:
    """36/L times the highest peak of the dimers' structure factor, among waves that alternate along a chain.

    In a solid it has the limit of the paper's P_d², but it takes in every distance and not just the largest.
    """
    r1, r2 = run.r1, run.r2
    waves = 36 * (-1) ** r1 * np.cos(2 * np.pi * r2 * r2.rename(r2="wave") / r2.size) / (r1.size * r2.size)
    highest = xr.dot(run.dimer_correlation, waves, dim=["r1", "r2"]).argmax("wave")
    blocks = xr.dot(run.dimer_correlation_blocks, waves.isel(wave=highest, drop=True), dim=["r1", "r2"])
    return from_blocks("dimer_order", blocks)


def dimer_order(label: str, runs: Runs) -> xr.Dataset:
    """The limit of `dimer_peak`, to be compared with `DIMER_BOUND`. It prints the points and the fit."""
    data = _measured(label, runs, dimer_peak)
    return _limit(label, data, "dimer_order", DIMER_BOUND).assign_attrs(question="dimer")


def _measured(label: str, runs: Runs, measure: Measure) -> xr.Dataset:
    is_projected = "forward_time" in next(iter(runs.values())).coords
    return forward_walked(label, runs, measure) if is_projected else by_size(runs, measure)


def _limit(label: str, data: xr.Dataset, name: str, bound: float) -> xr.Dataset:
    fit = order_limit(data, name, bound, SCATTER * data[name])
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


def _walked(run: xr.Dataset, pick: Callable[[xr.DataArray], xr.DataArray]) -> xr.Dataset:
    """The run, with what `pick` makes of all forward times in place of the last one's correlations."""
    names = [f"{name}_blocks" for name in _CORRELATIONS if f"{name}_blocks" in run]
    return run.assign({name: pick(run[f"forward_{name}"]) for name in names})


def _at(time: float, blocks: xr.DataArray) -> xr.DataArray:
    return blocks.sel(forward_time=time, method="pad", drop=True)


def _second_half(time: float, blocks: xr.DataArray) -> xr.DataArray:
    return _at(time, blocks) - _at(time / 2, blocks)


def forward_walked(
    label: str, runs: Mapping[int, xr.Dataset], measure: Measure, *, until: float = np.inf
) -> xr.Dataset:
    """`measure` of each run, after printing it against the forward time τ, unless the `label` is empty.

    It is taken at the last τ up to `until`, and its error includes the drift over the second half of that
    time. That bounds what is left of an exponential approach, provided that the first half covers at least
    half of the way.
    """
    results, lines = {}, defaultdict(list)
    for size, run in runs.items():
        time = float(run.forward_time.sel(forward_time=slice(until))[-1])
        found = measure(_walked(run, partial(_at, time)))
        name, error = found.data_vars
        curve = measure(_walked(run, lambda blocks: blocks))
        drift = measure(_walked(run, partial(_second_half, time)))
        results[size] = found.assign({error: np.hypot(found[error], drift[name])})
        headings = (label, *(f"τ = {tau:g}" for tau in curve.forward_time.values), "with drift")
        final = format_estimate(results[size][name], results[size][error])
        lines[headings].append([f"{size}×{size}", *map(format_estimate, curve[name], curve[error]), final])
    for headings, rows in lines.items() if label else ():  # one table for each set of forward times
        print(tables.to_text(pd.DataFrame(rows, columns=list(headings))))
    return stack(results, "size")


def size_limit(
    data: xr.Dataset,
    name: str,
    powers: Sequence[int],
    spare: int = 1,
    *,
    scatter: ArrayLike = 0.0,
    is_positive: bool = False,
) -> xr.Dataset:
    """The fit in these `powers` of 1/size, or in as many of them as the sizes allow.

    6×6 is left out if the fit keeps `spare` degrees of freedom without it. `scatter` is how far a cluster may
    stray from a smooth curve even without noise, and is added to each error. `is_positive` says that a
    negative limit is impossible.
    """
    data = _with_scatter(data, name, scatter)
    used = _without_smallest(data, len(powers) + spare + 1)
    x = 1 / used["size"]
    fit = fit_powers(x, used[name], used[f"{name}_error"], powers[: max(1, len(x) - 1)])
    is_impossible = is_positive and fit.limit + FIT_SIGMAS * fit.limit_error < 0
    return _judged(fit, data, name, used, bool(is_impossible))


def energy_limit(data: xr.Dataset, scatter: float = 0.0) -> xr.Dataset:
    """The fit in size⁻³, which linear modes give in two dimensions."""
    return size_limit(data, "energy", (3,), spare=0, scatter=scatter)


def order_limit(data: xr.Dataset, name: str, bound: float, scatter: ArrayLike) -> xr.Dataset:
    """The fit of limit + b/l + c/l², in which b and c may not be negative.

    Those two terms are correlations that die out, slowly or quickly, so they can only add to the order. That
    constraint makes the limit's error lopsided. `lowest` and `highest` are the limits at which χ² has risen
    by 3², and `limit_error` is a third of the way to the one on the side of the `bound`.
    """
    data = _with_scatter(data, name, scatter)
    used = _without_smallest(data, 3)
    y, error, powers = used[name].values, used[f"{name}_error"].values, np.arange(3.0)
    terms = used["size"].values[:, None] ** -powers / error[:, None]

    def chi2(limit: float) -> float:
        return scipy.optimize.nnls(terms[:, 1:], (y - limit) / error)[1] ** 2

    best = scipy.optimize.lsq_linear(terms, y / error, bounds=([-np.inf, 0, 0], np.inf), method="bvls").x
    least = chi2(best[0])

    def end(step: float) -> float:
        while chi2(best[0] + step) < least + FIT_SIGMAS**2:
            step *= 2
        return scipy.optimize.brentq(
            lambda limit: chi2(limit) - least - FIT_SIGMAS**2, best[0], best[0] + step
        )

    lowest, highest = end(-error.min()), end(error.min())
    dof = max(len(y) - 1 - np.count_nonzero(best[1:]), 0)
    variables = {
        "limit": best[0],
        "limit_error": abs((lowest if bound < best[0] else highest) - best[0]) / FIT_SIGMAS,
        "lowest": lowest,
        "highest": highest,
        "coefficient": ("power", best),
        "chi2": least,
        "dof": dof,
        "p_value": scipy.special.chdtrc(dof, least) if dof else np.nan,
    }
    return _judged(xr.Dataset(variables, {"power": powers}), data, name, used, highest < 0)


def _with_scatter(data: xr.Dataset, name: str, scatter: ArrayLike) -> xr.Dataset:
    return data.assign({f"{name}_error": np.hypot(data[f"{name}_error"], scatter)})


def _without_smallest(data: xr.Dataset, needed: int) -> xr.Dataset:
    """Sizes up to 6×6 lie on no curve with the others, so they serve only to make up `needed` sizes."""
    large = data.sel(size=slice(7, None))
    return large if large.sizes["size"] >= needed else data


def _judged(
    fit: xr.Dataset, data: xr.Dataset, name: str, used: xr.Dataset, is_impossible: bool
) -> xr.Dataset:
    points = {"x": 1 / data["size"].values, "y": data[name].values, "error": data[f"{name}_error"].values}
    void = IMPOSSIBLE if is_impossible else POOR_FIT if fit.p_value < VOID_CHI2 else ""
    return fit.assign_attrs(points, reach=1 / float(used["size"].min()), void=void)
