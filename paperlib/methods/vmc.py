"""Variational Monte Carlo (Sec. II A)."""

import copy
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr

from .. import checks
from ..analysis import correlations
from ..analysis.blocks import (
    FEWEST_SAMPLES,
    add_to_bins,
    filled_bins,
    independent_samples,
    merge_blocks,
    no_bins,
    ratio_blocks,
    subtract_controls,
    trusted,
    widened,
    with_estimates,
)
from ..analysis.doubts import Doubt, concluded, doubt, too_short
from ..analysis.labels import energy_unit
from ..kernels import sample
from ..model import Heisenberg
from ..running.executors import Pool
from ..running.goal import ERROR, Error, Goal
from ..running.loop import MOST_PARTS, Method, Run, random_stream
from ..running.store import Part, Store
from ..states.ansatz import Ansatz
from ..walk.limits import check_inputs, check_room, seconds_per_exchange
from ..walk.markov import (
    Chain,
    checked_warmup,
    is_small,
    rounding_doubts,
    sweep_length,
    sweep_shape,
    walk_chain,
    with_records,
    with_rounding,
)
from .magnetism import with_physical_momenta

BLOCKS = 1024  # for the control variates to be fitted to; fewer are stored
STORED_BLOCKS = 256
LONG_BLOCKS = 48  # of correlations
FEWEST_EVENTS = 150  # of moves × total variance / J², about the visits that set a good state apart
FROZEN_ACCEPTANCE = 1e-3


def run_vmc(
    model: Heisenberg,
    state: Ansatz,
    sweeps: int | None = None,
    *,
    error: Error = None,
    budget: float | None = None,
    measure: str | Iterable[str] = (),
    seed: int = 0,
    warmup: int | None = None,
    chains: int = 8,
    precision: str = "auto",
    workers: int | None = None,
    executor: Executor | None = None,
    store: Store = None,
) -> xr.Dataset:
    """Sample |ψ|² until the energy's error is at most `error`, which is 10⁻⁴ J per site by default.

    `error` may also map the names of estimates to their largest errors, as in {"structure_factor": 0.01}.
    A run spends at most its `budget` of 8 core-hours, and an error far beyond that is refused. With `sweeps`
    in place of `error`, it makes so many in all. They are shared among `chains` that each warm up first.

    The energy is the mean of the local energy E_L(x) = ⟨x|H|ψ⟩ / ⟨x|ψ⟩ (Sec. II A). Returns `energy` and
    `variance` per site, `k_inverse` (Sec. II C 2) and `acceptance`, each with its `_error`. `measure="spin"`
    adds `spin_correlation(r1, r2)` and `structure_factor(n1, n2)`, and "dimer" adds
    `dimer_correlation(r1, r2)` (Sec. III C). "transverse" adds `transverse_correlation(r1, r2)`, which is
    ⟨SˣSˣ + SʸSʸ⟩/2, and `transverse_structure_factor(n1, n2)`. `docs/interface.md` lists every variable and
    option.
    """
    sampler = Sampler(model, state, sweeps, seed, warmup, chains, precision, measure)
    known = ["variance", "k_inverse", *correlations.estimates(sampler.measure)]
    return sampler.converge(sampler.goal(analyse, error, budget, known), Pool(workers, executor), store)


@dataclass
class Sampling(Part):
    """One chain of a VMC run, and its bins of weighted sums over sweeps."""

    chain: Chain = field(default_factory=Chain)
    is_flat: bool = False
    has_moduli: bool = False  # in its controls; an old checkpoint of a complex state has real parts there
    sums: np.ndarray = field(default_factory=no_bins)  # (bins, sample.COLUMNS)
    controls: np.ndarray = field(default_factory=no_bins)  # (bins, 2, CONTROLS)
    snapshots: np.ndarray = field(default_factory=no_bins)  # (bins, 2) weight and acceptance
    weight: np.ndarray = field(default_factory=no_bins)  # (long bins,) of the power spectra below
    spin: np.ndarray = field(default_factory=no_bins)  # (long bins, half, across)
    dimer: np.ndarray = field(default_factory=no_bins)  # likewise
    transverse: np.ndarray = field(default_factory=no_bins)  # likewise


