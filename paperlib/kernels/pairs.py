"""Exchanging any two spins, however far apart. That measures ⟨SˣSˣ + SʸSʸ⟩."""

import numpy as np

from .arrays import Factor, Guide, Walkers
from .compiling import inner, kernel
from .walk import guiding_tilt


@inner
def exchange_legs(guide: Guide, walkers: Walkers, w: int, up: int, down: int) -> tuple[np.int64, ...]:
    """The two rows and the two columns of W whose determinant exchanges these spins."""
    legs, rows = walkers.legs[w], walkers.table.shape[1]
    i, j = guide.images[up, 0], guide.images[down, 0]
    up0, up1 = np.int64(legs[0, i]), np.int64(legs[1, i])
    down0, down1 = np.int64(legs[0, j]), np.int64(legs[1, j])
    if guide.paired:
        return down0, down1, up0 - rows, up1 - rows
    return up0, down0, up1 - rows, down1 - rows


@inner
def determinant_ratio(guide: Guide, walkers: Walkers, w: int, up: int, down: int) -> complex:
    """What their exchange multiplies the determinant by, from a flushed table."""
    table, double = walkers.table[w], guide.orbitals.dtype.type
    r0, r1, c0, c1 = exchange_legs(guide, walkers, w, up, down)
    return double(table[r0, c0]) * table[r1, c1] - double(table[r0, c1]) * table[r1, c0]


@inner
def factor_ratio(guide: Guide, factor: Factor, flip: np.ndarray, up: int, down: int) -> float:
    """What it multiplies a Jastrow factor by."""
    if not len(factor.rows):
        return 1.0
    i, j = guide.images[up, 0], guide.images[down, 0]
    return -np.float64(flip[i]) * flip[j] / factor.rows[guide.row_start[up] + j]


@inner
def add_exchanges(
    guide: Guide, walkers: Walkers, w: int, tilt: float, balanced: bool, out: np.ndarray
) -> None:
    """For each pair of opposite spins, add Re ψ'/ψ to the (l1, l2) `out` at their displacement.

    That ratio has heavy tails. Under |ψ|² an exchange and its reverse contribute equally, so they may share
    their sum in any proportion. `balanced` gives it to the likelier configuration, and no term exceeds 1.
    """
    spins, l2 = walkers.spins[w], out.shape[1]
    for up in range(len(spins)):
        for r1 in range(len(out) if spins[up] > 0 else 0):
            for r2 in range(l2):
                down = r1 * l2 + r2
                if spins[down] < 0:
                    ratio = determinant_ratio(guide, walkers, w, up, down)
                    ratio *= factor_ratio(guide, guide.jastrow, walkers.flip[w], up, down)
                    ratio *= factor_ratio(guide, guide.importance, walkers.steer[w], up, down)
                    share = 2 / (1 + ratio.real**2 + ratio.imag**2) if balanced else 1.0
                    out[r1 - up // l2, r2 - up % l2] += share * (ratio.real - tilt * ratio.imag)


@kernel
def mixed_exchanges(guide: Guide, walkers: Walkers, out: np.ndarray, chosen: np.ndarray) -> None:
    """`add_exchanges` for the guide of GFMC, to the `chosen` walkers' rows of the (n, l1, l2) `out`."""
    for w in chosen:
        add_exchanges(guide, walkers, w, guiding_tilt(guide, walkers, w), False, out[w])
