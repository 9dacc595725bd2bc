"""Stripes of aligned spins, which a long Jastrow factor can favour over everything that a walk visits."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from ..analysis.doubts import doubt
from ..states import jastrow
from ..states.ansatz import Ansatz
from .determinants import log_amplitudes

TRIED = 8  # wave vectors of stripes, and configurations of the walk
PHASE = 0.5  # keeps the nodes of a wave off the sites
FLAWS = 2  # exchanges that spoil the stripes, since perfect ones can be a node of the state
MARGIN = 3  # a factor of 20, for the luck of the few configurations that stand for the walk


def with_stripe_excess(data: xr.Dataset, state: Ansatz, spins: np.ndarray) -> xr.Dataset:
    """Adds the logarithm of how far stripes outweigh the region of the walk's (n, L) `spins`, or else zero.

    That region has at most 2^L configurations, and `spins` show the weight of a typical one.
    """
    if not any(state.jastrow.values()) or state.is_saturated:
        return data
    stripes = _with_flaws(_stripes(state))
    heaviest, typical = (log_amplitudes(state, some)[1].max() for some in (stripes, spins[:TRIED]))
    excess = 2 * (heaviest - typical) - state.lattice.sites * np.log(2)
    return data.assign(stripe_excess=max(0.0, np.round(excess)))


def _stripes(state: Ansatz) -> np.ndarray:
    """(n, L): spins that point up on the crests of the waves which the Jastrow factor rewards most."""
    lattice = state.lattice
    reward = np.fft.fft2(jastrow.by_displacement(lattice, state.jastrow, mirror=state.mirror)).real.ravel()
    best = 1 + np.argsort(-reward[1:])[:TRIED]  # the total Sᶻ is fixed, so q = 0 is no choice
    waves = np.cos(2 * np.pi * (lattice.coordinates[best] / lattice.shape) @ lattice.coordinates.T + PHASE)
    # Rounding keeps the sites of one crest in their order, and so together.
    ranks = np.argsort(np.argsort(-waves.round(9), kind="stable"))
    return np.where(ranks < state.ups, 1, -1)


def _with_flaws(stripes: np.ndarray) -> np.ndarray:
    """The stripes as they are, and after each of a few exchanges of two opposite spins."""
    rng, versions = np.random.default_rng(0), [stripes]
    for _ in range(FLAWS):
        versions.append(versions[-1].copy())
        for spins in versions[-1]:
            spins[[rng.choice(np.flatnonzero(spins == sign)) for sign in (1, -1)]] *= -1
    return np.concatenate(versions)


def stripe_doubts(result: xr.Dataset) -> Iterator[str]:
    if result.get("stripe_excess", 0) > MARGIN:
        yield doubt("hidden stripes", result)
