"""What a population measures on its walkers and their ancestors (Secs. II D and III D), summed over a run."""

import math
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from ...analysis import correlations
from ...analysis.blocks import add_to_bins, filled_bins, no_bins, ratio_blocks
from ...kernels.project import Outcome, sum_over_lineages
from ...lattice import Lattice

CORRECTIONS = (0, 0.2, 0.5, 1, 2)  # spans of the correcting factors, in units of the one asked for
FORWARD_SHARES = (0, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 1)  # of the forward time
BLOCKS, LONG_BLOCKS = 256, 64


class Lineage:
    """The walkers' spins over the last few branchings, in a ring, and who descends from whom.

    `spins` (depth, n, L/8) holds bits. `ancestors[slot, w]` is the row of `spins[slot]` that walker w
    comes from.

    A comb gives each walker a whole number of children, which is its due only on average. `luck[slot, row]`
    is how many more than their due that ancestor and its descendants have had so far. Its mean is zero, so
    taking it from the ancestor's weight removes noise and nothing else.
    """

    def __init__(
        self,
        lattice: Lattice,
        measure: tuple[str, ...],
        spins: np.ndarray,
        ancestors: np.ndarray,
        luck: np.ndarray,
    ) -> None:
        self.lattice = lattice
        self.spins, self.ancestors = spins.copy(), ancestors.copy()
        self.luck = luck.copy() if luck.size else np.zeros(ancestors.shape)
        spectrum = lattice.l1 // 2 + 1, lattice.l2 * lattice.sublattices**2
        half_zone = lattice.zone[0] // 2 + 1, lattice.zone[1]
        self.shapes = {kind: half_zone if kind == "dynamics" else spectrum for kind in measure}
        self.fields = {
            kind: np.empty(
                (*ancestors.shape, math.prod(shape) * (2 if kind == "dynamics" else 1)), np.float32
            )
            for kind, shape in self.shapes.items()
        }
        for slot in range(len(spins)):
            self._transform(slot)

    @staticmethod
    def empty(lattice: Lattice, depth: int, walkers: int) -> tuple[np.ndarray, np.ndarray]:
        """`spins` and `ancestors` before the first branching."""
        spins = np.zeros((depth, walkers, math.ceil(lattice.sites / 8)), np.uint8)
        return spins, np.zeros((depth, walkers), np.int32)

    def _transform(self, slot: int) -> None:
        spins = 2 * np.unpackbits(self.spins[slot], axis=1, count=self.lattice.sites).view(np.int8) - 1
        for kind, past in self.fields.items():
            if kind == "dynamics":
                past[slot] = correlations.waves(self.lattice, spins).view(np.float32)
            else:
                past[slot] = correlations.power(correlations.modes(self.lattice, spins, kind)).reshape(
                    len(spins), -1
                )

    def record(self, now: int, spins: np.ndarray) -> None:
        slot = now % len(self.spins)
        self.spins[slot], self.ancestors[slot] = np.packbits(spins > 0, axis=1), np.arange(len(spins))
        self.luck[slot] = 0
        self._transform(slot)

    def branch(self, parents: np.ndarray, weights: np.ndarray) -> None:
        depth, n = self.ancestors.shape
        surplus = np.bincount(parents, minlength=n) - weights / weights.mean()
        rows = self.ancestors + n * np.arange(depth)[:, None]
        self.luck += np.bincount(rows.ravel(), np.tile(surplus, depth), depth * n).reshape(depth, n)
        self.ancestors = self.ancestors.take(parents, axis=1)

    def sums(self, kind: str, now: int, lags: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(lags, half, across): Σ weight × the power that many branchings ago, or × S_k(now) S_−k(then)."""
        then, slots = self.fields[kind], (now - lags) % len(self.spins)
        present = then[now % len(then)] if kind == "dynamics" else np.ones_like(then[0])
        totals = sum_over_lineages(then, present, slots, self.ancestors, weights)
        return totals.reshape(len(lags), *self.shapes[kind], -1).sum(-1)

    def lucky_sums(self, kind: str, now: int, lags: np.ndarray) -> np.ndarray:
        """(lags, half, across): the part of `sums` that is due to luck, in units of the mean weight."""
        slots = (now - lags) % len(self.spins)
        totals = [self.luck[slot].astype(np.float32) @ self.fields[kind][slot] for slot in slots]
        return np.reshape(totals, (len(lags), *self.shapes[kind]))

    def echoes(self, now: int, lags: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(lags, half, across): Σ weight × the spins' power now × their power that many branchings ago."""
        power, slots = self.fields["spin"], (now - lags) % len(self.spins)
        totals = sum_over_lineages(power, power[now % len(power)], slots, self.ancestors, weights)
        return totals.reshape(len(lags), *self.shapes["spin"])

    def slopes(self, now: int, lags: np.ndarray, weights: np.ndarray, action: np.ndarray) -> np.ndarray:
        """As `sums` for "dynamics", with the modes of the (n, L) field `action` in place of S_k(now)."""
        present = correlations.waves(self.lattice, 2 * action).view(np.float32)
        slots = (now - lags) % len(self.spins)
        totals = sum_over_lineages(self.fields["dynamics"], present, slots, self.ancestors, weights)
        return totals.reshape(len(lags), *self.shapes["dynamics"], -1).sum(-1)

    def families(self, now: int, weights: np.ndarray) -> float:
        """How many of the oldest ancestors, in effect, carry the present weight."""
        shares = np.bincount(self.ancestors[(now + 1) % len(self.spins)], weights)
        return shares.sum() ** 2 / (shares**2).sum()


def _whole_shares(branchings: int, shares: tuple[float, ...]) -> np.ndarray:
    return np.array(sorted({round(branchings * share) for share in shares}))


@dataclass(frozen=True)
class Schedule:
    """When a population branches, and what it measures. The other times count branchings."""

    interval: float
    warmup: int
    correction: int
    measure: tuple[str, ...]
    forward: int

    @property
    def correction_time(self) -> float:
        return self.interval * self.correction

    @property
    def forward_walked(self) -> tuple[str, ...]:
        """Those of `measure` that are diagonal in Sᶻ."""
        return tuple(kind for kind in self.measure if kind != "transverse")

    @property
    def needs_the_guide(self) -> bool:
        """Whether an estimate has the importance function on its left, which must then resemble the guide."""
        return "dynamics" in self.measure or bool(self.measure and not self.forward)

    @property
    def spans(self) -> np.ndarray:
        """Of the correcting factors for which the energy is kept."""
        return _whole_shares(self.correction, CORRECTIONS)

    def lags(self, kind: str) -> np.ndarray:
        """How far back the ancestors lie on which `kind` is measured."""
        if kind == "dynamics":
            return np.arange(self.forward + 1)
        return _whole_shares(self.forward, FORWARD_SHARES)

    @property
    def memory(self) -> int:
        """The longest span of any correcting factor."""
        return max(self.spans[-1], self.correction + self.forward)


class CorrectingFactors:
    """G_n: the product of the mean weights that the last n branchings reset to one.

    That reset biases a finite population, and weighting each measurement by G_n undoes it.
    """

    def __init__(self, growth: np.ndarray, shift: float, interval: float) -> None:
        self._logs = np.append(0, np.cumsum(interval * (shift - growth)))

    def __getitem__(self, spans: int | np.ndarray) -> np.ndarray:
        return np.exp(self._logs.take(spans, mode="clip"))


@dataclass
class Tally:
    """Bins of sums over the branchings after the warm-up, each weighted by its correcting factor."""

    energy: np.ndarray = field(default_factory=no_bins)  # (bins, 2, spans) ∫ w E_L dτ and ∫ w dτ
    health: np.ndarray = field(default_factory=no_bins)  # (bins, 4), see `add_health`
    families: np.ndarray = field(default_factory=no_bins)  # (long bins,)
    # For each kind of measurement, (long bins, lags, half, across) spectra and (long bins, lags) weights.
    spin: np.ndarray = field(default_factory=no_bins)
    spin_weight: np.ndarray = field(default_factory=no_bins)
    dimer: np.ndarray = field(default_factory=no_bins)
    dimer_weight: np.ndarray = field(default_factory=no_bins)
    dynamics: np.ndarray = field(default_factory=no_bins)
    dynamics_weight: np.ndarray = field(default_factory=no_bins)
    transverse: np.ndarray = field(default_factory=no_bins)  # has no lags
    transverse_weight: np.ndarray = field(default_factory=no_bins)
    spin_luck: np.ndarray = field(default_factory=no_bins)  # the part of `spin` that is due to luck
    dimer_luck: np.ndarray = field(default_factory=no_bins)
    slope: np.ndarray = field(default_factory=no_bins)  # −d/dτ of `dynamics`, with H_eff − shift
    echo: np.ndarray = field(default_factory=no_bins)  # as `spin`, times the walker's own power

    def add_energy(self, held: int, factors: np.ndarray, outcome: Outcome, shift: float) -> None:
        """The mixed estimator, for each of the correcting `factors`."""
        area = outcome.area.mean()
        # A weight decays at the rate E_L − shift, so its loss is the time integral of that.
        integral = shift * area + 1 - outcome.weight.mean()
        self.energy = add_to_bins(self.energy, held, np.array([[factors * integral, factors * area]]), BLOCKS)

    def add_health(self, held: int, factor: float, outcome: Outcome, guide_energy: float) -> None:
        """What tells if the population is large enough, and if it has fallen into a trap."""
        weights, mean = outcome.weight, outcome.weight.mean()
        weight = factor * mean
        trapped = factor * (weights @ (outcome.diagonal < guide_energy) / len(weights))
        evenness = mean**2 / np.mean(weights**2)
        self.health = add_to_bins(
            self.health, held, np.array([[weight, weight**2, trapped, evenness]]), BLOCKS
        )

    def add_correlations(
        self, schedule: Schedule, now: int, factors: CorrectingFactors, lineage: Lineage, weights: np.ndarray
    ) -> None:
        """Forward walking: each walker lends its weight to its ancestors."""
        rows = {"families": np.array(lineage.families(now, weights))}
        for kind in schedule.forward_walked:
            lags = schedule.lags(kind)
            corrections = factors[schedule.correction + lags]
            rows[kind] = corrections[:, None, None] * lineage.sums(kind, now, lags, weights)
            rows[f"{kind}_weight"] = corrections * weights.sum()
            if kind != "dynamics":
                rows[f"{kind}_luck"] = (
                    weights.mean() * corrections[:, None, None] * lineage.lucky_sums(kind, now, lags)
                )
            if kind == "spin" and (now == schedule.warmup or len(self.echo)):  # from the start, or never
                rows["echo"] = corrections[:, None, None] * lineage.echoes(now, lags, weights)
        bins = len(self.families) or LONG_BLOCKS  # a sum that a checkpoint lacks must match the others
        for name, row in rows.items():
            setattr(self, name, add_to_bins(getattr(self, name), now - schedule.warmup, row[None], bins))

    def add_transverse(self, held: int, factor: float, weights: np.ndarray, exchanges: np.ndarray) -> None:
        """The mixed estimator, from each walker's (n, a, b, l1, l2) `exchanges`."""
        spectrum = correlations.transverse_power(np.average(exchanges, axis=0, weights=weights))
        weight = np.array([factor * weights.sum()])
        self.transverse = add_to_bins(self.transverse, held, weight * spectrum[None], LONG_BLOCKS)
        self.transverse_weight = add_to_bins(self.transverse_weight, held, weight, LONG_BLOCKS)

    def add_slope(
        self,
        schedule: Schedule,
        now: int,
        factors: CorrectingFactors,
        lineage: Lineage,
        outcome: Outcome,
        action: np.ndarray,
    ) -> None:
        """−dS(k, τ)/dτ, from the (n, L) `action` of H_eff on each spin. It has no noise for an exact mode."""
        held, lags = now - schedule.warmup, schedule.lags("dynamics")
        if held and not len(self.slope):  # it is measured from the start, or never
            return
        row = factors[schedule.correction + lags][:, None, None] * lineage.slopes(
            now, lags, outcome.weight, action
        )
        self.slope = add_to_bins(self.slope, held, row[None], LONG_BLOCKS)

    def blocks(self, schedule: Schedule, held: int, sites: int, walkers: int, shift: float) -> xr.Dataset:
        """The blocks of the `held` branchings, and their diagnostics."""
        integral, area = filled_bins(self.energy, held).transpose(1, 0, 2)
        weight, squared_weight, trapped, evenness = filled_bins(self.health, held).sum(0)
        data = xr.Dataset(
            {
                "corrected_energy_blocks": (
                    ("block", "correction_time"),
                    ratio_blocks(integral, area) / sites,
                ),
                "weight_efficiency": weight**2 / squared_weight / held,
                "trapped_weight": trapped / weight,
                "effective_walkers": walkers * evenness / held,
            },
            {"correction_time": schedule.interval * schedule.spans},
        )
        for kind in schedule.forward_walked:
            name, axis = ("decay", "tau") if kind == "dynamics" else (kind, "forward_time")
            across = ("zone_half", "zone_across") if kind == "dynamics" else ("half", "across")
            spectra = filled_bins(getattr(self, kind), held)
            weights = filled_bins(getattr(self, f"{kind}_weight"), held)
            if len(luck := getattr(self, f"{kind}_luck", no_bins())):
                plain = ratio_blocks(spectra[:, -1], weights[:, -1]).astype(np.float32)
                data[f"plain_{name}_power_blocks"] = ("long_block", "half", "across"), plain
                spectra = spectra - filled_bins(luck, held)
            blocks = ratio_blocks(spectra, weights).astype(np.float32)
            data[f"{name}_power_blocks"] = ("long_block", axis, *across), blocks
            data.coords[axis] = schedule.interval * schedule.lags(kind)
            data["forward_families"] = filled_bins(self.families, held).sum() / held
        if len(self.transverse):
            weights = filled_bins(self.transverse_weight, held)
            blocks = ratio_blocks(filled_bins(self.transverse, held), weights).astype(np.float32)
            data["transverse_power_blocks"] = ("long_block", "half", "across"), blocks
        if len(self.echo):
            data["forward_memory_blocks"] = ("long_block", "forward_time"), self._memory(held)
        if len(self.slope):
            slope = ratio_blocks(filled_bins(self.slope, held), filled_bins(self.dynamics_weight, held))
            energy = sites * float(
                data.corrected_energy_blocks.sel(correction_time=schedule.correction_time).mean()
            )
            data["slope_power_blocks"] = (
                slope.astype(np.float32) + np.float32(shift - energy) * data.decay_power_blocks
            )
        return data

    def _memory(self, held: int) -> np.ndarray:
        """(long bins, lags): how |Sᶻ_q|² of a walker correlates with its ancestor's, averaged over q."""
        weights = filled_bins(self.spin_weight, held)
        echo, then = (ratio_blocks(filled_bins(sums, held), weights) for sums in (self.echo, self.spin))
        now = then[:, :1]
        covariance = echo - then.mean(0) * now - (then - then.mean(0)) * now.mean(0)
        variance = covariance[:, 0].mean(0)
        varies = variance > 1e-6
        varies[0, 0] = False  # the total Sᶻ is fixed, but a large one has large rounding errors
        return (covariance[..., varies] / variance[varies]).sum(-1) / max(varies.sum(), 1)
