"""Cs2CuCl4: the experimenters' fitted dispersion, and measured points from a user's own file."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from ...lattice import RECIPROCAL
from ...spectra import magnon_energy
from .reader import read_points

__all__ = ["EXCHANGE_MEV", "draw_experiment", "fitted_dispersion", "read_points"]

EXCHANGE_MEV = 0.37  # J, as the paper quotes it
ENHANCEMENT = 1.63  # of J in the fit: Coldea, Tennant and Tylczynski, cond-mat/0307025
ENHANCEMENT_ERROR = 0.05  # from the same source
FITTED_RATIO = 0.175  # J'/J in the fit: the Cs2CuCl4 model of the Mslice analysis program


def fitted_dispersion(k: ArrayLike) -> np.ndarray:
    """In meV at (..., 2) momenta: a spin-wave form with renormalised couplings, not data."""
    return ENHANCEMENT * EXCHANGE_MEV * magnon_energy(FITTED_RATIO, k)


def draw_experiment(axes: Axes, points: pd.DataFrame | None, kx: float | None = None) -> set[int]:
    """Draw the fit, and the `points` within 0.05 of a cut. Returns the rows that were drawn.

    The cut runs along k_y = 0 against k_x/π, or else at this `kx` against k_y/G2, folded into (0, 1/2).
    """
    g2, s = RECIPROCAL[1, 1], np.linspace(0, 1, 400)
    x, k = (2 * s, (2 * np.pi * s, 0 * s)) if kx is None else (s / 2, (kx + 0 * s, g2 * s / 2))
    axes.plot(x, fitted_dispersion(np.stack(k, 1)), "k", lw=1, label="fit to neutrons")
    if points is None:
        return set()
    near = points[abs(points.ky if kx is None else points.kx - kx) < 0.05]
    x = near.kx / np.pi if kx is None else abs((near.ky / g2 + 0.5) % 1 - 0.5)
    axes.errorbar(x, near.energy, near.error, fmt="o", color="k", markerfacecolor="w", label="your points")
    return set(near.index)
