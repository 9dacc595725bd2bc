"""What the kernels pass around, and a walker's table W = U[empty rows] U[occupied rows]^-1.

An exchange's amplitude ratio is a 2x2 determinant of W, and making it is a rank-2 update. Updates wait in
a buffer, to be applied by one `gemm`.

Arrays over sites use a *padded* grid for each sublattice, with the first row and column repeated after the
last. A bond's two ends are then a fixed distance apart and the loops over bonds vectorise. Each site has two
*legs*, which number the rows of the table W first and its columns after them.
"""

from typing import NamedTuple

import numpy as np

from .blas import divide_right, subtract_outer
from .compiling import allocating, disjoint, inner, kernel

VECTOR = 32  # bonds come in multiples of this, so that their loops leave no scalar remainder
# The numbers of walkers. Given a plain 0 or 1, numba would compile the whole walk once more for that value.
FIRST, SECOND = np.int64(0), np.int64(1)
NODE_ENTRY = 1e9  # a table with a larger entry belongs to a node
TOLERATED_DRIFT, SPOILED_DRIFT = 1e-3, 0.05
CHECKED_ROWS = 4

Mixing = tuple[complex, complex, complex, complex]  # a 2x2 matrix, row by row


class Factor(NamedTuple):
    """A Jastrow factor exp(Σ_{i<j} v_ij Sᶻ_i Sᶻ_j)."""

    rows: np.ndarray  # exp(v) from site s to each padded position starts at `row_start[s]`; empty if v = 0
    across: np.ndarray  # (D, P) exp(-v) across each bond; 0 in the padding


class Guide(NamedTuple):
    """A state and a model as arrays: L sites, N fermions, Q padded sites, D directions of P bonds."""

    orbitals: np.ndarray  # (L, 2, N) U, in double precision
    probe: np.ndarray  # (L, 2) one combination of the orbitals, with which a table is checked
    paired: bool  # an up spin fills both its rows (BCS), or each spin fills one (Slater)
    ups: int  # spins that point up
    cells: int  # bonds in each direction
    site: np.ndarray  # (Q,) the site at each padded position
    images: np.ndarray  # (L, 4) the padded positions of each site, with repeats
    ends: np.ndarray  # (D, 2) bond p joins the positions p + ends[d]
    touching: np.ndarray  # (L, D, 2) the bonds that end on each site, or padding where none does
    row_start: np.ndarray  # (L,) the rows of a `Factor` overlap, since v is the same from every cell
    jastrow: Factor  # the state's own
    importance: Factor  # one more, which steers GFMC's walkers and leaves H_eff as it is
    is_flat: bool  # they are steered by √|ψ| instead
    longitudinal: np.ndarray  # (D,) the coupling of Sᶻ Sᶻ
    transverse: np.ndarray  # (D,) T, if the bond's first spin is up; its real part, if the state is real
    tangent: np.ndarray  # (D,) Im T / Re T
    twist: np.ndarray  # (D,) each direction's weight in 1/K
    shells: np.ndarray  # (S, Q, 4) each position's neighbours in the shells of the control variates
    shell_overlap: np.ndarray  # (S, D) corrects a bond's two shell sums for counting its own spins
    delay: int  # exchanges per gemm


class Walkers(NamedTuple):
    """What n walkers carry."""

    spins: np.ndarray  # (n, L) +1 or -1
    table: np.ndarray  # (n, 2L - N, N) W
    legs: np.ndarray  # (n, 2, Q)
    blocks: np.ndarray  # (n, D, 4, P) W between the legs of a bond's two ends
    onsite: np.ndarray  # (n, Q) W between a site's own legs; Slater states only
    flip: np.ndarray  # (n, Q) the Jastrow ratio for flipping a spin, with that spin's sign
    steer: np.ndarray  # (n, Q) the same for the importance function
    drift: np.ndarray  # (n,) the largest that a check found in this place's table
    spoiled: np.ndarray  # (n,) how many found it beyond use


class Scratch(NamedTuple):
    """Work space of one thread."""

    pending: np.ndarray  # (2 delay, 2L) delayed updates, by leg
    waiting: np.ndarray  # (1,) rows of `pending` in use
    spread: np.ndarray  # (2, 2, Q) the newest update, by leg of each padded site
    ratio: np.ndarray  # (D, P) real part of each exchange's amplitude ratio
    size: np.ndarray  # (D, P) its modulus
    sums: np.ndarray  # (D, 2) of the negative ratios' sizes, and of the positive ratios
    rates: np.ndarray  # (D, 2) jump rate per unit of ratio, likewise
    probed: np.ndarray  # (2L,) `Guide.probe` by leg
    stream: np.ndarray  # (1,) random generator


