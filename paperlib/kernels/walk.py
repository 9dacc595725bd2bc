"""One step of the random walk that VMC, SR and GFMC share. `docs/methods.md` derives it.

While updates wait for the table, each bond's own 2x2 block of it is kept current. Every ratio is therefore
known at every step, and the walk needs no rejections.
"""

import numpy as np

from .compiling import disjoint, inner, kernel
from .table import VECTOR, Factor, Guide, Scratch, Walkers, flush, has_drifted, queue_pivot, rebuild_walker

NODE_RATIO = 1e-5  # a smaller ratio is rounding noise on a node
SAFE_PIVOT = 1e3  # a pivot beyond this, or its inverse, costs float32 too many digits


@inner
def uniform(stream: np.ndarray) -> float:
    """SplitMix64 (Steele, Lea and Flood 2014). One word of state makes a stream per walker free."""
    stream[0] += np.uint64(0x9E3779B97F4A7C15)
    z = stream[0]
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return ((z ^ (z >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@inner
def _clear_bonds(guide: Guide, walkers: Walkers, w: int, s: int) -> None:
    """Clear the blocks that hold a leg of the site s, as the table's rows and columns were."""
    for d in range(len(guide.ends)):
        for end in range(2):
            for entry in range(4):
                walkers.blocks[w, d, entry, guide.touching[s, d, end]] = 0
    for image in range(4):
        walkers.onsite[w, guide.images[s, image]] = 0


@disjoint
def _subtract_products(entries: np.ndarray, one: np.ndarray, start: int, other: np.ndarray, end: int) -> None:
    x0, x1, y0, y1 = one[0, start:], one[1, start:], other[0, end:], other[1, end:]
    for p in range(len(entries)):
        entries[p] -= x0[p] * y0[p] + x1[p] * y1[p]


@inner
def _update_blocks(guide: Guide, walkers: Walkers, w: int, work: Scratch) -> None:
    """Give the bonds' blocks the update that the table is still waiting for."""
    first, second = work.pending[work.waiting[0] - 2], work.pending[work.waiting[0] - 1]
    spread = work.spread
    for a in range(2):
        legs, spread0, spread1 = walkers.legs[w, a], spread[a, 0], spread[a, 1]
        for q in range(len(legs)):
            leg = legs[q]
            spread0[q], spread1[q] = first[leg], second[leg]
    for d in range(len(guide.ends)):
        start, end = guide.ends[d, 0], guide.ends[d, 1]
        for entry in range(4) if guide.paired else range(1, 3):  # W joins no two rows and no two columns
            _subtract_products(walkers.blocks[w, d, entry], spread[entry // 2], start, spread[entry % 2], end)
    if not guide.paired:
        _subtract_products(walkers.onsite[w], spread[0], np.int64(0), spread[1], np.int64(0))


@inner
def _update_flips(guide: Guide, factor: Factor, flip: np.ndarray, up: int, down: int) -> None:
    if len(factor.rows):
        lowered, raised = factor.rows[guide.row_start[up] :], factor.rows[guide.row_start[down] :]
        for q in range(len(flip)):
            one, two = lowered[q], raised[q]
            flip[q] *= (one if flip[q] > 0 else two) / (two if flip[q] > 0 else one)
    for s in (up, down):
        flipped = -1 / flip[guide.images[s, 0]]
        for image in range(4):
            flip[guide.images[s, image]] = flipped


@inner
def exchange(guide: Guide, walkers: Walkers, w: int, work: Scratch, d: int, p: int) -> None:
    """Exchange the two spins of bond (d, p)."""
    spins, legs, table = walkers.spins[w], walkers.legs[w], walkers.table[w]
    up, down = guide.site[p + guide.ends[d, 0]], guide.site[p + guide.ends[d, 1]]
    if spins[up] < 0:
        up, down = down, up
    spins[up], spins[down] = -1, 1
    i, j = guide.images[up, 0], guide.images[down, 0]
    up0, up1 = np.int64(legs[0, i]), np.int64(legs[1, i])
    down0, down1 = np.int64(legs[0, j]), np.int64(legs[1, j])
    if guide.paired:
        pivot = queue_pivot(table, work, down0, down1, up0, up1)
        for image in range(4):
            i, j = guide.images[up, image], guide.images[down, image]
            legs[0, i], legs[1, i], legs[0, j], legs[1, j] = down0, down1, up0, up1
    else:
        pivot = queue_pivot(table, work, up0, down0, up1, down1)

    is_sound = 1 / SAFE_PIVOT < abs(pivot) < SAFE_PIVOT
    if is_sound:
        _clear_bonds(guide, walkers, w, up)
        _clear_bonds(guide, walkers, w, down)
        _update_blocks(guide, walkers, w, work)
        _update_flips(guide, guide.jastrow, walkers.flip[w], up, down)
        _update_flips(guide, guide.importance, walkers.steer[w], up, down)
        if work.waiting[0] == len(work.pending):
            flush(table, work)
            is_sound = not has_drifted(guide, walkers, w, work)
    if not is_sound:
        work.waiting[0] = 0
        for _ in range(2):
            if rebuild_walker(guide, walkers, w):
                return
            spins[up], spins[down] = 1, -1  # rounding let the walker step onto a node
        walkers.spoiled[w] += 1


@inner
def _minor(guide: Guide, walkers: Walkers, w: int, d: int) -> tuple[np.ndarray, ...]:
    """Entries a, b, c, e of W along the bonds of one direction. An exchange's determinant is a e − b c."""
    blocks = walkers.blocks[w, d]
    if guide.paired:
        return blocks[0], blocks[1], blocks[2], blocks[3]
    return walkers.onsite[w, guide.ends[d, 0] :], blocks[1], blocks[2], walkers.onsite[w, guide.ends[d, 1] :]


@inner
def local_energy(guide: Guide, walkers: Walkers, w: int, work: Scratch) -> complex:
    """The total local energy. Fills `work.ratio`, `work.size` and `work.sums`.

    A bond adds T r / 2 for its ratio r, and `work.ratio` gets Re(T r) / Re T. That is r if both are real.
    """
    real = work.ratio.dtype.type
    zero, one, node = real(0), real(1), real(NODE_RATIO)
    energy = 0.0j
    for d in range(len(guide.ends)):
        a, b, c, e = _minor(guide, walkers, w, d)
        ratio, size, across = work.ratio[d], work.size[d], guide.jastrow.across[d]
        flip0, flip1 = walkers.flip[w, guide.ends[d, 0] :], walkers.flip[w, guide.ends[d, 1] :]
        negative = positive = imaginary = antiparallel = zero
        if_up = real(guide.tangent[d])
        for p in range(len(ratio)):
            factor = -flip0[p] * flip1[p] * across[p]
            determinant = a[p] * e[p] - b[p] * c[p]
            # Masks, not branches: LLVM would turn those into masked stores, which are slow.
            allowed = real(factor > zero)
            tangent = if_up if flip0[p] > zero else -if_up  # the opposite exchange has the conjugate T
            r = allowed * factor * (determinant.real - tangent * determinant.imag)
            least = node * min(factor, one)  # a small Jastrow ratio is no noise
            if np.iscomplexobj(walkers.table):
                modulus = allowed * factor * np.sqrt(determinant.real**2 + determinant.imag**2)
                size[p] = modulus * real(modulus > least)
                least *= real(modulus <= least)  # nor is the small real part of a larger ratio
            below, above = r * real(r < -least), r * real(r > least)
            ratio[p] = below + above
            if not np.iscomplexobj(walkers.table):
                size[p] = above - below
            negative -= below
            positive += above
            antiparallel += allowed
            imaginary += allowed * factor * (determinant.imag + tangent * determinant.real)
        work.sums[d, 0], work.sums[d, 1] = negative, positive
        energy += guide.longitudinal[d] * (0.25 * guide.cells - 0.5 * antiparallel)
        energy += guide.transverse[d].real * complex(0.5 * positive - 0.5 * negative, 0.5 * imaginary)
    return energy


@inner
def set_rates(walkers: Walkers, work: Scratch, is_flat: bool) -> float:
    """Turn the ratios of `local_energy` into the rates of a walk on |ψ|², and return their total.

    A complex state needs their moduli, as real parts alone would never make a quarter turn. With the roots of
    the moduli, a *flat* walk samples |ψ|.
    """
    for d in range(len(work.ratio) if is_flat or np.iscomplexobj(walkers.table) else 0):
        ratio, size, total = work.ratio[d], work.size[d], work.ratio.dtype.type(0)
        for p in range(len(ratio)):
            ratio[p] = np.sqrt(size[p]) if is_flat else size[p]
            total += ratio[p]
        work.sums[d, 0], work.sums[d, 1] = 0, total
    return escape_rate(work)


@inner
def allowed_kind(guide: Guide, d: int) -> int:
    """The column of `work.sums` that H_eff keeps: negative ratios, or positive on a ferromagnetic bond."""
    return int(guide.transverse[d].real < 0)


@inner
def steer(guide: Guide, walkers: Walkers, w: int, work: Scratch) -> None:
    """Keep the ratios that lower the local energy, and multiply them by the importance function's."""
    real = work.ratio.dtype.type
    for d in range(len(guide.ends)):
        ratio, across = work.ratio[d], guide.importance.across[d]
        first, second = walkers.steer[w, guide.ends[d, 0] :], walkers.steer[w, guide.ends[d, 1] :]
        kind = allowed_kind(guide, d)
        sign, total = real(2 * kind - 1), real(0)
        for p in range(len(ratio)):
            steered = -ratio[p] * real(sign * ratio[p] > real(0)) * first[p] * second[p] * across[p]
            ratio[p] = steered
            total += steered
        work.sums[d, kind] = sign * total


@inner
def flatten(work: Scratch) -> None:
    """Divide the ratios by the roots of their moduli. Walkers then reach places where the guide is tiny."""
    for d in range(len(work.ratio)):
        ratio, size = work.ratio[d], work.size[d]
        work.sums[d, 0] = work.sums[d, 1] = 0
        for p in range(len(ratio)):
            ratio[p] = ratio[p] / np.sqrt(size[p]) if size[p] else 0
            work.sums[d, int(ratio[p] > 0)] += abs(ratio[p])


@inner
def escape_rate(work: Scratch) -> float:
    """It is NaN if a spoiled table has overflowed, so that no bond is drawn."""
    total = 0.0
    for d in range(len(work.sums)):
        total += work.rates[d, 0] * work.sums[d, 0] + work.rates[d, 1] * work.sums[d, 1]
    return total if total < np.inf else np.nan


@inner
def choose_bond(work: Scratch, escape: float) -> tuple[int, int]:
    """Draw a bond in proportion to its rate: first a direction and a sign, then a bond among those."""
    real = work.ratio.dtype.type
    while True:  # again only if rounding carried the draw past the last bond
        target = uniform(work.stream) * escape
        for n in range(work.sums.size):
            d, kind = n // 2, n % 2
            share = work.rates[d, kind] * work.sums[d, kind]
            if target < share:
                break
            target -= share
        else:
            continue
        target /= work.rates[d, kind]
        ratio, sign, zero = work.ratio[d], real(2 * kind - 1), real(0)
        for start in range(0, len(ratio), VECTOR):
            stretch, share = ratio[start : start + VECTOR], zero
            for p in range(len(stretch)):
                share += sign * stretch[p] * real(sign * stretch[p] > zero)
            if target >= share:
                target -= share
                continue
            for p in range(VECTOR):
                target -= max(sign * stretch[p], zero)
                if target < 0:
                    return d, start + p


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
def add_exchanges(guide: Guide, walkers: Walkers, w: int, balanced: bool, out: np.ndarray) -> None:
    """For each pair of opposite spins, add Re ψ'/ψ to the (a, b, l1, l2) `out` at their pair.

    That ratio has heavy tails. Under |ψ|² an exchange and its reverse contribute equally, so they may share
    their sum in any proportion. `balanced` gives it to the likelier configuration, and no term exceeds 1.
    """
    spins, (_, sublattices, l1, l2) = walkers.spins[w], out.shape
    for up in range(len(spins)):
        a, row, column = up // guide.cells, up // l2 % l1, up % l2
        for line in range(sublattices * l1 if spins[up] > 0 else 0):
            sums = out[a, line // l1, line % l1 - row]
            for r2 in range(l2):
                down = line * l2 + r2
                if spins[down] < 0:
                    ratio = determinant_ratio(guide, walkers, w, up, down)
                    ratio *= factor_ratio(guide, guide.jastrow, walkers.flip[w], up, down)
                    ratio *= factor_ratio(guide, guide.importance, walkers.steer[w], up, down)
                    share = 2 / (1 + ratio.real**2 + ratio.imag**2) if balanced else 1.0
                    sums[r2 - column] += share * ratio.real


@kernel
def mixed_exchanges(guide: Guide, walkers: Walkers, out: np.ndarray, chosen: np.ndarray) -> None:
    """`add_exchanges` for the guide of GFMC, to the `chosen` walkers' rows of the (n, a, b, l1, l2) `out`."""
    for w in chosen:
        add_exchanges(guide, walkers, w, False, out[w])
