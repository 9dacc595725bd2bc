"""Extrapolation to infinite size or population."""

from collections.abc import Sequence

import numpy as np
import scipy.special
import xarray as xr
from numpy.typing import ArrayLike

from .labels import labelled


def extrapolate(x: ArrayLike, y: ArrayLike, error: ArrayLike, powers: Sequence[float] = (1,)) -> xr.Dataset:
    """Fit y = limit + Σ c_p x^p to n independent points, given as three (n,) arrays.

    Returns `limit` and `coefficient(power)` with their errors, `chi2`, `dof` and `p_value`.
    Where the fit is worse than the errors allow, `limit_error` grows by √(χ²/dof). `p_value` is the
    chance of so high a χ², and NaN if the fit has no freedom left. The points stay in the attributes.
    """
    x, y, error = (np.asarray(values, float) for values in (x, y, error))
    if not x.shape == y.shape == error.shape:
        raise ValueError(
            f"A fit needs x, y and error of one shape, not {x.shape}, {y.shape} and {error.shape}."
        )
    if len(set(x)) <= len(powers):
        raise ValueError(
            f"A fit with powers={tuple(powers)} needs x, y and error at {len(powers) + 1} or more different "
            f"x, not x={x.tolist()}. Add points or drop a power."
        )
    if not (np.isfinite([x, y, error]).all() and (error > 0).all()):
        raise ValueError(
            f"Cannot fit y={y.tolist()} with error={error.tolist()}. Give finite, positive errors."
        )
    exponents = np.array([0, *powers], float)
    design = x[:, None] ** exponents / error[:, None]
    inverse = np.linalg.pinv(design)
    coefficients = inverse @ (y / error)
    chi2, dof = np.sum((design @ coefficients - y / error) ** 2), len(x) - len(exponents)
    errors = np.linalg.norm(inverse, axis=1) * np.sqrt(max(1, chi2 / dof) if dof else 1)
    fit = xr.Dataset(
        {
            "limit": coefficients[0],
            "limit_error": errors[0],
            "coefficient": ("power", coefficients),
            "coefficient_error": ("power", errors),
            "chi2": chi2,
            "dof": dof,
            "p_value": scipy.special.chdtrc(dof, chi2) if dof else np.nan,
        },
        {"power": exponents},
        {"x": x, "y": y, "error": error},
    )
    return labelled(fit)