@allocating
def new_scratch(guide: Guide, walkers: Walkers) -> Scratch:
    directions = len(guide.ends)
    return Scratch(
        np.empty((2 * guide.delay, 2 * len(guide.orbitals)), walkers.table.dtype),
        np.zeros(1, np.int64),
        np.empty((2, 2, len(guide.site)), walkers.table.dtype),
        np.empty(guide.jastrow.across.shape, walkers.flip.dtype),
        np.empty(guide.jastrow.across.shape, walkers.flip.dtype),
        np.empty((directions, 2)),
        np.ones((directions, 2)),
        np.empty(2 * len(guide.orbitals), guide.probe.dtype),
        np.zeros(1, np.uint64),
    )


@allocating
def _orbitals_by_leg(guide: Guide, walkers: Walkers, w: int) -> np.ndarray:
    """(2L, N): U[empty rows] above U[occupied rows]."""
    sites, _, fermions = guide.orbitals.shape
    stacked = np.empty((2 * sites, fermions), guide.orbitals.dtype)
    for s in range(sites):
        swap = int(not guide.paired and walkers.spins[w, s] > 0)
        for a in range(2):
            _copy(guide.orbitals[s, a ^ swap], stacked[walkers.legs[w, a, guide.images[s, 0]]])
    return stacked


@inner
def _number_legs(guide: Guide, walkers: Walkers, w: int) -> None:
    row, column = 0, walkers.table.shape[1]
    for s in range(len(guide.orbitals)):
        for a in range(2):
            occupied = walkers.spins[w, s] > 0 if guide.paired else a == 1
            for image in range(4):
                walkers.legs[w, a, guide.images[s, image]] = column if occupied else row
            column += occupied
            row += not occupied


