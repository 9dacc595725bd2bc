"""Projection with the effective Hamiltonian of Sec. II C, in continuous imaginary time."""

from typing import NamedTuple

import numpy as np

from .arrays import Guide, Scratch, Walkers, new_scratch
from .compiling import allocating, inner, kernel
from .table import flush, has_drifted
from .walk import choose_bond, escape_rate, exchange, local_energy, real_part_tilt, steer, uniform


class Outcome(NamedTuple):
    """What one interval did to each of n walkers."""

    weight: np.ndarray  # (n,) at its end, from one at its start
    area: np.ndarray  # (n,) the weight's integral over the interval
    diagonal: np.ndarray  # (n,) the element of H_eff on the last configuration
    escape: np.ndarray  # (n,) the rate of leaving it
    moves: np.ndarray  # (n,)
    has_drifted: np.ndarray  # (n,) whether the table needs a rebuild

    @classmethod
    def empty(cls, walkers: int) -> "Outcome":
        return cls(*np.empty((len(cls._fields), walkers)))


@inner
def _look_around(guide: Guide, walkers: Walkers, w: int, work: Scratch) -> tuple[float, float]:
    """The diagonal element of H_eff, and the total rate of the allowed moves."""
    tilt = real_part_tilt(walkers.phase[w]) if guide.is_complex else 0.0
    diagonal = local_energy(guide, walkers, w, work, tilt).real + escape_rate(work)
    if len(guide.importance.rows):
        steer(guide, walkers, w, work)
    return diagonal, escape_rate(work)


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
    shift: float,
    seeds: np.ndarray,
    out: Outcome,
    chosen: np.ndarray,
) -> None:
    """Apply exp(−interval (H_eff − shift)) to the `chosen` walkers."""
    work = new_scratch(guide, walkers)
    for d in range(len(guide.ends)):
        work.rates[d, 0], work.rates[d, 1] = 0.5 * k * guide.coupling[d], 0.0
    for w in chosen:
        work.stream[0] = seeds[w]
        out.area[w] = _preload(walkers.table[w])
        weight, area, moves, left = 1.0, 0.0, 0, interval
        while True:
            diagonal, escape = _look_around(guide, walkers, w, work)
            excess = diagonal - escape - shift  # of the local energy
            stay = min(-np.log1p(-uniform(work.stream)) / escape, left) if escape > 0 else left
            growth = np.expm1(-excess * stay)
            area += weight * (-growth / excess if excess else stay)
            weight += weight * growth
            left -= stay
            if not left > 0:
                break
            d, p = choose_bond(work, escape)
            exchange(guide, walkers, w, work, d, p)
            moves += 1
        flush(walkers.table[w], work)
        out.weight[w], out.area[w] = weight, area
        out.diagonal[w], out.escape[w], out.moves[w] = diagonal, escape, moves
        out.has_drifted[w] = has_drifted(guide, walkers, w, work)


@inner
def _copy_row(rows: np.ndarray, source: int, target: int) -> None:
    old, new = rows[source], rows[target]
    for n in range(len(old)):
        new[n] = old[n]


@kernel
def clone(walkers: Walkers, parents: np.ndarray, chosen: np.ndarray) -> None:
    """Overwrite each `chosen` walker with its parent, which must itself survive."""
    n = len(parents)
    for w in chosen:
        _copy_row(walkers.spins, parents[w], w)
        _copy_row(walkers.table.reshape(n, -1), parents[w], w)
        _copy_row(walkers.legs.reshape(n, -1), parents[w], w)
        _copy_row(walkers.blocks.reshape(n, -1), parents[w], w)
        _copy_row(walkers.onsite, parents[w], w)
        _copy_row(walkers.flip, parents[w], w)
        _copy_row(walkers.steer, parents[w], w)
        walkers.phase[w] = walkers.phase[parents[w]]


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
