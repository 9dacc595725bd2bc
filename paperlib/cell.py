"""The cell that a lattice repeats, and the bonds that leave it.

A bond's *key* (a, b, m1, m2) joins the site a of a cell to the site b of the cell m1 τ1 + m2 τ2 away. If a
cell has one site, the key is just (m1, m2).
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from . import checks

Key = tuple[int, ...]
Geometry = str | tuple[tuple[float, float], ...]  # a name, or τ1 and τ2 and then the position of each site

ALIKE = 1e-3  # lengths and angles that are closer count as equal, so that √3 may be typed as 1.732
_HALF_ROOT = math.sqrt(3) / 2
GEOMETRIES = {
    "triangular": ((1, 0), (0.5, _HALF_ROOT), (0, 0)),
    "square": ((1, 0), (0, 1), (0, 0)),
    "ladder": ((1, 0), (0, 2), (0, 0), (0, 1)),
    "honeycomb": ((2 * _HALF_ROOT, 0), (_HALF_ROOT, 1.5), (0, 0), (_HALF_ROOT, 0.5)),
    "kagome": ((2, 0), (1, 2 * _HALF_ROOT), (0, 0), (1, 0), (0.5, _HALF_ROOT)),
}
# The images of τ1 and τ2 under y → −y, on the lattices where a key stands for its mirror image too.
MIRRORS: dict[Geometry, tuple] = {"triangular": ((1, 0), (1, -1)), "square": ((1, 0), (0, -1))}


def ends(keys: Iterable[Key]) -> np.ndarray:
    """(keys, 4): a, b, m1 and m2."""
    return np.array([(0, 0, *key)[-4:] for key in keys], int).reshape(-1, 4)


def upwards(key: Key) -> Key:
    """Of a bond's two keys, one from each end, that which leads to a later cell or site."""
    return max(key, (*key[-3::-1], -key[-2], -key[-1]), key=lambda one: one[::-1])


@dataclass(frozen=True, eq=False)
class Cell:
    primitive: np.ndarray  # rows τ1 and τ2
    offsets: np.ndarray  # (n, 2) where its sites lie, in units of those
    mirror: np.ndarray  # takes the coordinates r to r @ mirror; the unit matrix, if keys ignore mirrors
    is_line: bool  # it repeats along τ1 alone

    def key(self, bond: Iterable[int]) -> Key:
        return tuple(map(int, bond))[0 if len(self.offsets) > 1 else -2 :]

    def steps(self, bonds: np.ndarray) -> np.ndarray:
        """(..., 2): the vectors of (..., 4) bonds, in units of τ1 and τ2."""
        return bonds[..., 2:] + self.offsets[bonds[..., 1]] - self.offsets[bonds[..., 0]]

    def bonds_within(self, reach: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The (k, 4) bonds over up to `reach` cells from both ends, their shells, and their angles to τ1.

        A *shell* holds the bonds of one length. They are sorted by shell, and then by angle.
        """
        sites, across = len(self.offsets), 0 if self.is_line else reach
        bonds = np.mgrid[:sites, :sites, -reach : reach + 1, -across : across + 1].reshape(4, -1).T
        bonds = bonds[(bonds[:, 0] != bonds[:, 1]) | bonds[:, 2:].any(1)]
        vectors = self.steps(bonds) @ self.primitive @ (1, 1j) / (self.primitive[0] @ (1, 1j))
        lengths, angles = np.sort(np.abs(vectors)), (np.angle(vectors) + ALIKE) % (2 * np.pi)
        shortest = lengths[np.diff(lengths, prepend=-np.inf) > ALIKE * lengths[0]]
        shells = np.searchsorted(shortest, np.abs(vectors), "right") - 1
        order = np.lexsort((angles, shells))
        return bonds[order], shells[order], angles[order] - ALIKE

    @cached_property
    def nearby(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`bonds_within` a reach that holds the first few shells whole."""
        skew = np.linalg.norm(self.primitive, axis=1).min() * np.linalg.norm(np.linalg.inv(self.primitive), 2)
        return self.bonds_within(4 + math.ceil(2 * skew + np.ptp(self.offsets, axis=0).max()))

    def shell(self, number: int) -> tuple[Key, ...]:
        """The nearest neighbours are number 0."""
        bonds, shells, angles = self.nearby
        return tuple(upwards(self.key(bond)) for bond in bonds[(shells == number) & (angles < np.pi - ALIKE)])

    @cached_property
    def links(self) -> tuple[Key, ...]:
        """The fewest shells that connect all sites. A walk must move along these, whatever H couples."""
        shape = len(self.offsets), 6, 1 if self.is_line else 6
        sites, links, number = np.arange(math.prod(shape)).reshape(shape), self.shell(0), 0
        while True:
            graph = np.zeros((sites.size,) * 2)
            for a, b, m1, m2 in ends(links):
                graph[np.roll(sites[a], (m1, m2), (0, 1)), sites[b]] = 1
            if connected_components(graph)[0] == 1:
                return links
            number += 1
            links += self.shell(number)

    @cached_property
    def zones(self) -> tuple[int, ...]:
        """After how many reciprocal vectors S(q) repeats along g1 and g2, or zero if that takes over four."""
        turns = np.arange(1, 5)[:, None, None] * (self.offsets - self.offsets[0])
        is_whole = np.all(np.abs(turns - turns.round()) < 4 * ALIKE, axis=1)
        return tuple(((1 + is_whole.argmax(0)) * is_whole.any(0)).tolist())


@cache
def cell_of(geometry: Geometry, is_line: bool = False) -> Cell:
    rows = np.array(GEOMETRIES[geometry] if isinstance(geometry, str) else geometry, float)
    mirror = np.array(MIRRORS.get(geometry, ((1, 0), (0, 1))))
    return Cell(rows[:2], rows[2:] @ np.linalg.inv(rows[:2]), mirror, is_line)


def checked_geometry(primitive: Any, offsets: Any, is_line: bool) -> Geometry:
    rows: list[Any] = []
    for name, given, example in (
        ("primitive", primitive, "[(1, 0), (0, 1)]"),
        ("offsets", offsets, "[(0, 0)]"),
    ):
        shape = np.array(given, object).shape
        if shape[1:] != (2,) or not 0 < shape[0] <= 64 or (name == "primitive" and shape[0] != 2):
            raise ValueError(f"{name}={given!r} will not do. List up to 64 vectors (x, y), as in {example}.")
        rows += [tuple(checks.finite(name, one) for one in row) for row in given]
    if not np.linalg.cond(rows[:2]) < 50:
        raise ValueError(
            f"primitive={primitive!r} spans no plane, or nearly none. Give the two shortest vectors that "
            "repeat the lattice."
        )
    places = cell_of(tuple(rows), is_line).offsets
    if np.ptp(places, axis=0).max() > 10:
        raise ValueError(f"offsets={offsets!r} lie many cells apart. Give the sites of one cell.")
    apart = places[:, None] - places
    coincide = np.triu(np.all(np.abs(apart - apart.round() * (1, not is_line)) < ALIKE, axis=-1), 1)
    for a, b in np.argwhere(coincide):
        raise ValueError(f"The sites {a} and {b} of offsets coincide once the cell is repeated. Drop one.")
    return tuple(rows)