@inner
def _read_bonds(guide: Guide, walkers: Walkers, w: int) -> None:
    table, legs, rows = walkers.table[w], walkers.legs[w], walkers.table.shape[1]
    for d in range(len(guide.ends)):
        for entry in range(4):
            for p in range(guide.jastrow.across.shape[1]):
                one, two = legs[entry // 2, p + guide.ends[d, 0]], legs[entry % 2, p + guide.ends[d, 1]]
                low, high = min(one, two), max(one, two)
                walkers.blocks[w, d, entry, p] = table[low, high - rows] if low < rows <= high else 0
    for q, s in enumerate(guide.site):
        walkers.onsite[w, q] = 0 if guide.paired else table[s, s]


@allocating
def _read_flips(guide: Guide, factor: Factor, spins: np.ndarray, flip: np.ndarray) -> None:
    lowering = np.ones(len(flip))  # the squared ratio for turning a spin from up to down
    for s in range(len(spins) if len(factor.rows) else 0):
        row = factor.rows[guide.row_start[s] :]
        for q in range(len(flip)):
            lowering[q] = lowering[q] / row[q] if spins[s] > 0 else lowering[q] * row[q]
    for q, s in enumerate(guide.site):
        flip[q] = np.sqrt(lowering[q]) if spins[s] > 0 else -1 / np.sqrt(lowering[q])


@allocating
def rebuild_walker(guide: Guide, walkers: Walkers, w: int) -> bool:
    _number_legs(guide, walkers, w)
    _, rows, columns = walkers.table.shape
    stacked = _orbitals_by_leg(guide, walkers, w)
    pivots = np.empty(columns, np.int32)
    is_saturated = rows * columns == 0  # a paired state then has no table, and LAPACK nothing to do
    sound = is_saturated or divide_right(stacked[:rows], stacked[rows:], pivots)
    for r in range(rows):
        source, target = stacked[r], walkers.table[w, r]
        for c in range(columns):
            target[c] = source[c]
            sound &= abs(source[c].real) < NODE_ENTRY
    for c in range(columns if sound and not is_saturated else 0):
        sound &= abs(stacked[rows + c, c]) > 1e-4 / NODE_ENTRY
    _read_bonds(guide, walkers, w)
    _read_flips(guide, guide.jastrow, walkers.spins[w], walkers.flip[w])
    _read_flips(guide, guide.importance, walkers.spins[w], walkers.steer[w])
    return sound


@allocating
def flush(table: np.ndarray, work: Scratch) -> None:
    if work.waiting[0]:
        subtract_outer(table, work.pending, work.waiting[0])
        work.waiting[0] = 0


@inner
def has_drifted(guide: Guide, walkers: Walkers, w: int, work: Scratch) -> bool:
    """Check a flushed table, which should map the probe's occupied rows onto its empty ones."""
    table, probed, rows = walkers.table[w], work.probed, walkers.table.shape[1]
    for s in range(len(guide.probe)):
        swap, q = int(not guide.paired and walkers.spins[w, s] > 0), guide.images[s, 0]
        probed[walkers.legs[w, 0, q]], probed[walkers.legs[w, 1, q]] = (
            guide.probe[s, swap],
            guide.probe[s, 1 - swap],
        )
    occupied, residual = probed[rows:], 0.0
    for n in range(CHECKED_ROWS if rows else 0):
        r = n * (rows - 1) // (CHECKED_ROWS - 1)
        row, miss = table[r], probed[r]
        for c in range(len(row)):
            miss -= row[c] * occupied[c]
        residual += miss.real**2 + miss.imag**2
    drift = np.sqrt(residual / CHECKED_ROWS)  # of one entry, as the occupied half of the probe has norm one
    walkers.drift[w] = max(walkers.drift[w], drift)
    walkers.spoiled[w] += not drift < SPOILED_DRIFT
    return not drift < TOLERATED_DRIFT


@inner
def bring_up_to_date(guide: Guide, walkers: Walkers, w: int, work: Scratch) -> None:
    """Flush a table before it is read, and check it: `exchange` does so only when its queue is full."""
    flush(walkers.table[w], work)
    if has_drifted(guide, walkers, w, work) and not rebuild_walker(guide, walkers, w):
        walkers.spoiled[w] += 1


@disjoint
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for n in range(len(target)):
        target[n] = source[n]


@disjoint
def _subtract_mixed(
    new0: np.ndarray, new1: np.ndarray, old0: np.ndarray, old1: np.ndarray, mixing: Mixing
) -> None:
    a, b, c, d = mixing
    for n in range(len(new0)):
        new0[n] -= a * old0[n] + b * old1[n]
        new1[n] -= c * old0[n] + d * old1[n]


@disjoint
def _take_columns(
    table: np.ndarray, left: np.uint64, right: np.uint64, x0: np.ndarray, x1: np.ndarray
) -> None:
    for r in range(len(table)):
        x0[r], x1[r] = table[r, left], table[r, right]
        table[r, left] = table[r, right] = 0


@disjoint
def _mix(first: np.ndarray, second: np.ndarray, mixing: Mixing) -> None:
    a, b, c, d = mixing
    for n in range(len(first)):
        first[n], second[n] = a * first[n] + b * second[n], c * first[n] + d * second[n]


@inner
def _catch_up(pending: np.ndarray, count: int, start: int, stop: int, leg0: int, leg1: int) -> None:
    """Apply the waiting updates to the two new vectors, on the legs from `start` to `stop`."""
    new0, new1 = pending[count, start:stop], pending[count + 1, start:stop]
    for k in range(0, count, 2):
        mixing = pending[k, leg0], pending[k + 1, leg0], pending[k, leg1], pending[k + 1, leg1]
        _subtract_mixed(new0, new1, pending[k, start:stop], pending[k + 1, start:stop], mixing)


@inner
def queue_pivot(
    table: np.ndarray, work: Scratch, r0: np.int64, r1: np.int64, c0: np.int64, c1: np.int64
) -> complex:
    """Queue the update that swaps the row legs r0, r1 with the column legs c0, c1. Returns its ratio.

    With those rows and columns cleared, the whole new table is W - X.T @ Y.
    """
    rows, columns = table.shape
    pending, count = work.pending, work.waiting[0]
    x0, x1 = pending[count, :rows], pending[count + 1, :rows]
    y0, y1 = pending[count, rows:], pending[count + 1, rows:]
    row0, row1 = table[r0], table[r1]
    _copy(row0, y0)
    _copy(row1, y1)
    left, right = np.uint64(c0 - rows), np.uint64(c1 - rows)
    _take_columns(table, left, right, x0, x1)
    for row in (row0, row1):
        for c in range(columns):
            row[c] = 0
    _catch_up(pending, count, np.int64(0), rows, c0, c1)
    _catch_up(pending, count, rows, rows + columns, r0, r1)
    for k in range(count):
        pending[k, r0] = pending[k, r1] = pending[k, c0] = pending[k, c1] = 0

    determinant = x0[r0] * x1[r1] - x1[r0] * x0[r1]
    inverse = x1[r1] / determinant, -x1[r0] / determinant, -x0[r1] / determinant, x0[r0] / determinant
    x0[r0], x1[r0], x0[r1], x1[r1] = 1, 0, 0, 1
    y0[left], y1[left], y0[right], y1[right] = -1, 0, 0, -1
    _mix(y0, y1, inverse)
    work.waiting[0] += 2
    return determinant


@inner
def _copy_row(rows: np.ndarray, source: int, target: int) -> None:
    _copy(rows[source], rows[target])


@allocating
def copy_walker(walkers: Walkers, source: int, target: int) -> None:
    n = len(walkers.spins)
    _copy_row(walkers.spins, source, target)
    _copy_row(walkers.table.reshape(n, -1), source, target)
    _copy_row(walkers.legs.reshape(n, -1), source, target)
    _copy_row(walkers.blocks.reshape(n, -1), source, target)
    _copy_row(walkers.onsite, source, target)
    _copy_row(walkers.flip, source, target)
    _copy_row(walkers.steer, source, target)


@kernel
def rebuild(guide: Guide, walkers: Walkers, chosen: np.ndarray) -> bool:
    """Compute all that the `chosen` walkers carry from their spins. False if one sits on a node."""
    sound = True
    for w in chosen:
        sound &= rebuild_walker(guide, walkers, w)
    return sound
