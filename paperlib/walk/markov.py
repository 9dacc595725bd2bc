"""A Markov chain on |ψ|², as VMC, SR and the start of GFMC use it."""

import math
from dataclasses import dataclass, field

import numpy as np

from .. import checks
from ..kernels import sample
from ..kernels.arrays import Guide, Walkers
from ..kernels.controls import CONTROLS
from ..kernels.response import Response
from ..kernels.sample import Samples
from ..lattice import Lattice
from ..model import Heisenberg
from ..states.ansatz import Ansatz
from .derivatives import no_response
from .guide import build_guide
from .precision import Found, Rounding, Segment, with_enough_precision
from .walkers import single_walker, starting_walker

LARGE_PRODUCT = 100  # of two entries of W; in single precision it leaves a ratio about three digits
INSPECTED = 8  # snapshots of a new chain


@dataclass(frozen=True)
class Chain:
    """Where a Markov chain stands. Its table is rebuilt from the spins whenever it goes on."""

    spins: np.ndarray = field(default_factory=lambda: np.empty(0, np.int8))  # (L,), or none before it starts
    moves: int = 0
    rounding: Rounding = field(default_factory=Rounding)

    def after(self, precision: str, segment: Segment[Found]) -> tuple["Chain", Found]:
        """The chain at the end of a segment, and what that found. The chain's own walker comes last."""
        rounding, (walkers, moves, found) = with_enough_precision(precision, self.rounding, segment)
        return Chain(walkers.spins[-1], self.moves + moves, rounding), found


def sweep_shape(lattice: Lattice) -> tuple[int, int]:
    """Exchanges per measurement, and measurements per sweep.

    A sweep is about L/4 exchanges, as many as L Metropolis tries make. Both numbers are odd, because on a
    ring an even number of exchanges reaches only half of the configurations.
    """
    stride = min(13, _odd(lattice.sites // 4))
    return stride, _odd(lattice.sites // (4 * stride))


def _odd(n: int) -> int:
    return n if n % 2 else n + 1


def sweep_length(lattice: Lattice) -> int:
    stride, measurements = sweep_shape(lattice)
    return stride * measurements


def default_warmup(lattice: Lattice) -> int:
    return max(100, 4 * max(lattice.shape))


def checked_warmup(warmup: int | None, lattice: Lattice) -> int:
    return default_warmup(lattice) if warmup is None else checks.count("warmup", warmup, 0)


def _loses_digits(guide: Guide, spins: np.ndarray) -> bool:
    """Whether on all of the (n, L) `spins` some ratio is the difference of two large products.

    That happens if the state all but vanishes under the projection. The table itself then passes every check.
    """
    walkers = (single_walker(guide, one) for one in spins)
    return all(not w or np.abs(w.blocks[:, :, 1] * w.blocks[:, :, 2]).max() > LARGE_PRODUCT for w in walkers)


def walk_chain(
    model: Heisenberg,
    state: Ansatz,
    precision: str,
    chain: Chain,
    rng: np.random.Generator,
    sweeps: int,
    response: Response | None = None,
    *,
    controls: bool = False,
    exchanges: bool = False,
) -> tuple[Chain, Samples]:
    """Walk on for `sweeps`. A `response` adds log-derivatives to the samples."""
    lattice = model.lattice

    def segment(rounding: Rounding) -> tuple[Walkers, int, Samples]:
        guide = build_guide(model, state, rounding.needs_double(precision))
        walker = single_walker(guide, chain.spins) if len(chain.spins) else None
        walker = walker or starting_walker(lattice, guide, rng)
        asked = response or no_response(guide.orbitals.dtype)
        samples = Samples(
            sums=np.zeros((sweeps, sample.COLUMNS)),
            controls=np.zeros((sweeps if controls else 0, 2, CONTROLS)),
            spins=np.empty((sweeps, lattice.sites), np.int8),
            weight=np.empty(sweeps),
            energy=np.empty(sweeps, complex),
            acceptance=np.empty(sweeps),
            derivatives=np.empty((sweeps, len(asked.matrices)), guide.orbitals.dtype),
            exchanges=np.zeros((sweeps if exchanges else 0, *lattice.shape)),
        )
        seed = rng.integers(2**64, dtype=np.uint64)
        sample.sample(guide, walker, seed, *sweep_shape(lattice), asked, samples)
        moves = int(np.count_nonzero(samples.acceptance)) * sweep_length(lattice)  # none, if it is frozen
        is_inspected = sweeps and not len(chain.spins) and not rounding.needs_double(precision)
        if is_inspected and _loses_digits(guide, samples.spins[:: -math.ceil(sweeps / INSPECTED)]):
            walker.spoiled[0] += 1 + moves
        return walker, moves, samples

    return chain.after(precision, segment)
