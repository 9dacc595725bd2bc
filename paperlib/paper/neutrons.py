"""Cs2CuCl4: the experimenters' fitted dispersion, and measured points from a user's own file."""

import numpy as np
from numpy.typing import ArrayLike

from .points import read_points

__all__ = ["EXCHANGE_MEV", "fitted_dispersion", "read_points"]
from ..spectra import magnon_energy

EXCHANGE_MEV = 0.37  # J, as the paper quotes it
ENHANCEMENT = 1.63  # of J in the fit: Coldea, Tennant and Tylczynski, cond-mat/0307025
FITTED_RATIO = 0.175  # J'/J in the fit: the Cs2CuCl4 model of the Mslice analysis program


def fitted_dispersion(k: ArrayLike) -> np.ndarray:
    """In meV at (..., 2) momenta: a spin-wave form with renormalised couplings, not data."""
    return ENHANCEMENT * EXCHANGE_MEV * magnon_energy(FITTED_RATIO, k)
