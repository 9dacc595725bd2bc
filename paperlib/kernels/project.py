"""Projection with the effective Hamiltonian of Sec. II C, in continuous imaginary time."""

from typing import NamedTuple

import numpy as np

from .compiling import allocating, inner, kernel
from .table import Guide, Scratch, Walkers, copy_walker, flush, has_drifted, new_scratch
from .walk import allowed_kind, choose_bond, escape_rate, exchange, flatten, local_energy, steer, uniform

MOST_SPOILED = 8  # tables in one interval, after which rounding has led a walker astray for good


class Outcome(NamedTuple):
    """What one interval did to each of n walkers."""

    weight: np.ndarray  # (n,) at its end, from one at its start
    area: np.ndarray  # (n,) the weight's integral over the interval
    diagonal: np.ndarray  # (n,) the element of H_eff on the last configuration
    escape: np.ndarray  # (n,) the rate of leaving it
    moves: np.ndarray  # (n,)
    has_drifted: np.ndarray  # (n,) whether the table needs a rebuild
    leaving: np.ndarray  # (n, L) the share of `escape` that would turn each spin; no columns if not wanted

    @classmethod
    def empty(cls, walkers: int, sites: int = 0) -> "Outcome":
        return cls._make([*np.empty((len(cls._fields) - 1, walkers)), np.empty((walkers, sites), np.float32)])


@inner
def _look_around(guide: Guide, walkers: Walkers, w: int, work: Scratch) -> tuple[float, float]:
    """The diagonal element of H_eff, and the total rate of the allowed moves."""
    diagonal = local_energy(guide, walkers, w, work).real + escape_rate(work)
    if len(guide.importance.rows):
        steer(guide, walkers, w, work)
    elif guide.is_flat:
        flatten(work)
    return diagonal, escape_rate(work)


@inner
def _rates_by_site(guide: Guide, work: Scratch, rates: np.ndarray) -> None:
    for s in range(len(rates)):
        rates[s] = 0
        for d in range(len(guide.ends)):
            for end in range(2):
                ratio = work.ratio[d, guide.touching[s, d, end]]
                rates[s] += work.rates[d, int(ratio > 0)] * abs(ratio)


@allocating
def _preload(table: np.ndarray) -> float:
    """Read a table in order. Its first exchanges would fetch it from memory by columns, which is slower."""
    total, entries = 0.0, table.reshape(-1)
    for n in range(0, len(entries), 16):
        total += entries[n].real
    return total


@kernel
def propagate(
    guide: Guide,
    walkers: Walkers,
    k: float,
    interval: float,
    largest_gain: float,
    shift: float,
    seeds: np.ndarray,
    out: Outcome,
    chosen: np.ndarray,
) -> None:
    """Apply exp(−interval (H_eff − shift)) to the `chosen` walkers.

    Staying for a time t counts exp(−t D), with D = H_eff(x, x) − shift, and a jump counts the `escape` rate.
    The wait may be drawn at any rate, if the weight makes up for it. At the rate D a visit multiplies the
    weight by exactly escape / D. At the usual rate, `escape`, that is only the mean of a power law, which no
    run samples once escape ≫ D. So D is used for any gain up to `largest_gain`. With that at zero, the paths
    sample the square of the importance function.
    """
    work = new_scratch(guide, walkers)
    for d in range(len(guide.ends)):
        work.rates[d, 0] = work.rates[d, 1] = 0
        work.rates[d, allowed_kind(guide, d)] = 0.5 * k * abs(guide.transverse[d].real)
    for w in chosen:
        work.stream[0] = seeds[w]
        out.area[w] = _preload(walkers.table[w])
        weight, area, moves, left = 1.0, 0.0, 0, interval
        lost_at = walkers.spoiled[w] + MOST_SPOILED
        while True:
            diagonal, escape = _look_around(guide, walkers, w, work)
            if walkers.spoiled[w] >= lost_at or np.isnan(escape):  # among nodes, its time would stand still
                walkers.spoiled[w] += 1
                weight, diagonal, escape = 0.0, shift, 0.0
                break
            decay = diagonal - shift
            rate = decay if 0 < escape < largest_gain * decay else escape
            stay = min(-np.log1p(-uniform(work.stream)) / rate, left) if rate > 0 else left
            if rate == decay:
                area += weight * stay
            else:
                growth = np.expm1((rate - decay) * stay)
                area += weight * growth / (rate - decay)
                weight += weight * growth
            left -= stay
            if not left > 0:
                break
            weight *= escape / rate
            d, p = choose_bond(work, escape)
            exchange(guide, walkers, w, work, d, p)
            moves += 1
        flush(walkers.table[w], work)
        out.weight[w], out.area[w] = weight, area
        out.diagonal[w], out.escape[w], out.moves[w] = diagonal, escape, moves
        _rates_by_site(guide, work, out.leaving[w])
        out.has_drifted[w] = has_drifted(guide, walkers, w, work)


@kernel
def clone(walkers: Walkers, parents: np.ndarray, chosen: np.ndarray) -> None:
    """Overwrite each `chosen` walker with its parent, which must itself survive."""
    for w in chosen:
        copy_walker(walkers, parents[w], w)


@kernel
def sum_over_lineages(
    then: np.ndarray, now: np.ndarray, slots: np.ndarray, ancestors: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """(slots, m): Σ_w weight[w] now[w] then[slot, ancestor of w], for each of the past `slots`."""
    totals = np.zeros((len(slots), then.shape[2]))
    for n, slot in enumerate(slots):
        total = totals[n]
        for w in range(len(weights)):
            old, new, weight = then[slot, ancestors[slot, w]], now[w], weights[w]
            for m in range(len(total)):
                total[m] += weight * (old[m] * new[m])
    return totals
