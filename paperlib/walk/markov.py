"""A Markov chain on |ψ|², as VMC, SR and the start of GFMC use it, in enough precision.

The kernel checks a few rows of W after each `gemm`, and rebuilds a table that has drifted. Past a near-node
that can come too late: the table is *spoiled*, and a few moves have followed wrong ratios.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
import xarray as xr

from .. import checks
from ..analysis.doubts import Doubt, doubt
from ..analysis.labels import energy_unit
from ..kernels import sample
from ..kernels.response import Response
from ..kernels.sample import CONTROLS, Samples
from ..kernels.table import Guide, Walkers
from ..lattice import Lattice
from ..model import Heisenberg
from ..states.ansatz import Ansatz
from .derivatives import no_response
from .determinants import log_amplitudes
from .guide import build_guide, single_walker, starting_walker

PRECISIONS = ("auto", "float32", "float64")
# What rounding may leave of an energy, relative to it. Double precision is left to the largest tables.
LEAST_ERROR = {"float32": 2 * float(np.finfo(np.float32).eps), "float64": 1e-10}
LOST_PER_PRODUCT = 10 * float(np.finfo(float).eps)  # the same, for each unit of `Rounding.products`
SPOILED_SHARE = 1e-6  # of the moves, beyond which "auto" repeats the segment in double precision

Found = TypeVar("Found")
LARGE_PRODUCT = 100  # of two entries of W; in single precision it leaves a ratio about three digits
# A flat walk's product of ratios over the true amplitude. In single precision it strays both ways, so a small
# one may have been huge before. In double precision it only shrinks, after a move that was undone.
AMPLITUDE_RANGE = (0.95, 1.05), (0.0, 2.0)
INSPECTED = 8  # snapshots of a new chain


@dataclass(frozen=True)
class Rounding:
    """What rounding has done to the tables of a chain or a population."""

    drift: float = 0.0  # the largest typical error of an entry that was seen
    spoiled: int = 0  # tables
    is_double: bool = False  # whether "auto" has gone over to double precision
    products: float = 0.0  # see `_products`; it is kept only in double precision

    def needs_double(self, precision: str) -> bool:
        return precision == "float64" or bool(precision == "auto" and self.is_double)

    def must_repeat(self, precision: str, walkers: Walkers, moves: int) -> bool:
        """Whether a segment of so many moves should be made again in double precision."""
        can_switch = precision == "auto" and not self.is_double
        return can_switch and walkers.spoiled.sum() > SPOILED_SHARE * moves


Segment = Callable[[Rounding], tuple[Walkers, int, Found]]  # gives its walkers, their moves and its findings


def with_enough_precision(
    precision: str, rounding: Rounding, segment: Segment[Found]
) -> tuple[Rounding, tuple[Walkers, int, Found]]:
    """Make a segment, and repeat it in double precision if rounding has spoiled it."""
    walkers, moves, found = segment(rounding)
    if rounding.must_repeat(precision, walkers, moves):
        del walkers, found  # a population's tables may fill half of the memory
        return with_enough_precision(precision, replace(rounding, is_double=True), segment)
    drift, spoiled = max(rounding.drift, float(walkers.drift.max())), int(walkers.spoiled.sum())
    return replace(rounding, drift=drift, spoiled=rounding.spoiled + spoiled), (walkers, moves, found)


def with_records(data: xr.Dataset, precision: str, records: list[Rounding]) -> xr.Dataset:
    """A run's raw data, with what rounding did to it."""
    doubles = any(record.needs_double(precision) for record in records)
    drift, spoiled = max(record.drift for record in records), sum(record.spoiled for record in records)
    data = data.assign(drift=drift, spoiled=spoiled, products=max(record.products for record in records))
    return data.assign_attrs(precision="float64" if doubles else "float32")


