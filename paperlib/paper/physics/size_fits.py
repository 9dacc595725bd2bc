"""Extrapolations to infinite size. A fit that cannot be trusted says why in its attribute "void"."""

from collections.abc import Sequence

import numpy as np
import scipy.optimize
import scipy.special
import xarray as xr
from numpy.typing import ArrayLike

from ...analysis.fits import extrapolate

RAREST_CHI2 = 0.01  # the chance of so high a χ², below which the curve does not describe the points
SIGMAS = 3
POOR_FIT = (
    "The fit to infinite size is void, because its curve misses the points: χ² lies beyond its 1 % tail."
)
IMPOSSIBLE = "The fit to infinite size is void, because it ends below zero, which is impossible."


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
    fit = extrapolate(x, used[name], used[f"{name}_error"], powers[: max(1, len(x) - 1)])
    is_impossible = is_positive and fit.limit + SIGMAS * fit.limit_error < 0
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
        while chi2(best[0] + step) < least + SIGMAS**2:
            step *= 2
        return scipy.optimize.brentq(lambda limit: chi2(limit) - least - SIGMAS**2, best[0], best[0] + step)

    lowest, highest = end(-error.min()), end(error.min())
    dof = max(len(y) - 1 - np.count_nonzero(best[1:]), 0)
    variables = {
        "limit": best[0],
        "limit_error": abs((lowest if bound < best[0] else highest) - best[0]) / SIGMAS,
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
    void = IMPOSSIBLE if is_impossible else POOR_FIT if fit.p_value < RAREST_CHI2 else ""
    return fit.assign_attrs(points, reach=1 / float(used["size"].min()), void=void)
