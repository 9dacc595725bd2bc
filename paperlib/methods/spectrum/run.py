"""The call that computes a spectrum."""

from collections.abc import Iterable
from concurrent.futures import Executor

import numpy as np
import xarray as xr

from ... import checks
from ...lattice import Lattice
from ...model import Heisenberg
from ...running.segments import MOST_PARTS
from ...running.store import Store
from ...states.ansatz import Ansatz
from ...states.bcs import ProjectedBCS
from ...states.spinon import SpinonState
from ...walk.limits import check_pair
from .poles import analyse
from .sampler import PairSampler

FEWEST_CHAINS = 8  # the jackknife leaves out one at a time


def run_spectrum(
    model: Heisenberg,
    state: Ansatz,
    momenta: Iterable,
    sweeps: int = 20_000,
    *,
    reach: int | None = None,
    seed: int = 0,
    warmup: int | None = None,
    chains: int = 16,
    precision: str = "auto",
    workers: int | None = None,
    executor: Executor | None = None,
    store: Store = None,
) -> xr.Dataset:
    """The poles of S(q, ω) = Σ_n |⟨n|Sᶻ_q|ψ⟩|² δ(ω − E_n + E), for a `ProjectedBCS` state of energy E.

    The |n⟩ diagonalise H among the two-spinon states P_G Σ_r exp(i q·r) Σ_σ σ c†_(r+R,σ) c_(r,σ) |BCS⟩, times
    the Jastrow factor. `momenta` lists (n1, n2) for q = n1 g1/l1 + n2 g2/l2. `reach` keeps only the R that
    cross at most so many chains, which saves time and memory where those are weakly coupled.

    Returns `pole_energy(momentum, pole)` and `pole_weight(momentum, pole)`, their sum `structure_factor`,
    the `excitation_energy` of the lowest pole with 5 % of that, and the `continuum_share` above this pole.
    Each has a jackknife `_error`. `broaden` turns the poles into curves. Other options are as in `run_vmc`.
    """
    check_pair(model, state)
    if not isinstance(state, ProjectedBCS) or isinstance(state, SpinonState):
        raise ValueError(
            f"A {type(state).__name__} has no two-spinon spectrum here. Give a ProjectedBCS, or ask run_gfmc "
            "for measure='dynamics'."
        )
    if state.sz or not model.is_isotropic:
        cause = f"The state has sz={state.sz}" if state.sz else f"The model ({model}) is anisotropic"
        raise ValueError(
            f"{cause}, and the two-spinon spectrum needs sz=0 and no xxz, dm or twist. Ask run_gfmc for "
            "measure='dynamics'."
        )
    sweeps = checks.count("sweeps", sweeps, checks.count("chains", chains, FEWEST_CHAINS, MOST_PARTS))
    reach = None if reach is None else checks.count("reach", reach, 0)
    momenta = _checked_momenta(momenta, model.lattice)
    sampler = PairSampler(model, state, seed, warmup, chains, precision, momenta, reach)
    return analyse(sampler.fetch(sweeps, workers, executor, store))


def _checked_momenta(momenta: Iterable, lattice: Lattice) -> tuple[tuple[int, int], ...]:
    listed = list(momenta) if isinstance(momenta, Iterable) else []
    if lattice.is_chain:
        listed = [(q, 0) if np.ndim(q) == 0 else q for q in listed]
    if not listed or any(np.shape(q) != (2,) for q in listed):
        raise ValueError(f"momenta={momenta!r} is no list of pairs. Give integers as in [(1, 0), (2, 1)].")
    if any(not checks.finite("momenta", n).is_integer() for q in listed for n in q):
        raise ValueError(
            f"momenta={momenta!r} are not on the lattice's grid. Give integers (n1, n2), for "
            "q = n1 g1/l1 + n2 g2/l2."
        )
    return tuple((int(n1), int(n2)) for n1, n2 in listed)
