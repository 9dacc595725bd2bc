"""The configurations of a small cluster, as bits, and how exchanges connect them."""

import numpy as np

from .compiling import kernel


@kernel
def explore(
    start: int, permutations: np.ndarray, flip: int, bonds: np.ndarray, capacity: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """All classes of configurations that exchanges reach from the class whose least member is `start`.

    A class is an orbit under the (sites, G) `permutations`, each with and without flipping the bits of
    `flip`. Returns each class's least member, its size, and the class that each bond's exchange leads to.
    """
    sites, group = permutations.shape
    bits = 1 << permutations
    states, sizes = np.empty(capacity, np.int64), np.empty(capacity, np.int32)
    partners = np.empty((capacity, len(bonds)), np.uint32)
    slots = np.full((2 * capacity, 2), -1)  # a hash table from least member to number
    images, least = np.empty(group, np.int64), np.empty(len(bonds), np.int64)
    states[0], found = start, 1
    slots[start * 0x9E3779B1 % len(slots), 0], slots[start * 0x9E3779B1 % len(slots), 1] = start, 0

    n = 0
    while n < found:
        state = states[n]
        images[:] = 0
        for s in range(sites):
            if state >> s & 1:
                moved = bits[s]
                for g in range(group):
                    images[g] |= moved[g]
        fixed = 0
        for g in range(group):
            fixed += (images[g] == state) + (images[g] ^ flip == state)
        sizes[n] = 2 * group // fixed

        for b in range(len(bonds)):
            least[b] = state
            if (state >> bonds[b, 0] ^ state >> bonds[b, 1]) & 1:
                one, two, smallest = bits[bonds[b, 0]], bits[bonds[b, 1]], 1 << 62
                for g in range(group):
                    image = images[g] ^ one[g] ^ two[g]
                    smallest = min(smallest, min(image, image ^ flip))
                least[b] = smallest
        for b in range(len(bonds)):
            if least[b] == state:
                partners[n, b] = n
                continue
            slot = least[b] * 0x9E3779B1 % len(slots)
            while slots[slot, 0] != least[b] and slots[slot, 0] >= 0:
                slot = (slot + 1) % len(slots)
            if slots[slot, 0] < 0:
                slots[slot, 0], slots[slot, 1], states[found] = least[b], found, least[b]
                found += 1
            partners[n, b] = slots[slot, 1]
        n += 1
    return states[:found], sizes[:found], partners[:found]


@kernel
def apply_exchanges(
    states: np.ndarray, partners: np.ndarray, bonds: np.ndarray, elements: np.ndarray, psi: np.ndarray
) -> np.ndarray:
    """Σ over bonds of element × ψ after the exchange. The (bonds, 2, 2) `elements` depend on its two bits."""
    result = np.empty_like(psi)
    for n in range(len(psi)):
        total, row, state = 0.0 * psi[n], partners[n], states[n]
        for b in range(len(bonds)):
            total += elements[b, state >> bonds[b, 0] & 1, state >> bonds[b, 1] & 1] * psi[row[b]]
        result[n] = total
    return result