def rounding_doubts(run: xr.Dataset, is_overflowing: bool = False) -> Iterator[Doubt]:
    if run.get("spoiled", 0) > SPOILED_SHARE * run.moves or is_overflowing:
        is_double = run.precision == "float64"
        yield doubt(
            "rounding", run, cure="Change the state a little." if is_double else "Use precision='float64'."
        )


def with_rounding(result: xr.Dataset, name: str = "energy") -> xr.DataArray:
    """An energy's error. A nearly exact state leaves less noise than rounding does."""
    least = max(LEAST_ERROR[result.attrs["precision"]], LOST_PER_PRODUCT * float(result.get("products", 0)))
    rounding = least * max(energy_unit(result), abs(float(result[name])))
    return (result[f"{name}_error"] ** 2 + rounding**2) ** 0.5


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


def is_small(state: Ansatz) -> bool:
    """Whether it has so few configurations that some rare ones can hold much of an estimate."""
    return math.comb(state.lattice.sites, state.ups) <= math.comb(24, 12)


def default_warmup(lattice: Lattice) -> int:
    return max(100, 4 * max(lattice.shape))


def checked_warmup(warmup: int | None, lattice: Lattice) -> int:
    return default_warmup(lattice) if warmup is None else checks.count("warmup", warmup, 0)


def _products(guide: Guide, spins: np.ndarray) -> float:
    """On all of the (n, L) `spins`, some ratio is the difference of two products that are at least so large.

    They are huge if the state all but vanishes under the projection. The table may still pass every check.
    """
    walkers = (single_walker(guide, one) for one in spins[:: -math.ceil(len(spins) / INSPECTED)])
    return min(float(np.abs(w.blocks[:, :, 1] * w.blocks[:, :, 2]).max()) if w else np.inf for w in walkers)


def relative_amplitude(state: Ansatz, guide: Guide, spins: np.ndarray) -> float:
    """|ψ| on the (L,) `spins`. Its unit is that of one fixed configuration, so that it does not underflow."""
    fixed = starting_walker(state.lattice, guide, np.random.default_rng(0)).spins[0]
    here, there = log_amplitudes(state, np.array([spins, fixed]))[1]
    return math.exp(here - there)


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
    flat: bool = False,
    split: int = 1,
) -> tuple[Chain, Samples]:
    """Walk on for `sweeps`, or for so many of their parts if each is `split`.

    A `response` adds log-derivatives to the samples.
    """
    lattice, (stride, measurements) = model.lattice, sweep_shape(model.lattice)
    measurements //= split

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
            exchanges=np.zeros((sweeps if exchanges else 0, *[lattice.sublattices] * 2, *lattice.shape)),
        )
        seed = rng.integers(2**64, dtype=np.uint64)
        amplitude = relative_amplitude(state, guide, walker.spins[0]) if flat else 0.0
        amplitude = sample.sample(guide, walker, seed, stride, measurements, amplitude, asked, samples)
        moves = int(np.count_nonzero(samples.acceptance)) * stride * measurements  # none, if it is frozen
        is_inspected = sweeps and not len(chain.spins) and not rounding.needs_double(precision)
        loses_digits = is_inspected and _products(guide, samples.spins) > LARGE_PRODUCT
        # A ratio that is mere rounding leads onto a node, which spoils every later weight of a flat walk.
        least, most = AMPLITUDE_RANGE[rounding.needs_double(precision)]
        true = relative_amplitude(state, guide, walker.spins[0]) if flat else 0.0
        has_strayed = flat and not least * true <= amplitude <= most * true
        overflows = not np.isfinite(samples.sums).all()  # as a large Jastrow factor does
        if loses_digits or has_strayed or overflows:
            walker.spoiled[0] += 1 + moves
        return walker, moves, samples

    walked, samples = chain.after(precision, segment)
    if sweeps and not len(chain.spins) and walked.rounding.needs_double(precision):
        products = _products(build_guide(model, state, True), samples.spins)
        walked = replace(walked, rounding=replace(walked.rounding, products=products))
    return walked, samples
