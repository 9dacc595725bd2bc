"""Several starts of one optimisation, since a single run cannot see the other minima."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import xarray as xr

from ... import checks
from ...analysis.blocks import estimate
from ...running.segments import SEED_STRIDE, random_stream
from ...states.ansatz import Ansatz
from .sampling import Landscape

SCATTER = 0.3  # of each free parameter, relative to its value
MOST_STARTS = 1000


def all_starts(first: Landscape, starts: int | Iterable[Ansatz]) -> list[Landscape]:
    """`first`, and the same from each further state with a seed of its own."""
    if isinstance(starts, Iterable) and not isinstance(starts, str):
        states = [_checked(first, state) for state in starts]
    else:
        shape = checks.count("starts", starts, most=MOST_STARTS) - 1, len(first.free)
        factors = random_stream(first.seed).normal(1, SCATTER, shape)
        states = [first.at(first.start * factor) for factor in factors]
    others = (
        replace(first, state=state, seed=first.seed + n * SEED_STRIDE) for n, state in enumerate(states, 1)
    )
    return [first, *others]


def _checked(first: Landscape, state: object) -> Ansatz:
    """The result holds the free parameters alone, so all else must be the same in every start."""
    if isinstance(state, Ansatz) and state.parameters.keys() == first.state.parameters.keys():
        same_but_free = first.at(replace(first, state=state).start)
        if same_but_free == state:
            return state
    raise ValueError(
        f"starts holds {state!r}, which differs from the state in more than its free parameters. Make each "
        "start with state.with_parameters."
    )


def lowest_of(raws: list[xr.Dataset]) -> xr.Dataset:
    """The stored run that ends lowest, with the energies of all if there are several."""
    if len(raws) == 1:
        return raws[0]
    energies, errors = np.transpose([estimate(raw.energy_blocks) for raw in raws])
    lowest = raws[np.nan_to_num(energies, nan=np.inf).argmin()]
    return lowest.assign(final_energy=("start", energies), final_energy_error=("start", errors))