@dataclass
class ChainSampler(Method):
    """The settings of a run that consists of independent Markov chains. Its fields make the run's hash."""

    model: Heisenberg
    state: Ansatz
    length: Any  # None leaves it to the goal
    seed: int
    warmup: Any  # sweeps per chain; None becomes the default
    chains: int
    precision: str

    heading: ClassVar[str]
    length_name: ClassVar[str] = "sweeps"
    aim: ClassVar[tuple[str, float]] = "energy", ERROR  # the main estimate, and its default error in J

    def __post_init__(self) -> None:
        check_inputs(self.model, self.state, self.precision)
        self.title = f"{self.heading}, {self.model}"
        self.is_open = self.length is None
        self.length = 0 if self.is_open else checks.count(self.length_name, self.length)
        self.seed = checks.count("seed", self.seed, 0)
        self.warmup = checked_warmup(self.warmup, self.model.lattice)
        self.chains = checks.count("chains", self.chains, most=MOST_PARTS)

    def inputs(self) -> tuple[dict[str, Any], dict[str, Any]]:
        shared = {field.name: getattr(self, field.name) for field in fields(self)}
        return shared, {self.length_name: shared.pop("length")}

    def goal(self, analysis: Callable, error: Error, budget: float | None, known: Collection[str]) -> Goal:
        name, default = self.aim
        return Goal.of(
            analysis, error, budget, {name: default * self.model.unit} if self.is_open else {}, known
        )

    def lasting(self, done: int) -> Self:
        longer = copy.copy(self)
        longer.length = self.chains * (done - self.idle)
        return longer

    def targets(self) -> list[int]:
        """The length, split as evenly as can be, without the chains that get nothing."""
        return [self.idle + share for n in range(self.chains) if (share := (self.length + n) // self.chains)]


@dataclass
class Sampler(ChainSampler):
    """The settings of a VMC run."""

    measure: Any  # becomes a tuple of names

    name, version, heading, part = "vmc", 3, "VMC", Sampling

    def __post_init__(self) -> None:
        super().__post_init__()
        self.measure = correlations.check_measure(self.measure, correlations.KINDS)
        self.segment = min(2000, max(256, 100_000 // sweep_length(self.model.lattice)))  # dwarfs a rebuild
        self.idle = self.warmup

    def plan(self, pool: Pool) -> float:
        lattice, targets = self.model.lattice, self.targets()
        size = len(targets) * (2000 + 24 * lattice.sites * len(self.measure))
        check_room(self.state, *pool.room(), f"chains={self.chains}", size, "Use fewer chains.")
        return sum(targets) * sweep_length(lattice) * seconds_per_exchange(self.state)

    def advance(self, part: Sampling, stop: int, pool: Pool) -> Sampling:
        part, rng = copy.deepcopy(part), random_stream(self.seed, part.index, part.done)
        if not part.done:
            part.is_flat, part.has_moduli = is_small(self.state), True
        wanted = {"controls": True, "exchanges": "transverse" in self.measure, "flat": part.is_flat}
        part.chain, found = walk_chain(
            self.model, self.state, self.precision, part.chain, rng, stop - part.done, None, **wanted
        )
        held, still_warming = max(0, part.done - self.warmup), max(0, self.warmup - part.done)

        def added(bins: np.ndarray, rows: np.ndarray, blocks: int) -> np.ndarray:
            return add_to_bins(bins, held, rows[still_warming:], max(2, blocks // self.chains))

        part.sums = added(part.sums, found.sums, BLOCKS)
        part.controls = added(part.controls, found.controls, BLOCKS)
        snapshots = np.stack([found.weight, found.weight * found.acceptance], axis=1)
        part.snapshots = added(part.snapshots, snapshots, BLOCKS)
        part.weight = added(part.weight, found.weight, LONG_BLOCKS)
        for kind in self.measure:
            if kind == "transverse":
                spectra = correlations.transverse_power(found.exchanges)
            else:
                spectra = correlations.power(correlations.modes(self.model.lattice, found.spins, kind))
            setattr(
                part, kind, added(getattr(part, kind), found.weight[:, None, None] * spectra, LONG_BLOCKS)
            )
        part.done = stop
        return part

    def collect(self, parts: list[Sampling], run: Run) -> xr.Dataset:
        """The blocks of all chains, end to end."""

        def joined(name: str) -> np.ndarray:
            return np.concatenate(
                [filled_bins(getattr(part, name), part.done - self.warmup) for part in parts]
            )

        lattice, sums = self.model.lattice, joined("sums").T
        moves, (weight, accepted) = sum(part.chain.moves for part in parts), joined("snapshots").T
        plain, square = (ratio_blocks(sums[n], sums[sample.WEIGHT]) for n in (sample.ENERGY, sample.SQUARE))
        variance = square - plain.mean() * (2 * plain - plain.mean())
        can_fit = moves * variance.mean() > FEWEST_EVENTS * self.model.unit**2
        controls = joined("controls")[..., _valid_controls(self.state, parts)]
        blocks = {
            "energy": (self._controlled(plain, sums, controls) if can_fit else plain) / lattice.sites,
            "plain_energy": plain / lattice.sites,
            "variance": variance / lattice.sites,
            "k_inverse": ratio_blocks(sums[sample.ALLOWED_TWIST], sums[sample.TWIST]),
            "acceptance": ratio_blocks(accepted, weight),
        }
        data = xr.Dataset(attrs=correlations.attributes(lattice))
        for name, values in blocks.items():
            data[f"{name}_blocks"] = "block", merge_blocks(values, STORED_BLOCKS)
        for kind in self.measure:
            spectra = ratio_blocks(joined(kind), joined("weight"))
            data[f"{kind}_power_blocks"] = ("long_block", "half", "across"), spectra.astype(np.float32)
        data["moves"] = data["visits"] = moves
        if self.state.is_saturated:
            data.attrs["saturated"] = 1
            data["k_inverse_blocks"] = xr.ones_like(data.k_inverse_blocks)  # there are no moves to scale
        if all(part.is_flat for part in parts):
            data.attrs["flat"] = 1
        return with_records(data, self.precision, [part.chain.rounding for part in parts])

    def _controlled(self, plain: np.ndarray, sums: np.ndarray, controls: np.ndarray) -> np.ndarray:
        """The `plain` blocks of the energy, less the noise that they share with the control variates."""
        measured = ratio_blocks(sums[sample.MEASURED_ENERGY], sums[sample.MEASURED_WEIGHT])
        zeros = controls.reshape(len(plain), -1) / sums[sample.MEASURED_WEIGHT].mean()
        zeros = np.column_stack([zeros, (measured - plain) / self.model.unit])
        one_measurement = len(plain) / (self.length * sweep_shape(self.model.lattice)[1])
        return trusted(subtract_controls(measured, zeros, rare_event=one_measurement), plain)


def _valid_controls(state: Ansatz, parts: list[Sampling]) -> np.ndarray:
    index = np.arange(sample.CONTROLS)
    if not state.is_real and not all(part.has_moduli for part in parts):
        return (index >= sample.LINEAR_FLOW) & (index < sample.DAMPED_FLOW)
    return (index != sample.ROTATION) | (state.is_singlet and state.is_real)


def analyse(raw: xr.Dataset) -> xr.Dataset:
    """Estimates, errors and warnings from stored blocks."""
    result = correlations.with_least_errors(with_estimates(correlations.expand(raw)))
    result["energy_error"] = with_rounding(result)
    result = widened(result, energy=_unseen_energy(result), variance=result.get("missed_variance", 0))
    result["independent_samples"] = independent_samples(raw.plain_energy_blocks)
    return concluded(with_physical_momenta(result), _doubts(result))


def _unseen_energy(result: xr.Dataset) -> float:
    """Per site. If a few visits make all of a tiny variance, configurations that had none may matter as much.

    They add at most J for each visit that they are due, and a state lies about variance/J above its level.
    """
    unit, sites = energy_unit(result), correlations.lattice_of(result).sites
    # An error far below that of independent samples comes from visits that end at once.
    if (
        "flat" not in result.attrs
        and 16 * result.plain_energy_error**2 * sites * result.moves < result.variance
    ):
        return float(result.variance) / unit
    if not result.variance < 5 * result.variance_error:
        return 0.0
    return min(abs(float(result.variance)) / unit, unit / (sites * max(int(result.moves), 1)))


def _doubts(result: xr.Dataset) -> Iterator[Doubt]:
    yield from rounding_doubts(result, not np.isfinite(result.energy))
    if result.attrs.get("saturated"):  # there is one configuration, and nothing to sample
        return
    if result.acceptance < FROZEN_ACCEPTANCE:
        yield doubt("frozen", result, why=f"its acceptance is {result.acceptance:.1g}")
    elif result.independent_samples < FEWEST_SAMPLES and not _is_eigenstate(result):
        yield too_short(result, "sweeps")


def _is_eigenstate(result: xr.Dataset) -> bool:
    return bool(result.variance < 1e-9 * energy_unit(result) ** 2 and result.sizes["block"] >= FEWEST_SAMPLES)
