"""A Markov chain on |ψ|², as VMC, SR and the start of GFMC use it."""

import numpy as np

from .ansatz import Ansatz
from .guide import build_guide, count_strikes, measure_drift, single_walker, starting_spins, use_double
from .kernels import sample
from .kernels.controls import CONTROLS
from .kernels.sample import Response, Samples
from .lattice import Lattice
from .model import Heisenberg
from .store import Part


def sweep_shape(lattice: Lattice) -> tuple[int, int]:
    """Exchanges per glance and glances per sweep: in all about L/4, as many as L Metropolis tries make.

    Both are odd, because on a ring an even number of exchanges reaches only half of the configurations.
    """
    stride = min(13, lattice.sites // 4 | 1)
    return stride, lattice.sites // (4 * stride) | 1


def sweep_length(lattice: Lattice) -> int:
    stride, glances = sweep_shape(lattice)
    return stride * glances


def default_warmup(lattice: Lattice) -> int:
    return max(100, 4 * max(lattice.shape))


def walk_chain(
    model: Heisenberg,
    state: Ansatz,
    precision: str,
    chain: Part,
    rng: np.random.Generator,
    sweeps: int,
    response: Response | None = None,
    *,
    controls: bool = False,
) -> tuple[Part, Samples]:
    """Rebuild the chain's table and walk on. An empty `chain` starts anew."""
    strikes, sites = chain.get("strikes", 0), model.lattice.sites
    guide = build_guide(model, state, use_double(precision, strikes))
    walker = single_walker(guide, chain["spins"]) if "spins" in chain else None
    walker = walker or single_walker(guide, starting_spins(model, guide, rng))
    assert walker
    dtype = guide.orbitals.dtype
    response = response or Response(
        np.empty((0, 0), dtype), np.empty((2, 0, 2), int), np.empty((0, 2), dtype)
    )
    samples = Samples(
        sums=np.zeros((sweeps, sample.COLUMNS)),
        controls=np.zeros((sweeps * controls, 2, CONTROLS)),
        spins=np.empty((sweeps, sites), np.int8),
        weight=np.empty(sweeps),
        energy=np.empty(sweeps, complex),
        acceptance=np.empty(sweeps),
        derivatives=np.empty((sweeps, len(response.matrices)), dtype),
    )
    seed = rng.integers(2**64, dtype=np.uint64)
    sample.sample(guide, walker, seed, *sweep_shape(model.lattice), response, samples)
    drift = measure_drift(guide, walker, 0)
    moving = np.count_nonzero(samples.acceptance)
    return chain | {
        "spins": walker.spins[0],
        "strikes": count_strikes(strikes, drift),
        "drift": max(drift, chain.get("drift", 0.0)),
        "moves": chain.get("moves", 0) + moving * sweep_length(model.lattice),
    }, samples
