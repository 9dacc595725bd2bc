"""Periodic chains, triangular and square clusters, and tables that map their bonds to amplitudes."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from frozendict import frozendict
from numpy.typing import ArrayLike

from . import checks

Vector = tuple[int, int]

PRIMITIVE = np.array([[1.0, 0.0], [0.5, np.sqrt(3) / 2]])  # rows τ1, τ2 of the paper's lattice
RECIPROCAL = 2 * np.pi * np.linalg.inv(PRIMITIVE).T  # rows g1, g2
Amplitudes = Mapping[Any, float]


class Geometry(NamedTuple):
    """A Bravais lattice with τ1 along x. Of ±m, its vectors list the one in the upper half plane."""

    primitive: np.ndarray  # rows τ1, τ2
    mirror: np.ndarray  # rows: their images under y → −y, in units of τ1 and τ2
    first: tuple[Vector, ...]  # neighbours, with τ1 first
    second: tuple[Vector, ...]


GEOMETRIES = {
    "triangular": Geometry(
        PRIMITIVE, np.array([[1, 0], [1, -1]]), ((1, 0), (0, 1), (-1, 1)), ((1, 1), (-1, 2), (-2, 1))
    ),
    "square": Geometry(np.eye(2), np.array([[1, 0], [0, -1]]), ((1, 0), (0, 1)), ((1, 1), (-1, 1))),
}


@dataclass(frozen=True)
class Lattice:
    """Sites r1 τ1 + r2 τ2 of an l1 × l2 parallelogram, numbered r1 l2 + r2. A chain has l2 = 1.

    With `twist` = (a1, a2), a spin that is carried once across the cluster along τ1 or τ2 has turned
    anticlockwise about z by that angle. Whole turns are dropped.
    """

    l1: int
    l2: int
    geometry: str = "triangular"
    twist: tuple[float, float] = (0.0, 0.0)

    def __post_init__(self) -> None:
        object.__setattr__(self, "l1", checks.count("l1", self.l1, 2))
        object.__setattr__(self, "l2", checks.count("l2", self.l2))
        checks.choice("geometry", self.geometry, GEOMETRIES)
        object.__setattr__(self, "twist", _checked_twist(self.twist, self.is_chain))

    @classmethod
    def chain(cls, length: int, *, twist: float | tuple[float, float] = 0.0) -> "Lattice":
        """A ring of `length` sites (Sec. III B)."""
        return cls(checks.count("length", length, 2), 1, twist=twist)  # type: ignore[arg-type]

    @classmethod
    def triangular(cls, l1: int, l2: int, *, twist: tuple[float, float] = (0.0, 0.0)) -> "Lattice":
        """`l2` chains of `l1` sites, periodic along τ1 = (1, 0) and τ2 = (1/2, √3/2) (Fig. 1)."""
        return cls(l1, checks.count("l2", l2, 2), twist=twist)

    @classmethod
    def square(cls, l1: int, l2: int, *, twist: tuple[float, float] = (0.0, 0.0)) -> "Lattice":
        """`l2` chains of `l1` sites, periodic along τ1 = (1, 0) and τ2 = (0, 1)."""
        return cls(l1, checks.count("l2", l2, 2), "square", twist)

    def __str__(self) -> str:
        twist = " with the twist ({:.4g}, {:.4g})".format(*self.twist) if self.is_twisted else ""
        if self.is_chain:
            return f"ring of {self.l1}{twist}"
        return f"{self.l1}×{self.l2}" + (" square" if self.geometry == "square" else "") + twist

    @property
    def is_chain(self) -> bool:
        return self.l2 == 1

    @property
    def is_twisted(self) -> bool:
        return any(self.twist)

    def frame_angle(self, coordinates: ArrayLike) -> np.ndarray:
        """The twist, spread evenly, at (..., 2) coordinates. In a frame that turns so, spins are periodic."""
        return np.asarray(coordinates) @ np.divide(self.twist, self.shape)

    @property
    def shape(self) -> tuple[int, int]:
        return self.l1, self.l2

    @property
    def sites(self) -> int:
        """The paper's L."""
        return self.l1 * self.l2

    @property
    def primitive(self) -> np.ndarray:
        """Rows τ1 and τ2."""
        return GEOMETRIES[self.geometry].primitive

    @property
    def reciprocal(self) -> np.ndarray:
        """Rows g1 and g2."""
        return 2 * np.pi * np.linalg.inv(self.primitive).T

    @property
    def mirror(self) -> np.ndarray:
        """y → −y takes the coordinates r to r @ mirror."""
        return GEOMETRIES[self.geometry].mirror

    @property
    def directions(self) -> tuple[Vector, ...]:
        """The nearest-neighbour bonds that leave each site: along the chain first, then between chains."""
        return ((1, 0),) if self.is_chain else GEOMETRIES[self.geometry].first

    @property
    def second_directions(self) -> tuple[Vector, ...]:
        return ((2, 0),) if self.is_chain else GEOMETRIES[self.geometry].second

    @property
    def coordinates(self) -> np.ndarray:
        """(L, 2): r1 and r2 of each site."""
        return np.indices(self.shape).reshape(2, -1).T

    @property
    def positions(self) -> np.ndarray:
        """(L, 2): x and y of each site."""
        return self.coordinates @ self.primitive

    @property
    def momenta(self) -> np.ndarray:
        """(l1, l2, 2): k_x and k_y of k = n1 g1/l1 + n2 g2/l2."""
        return self.wavevectors(self.coordinates).reshape(*self.shape, 2)

    def wavevectors(self, n: np.ndarray) -> np.ndarray:
        """(..., 2): k_x and k_y at any (..., 2) integers (n1, n2)."""
        return n / self.shape @ self.reciprocal

    def path(self, corners: Sequence[tuple[float, float]]) -> list[Vector]:
        """The cluster's momenta (n1, n2) on the straight lines through `corners`, each given as (k_x, k_y).

        They are not folded into one zone. A line that meets fewer than two of them takes the nearest ones.
        A ring ignores k_y.
        """
        if (
            not isinstance(corners, Sequence | np.ndarray)
            or len(corners) < 2
            or {*map(np.shape, corners)} != {(2,)}
        ):
            raise ValueError(f"corners={corners!r} is no path. Give two or more pairs (k_x, k_y).")
        k = np.array([[checks.finite("corners", one) for one in corner] for corner in corners])
        n = k @ self.primitive.T * self.shape / (2 * np.pi) * (1, not self.is_chain)
        momenta: list[Vector] = []
        for start, end in itertools.pairwise(n):
            # One candidate wherever the coordinate that changes faster is whole.
            fast, slack = abs(end - start).argmax(), 0.02  # corners may be rounded
            sense = 1 if end[fast] >= start[fast] else -1
            whole = sense * np.arange(np.ceil(sense * start[fast] - slack), sense * end[fast] + slack)
            line = start + np.outer((whole - start[fast]) / (end[fast] - start[fast] or 1), end - start)
            met = line[abs(line - line.round()).max(axis=1, initial=0) < slack]
            chosen = met if len(met) > 1 else np.vstack([start, line, end])
            momenta += [(int(n1), int(n2)) for n1, n2 in np.floor(chosen + 0.5 - 1e-9)]
        return [momentum for momentum, _ in itertools.groupby(momenta)]

    @property
    def bonds(self) -> np.ndarray:
        """(directions, L, 2): the two sites of each nearest-neighbour bond."""
        return self.bonds_along(self.directions)

    def bonds_along(self, vectors: tuple[Vector, ...]) -> np.ndarray:
        start = np.arange(self.sites)
        return np.array([np.stack([start, self.index(self.coordinates + m)], 1) for m in vectors])

    def index(self, coordinates: np.ndarray) -> np.ndarray:
        """The sites at (..., 2) coordinates, wrapped into the cluster."""
        return coordinates[..., 0] % self.l1 * self.l2 + coordinates[..., 1] % self.l2

    def between_sites(self, function: np.ndarray) -> np.ndarray:
        """(L, L): an (l1, l2) function of the displacement, at r_i − r_j."""
        r = self.coordinates
        return function.ravel()[self.index(r[:, None] - r)]

    def images(self, vector: Vector, mirror: bool = True) -> tuple[Vector, ...]:
        """All that a table's key stands for: of ±vector and their mirror images, those in the upper half."""
        return images(vector, self.geometry) if mirror else (upwards(vector),)


def within_a_turn(angle: float) -> float:
    """The same direction, between −π and π."""
    reduced = math.remainder(angle, 2 * math.pi)
    return reduced if abs(reduced) > 1e-9 else 0.0


def _checked_twist(twist: Any, is_chain: bool) -> tuple[float, float]:
    angles = (twist, 0.0) if is_chain and np.ndim(twist) == 0 else twist
    if np.shape(angles) != (2,):
        raise ValueError(f"twist={twist!r} is no pair. Give one angle for each side, as in (0.5, 0).")
    first, second = (within_a_turn(checks.finite("twist", angle)) for angle in angles)
    if is_chain and second:
        raise ValueError(f"twist={twist!r} turns a second side, and a ring has none. Give one angle.")
    return first, second


def upwards(vector: Vector) -> Vector:
    """Of ±vector, the one in the upper half plane."""
    a, b = vector
    return (a, b) if (b, a) > (0, 0) else (-a, -b)


def images(vector: Vector, geometry: str = "triangular") -> tuple[Vector, ...]:
    """The C2v images of a vector that lie in the upper half plane."""
    a, b = (vector @ GEOMETRIES[geometry].mirror).tolist()
    return tuple(sorted({upwards(vector), upwards((a, b))}, reverse=True))


def parameter_name(table: str, key: tuple[int, ...]) -> str:
    return f"{table}({','.join(map(str, key))})"


def checked_amplitudes(table: str, entries: object, lattice: Lattice, *, mirror: bool = True) -> Amplitudes:
    """The `entries` of the field named `table`: sorted, frozen, and with each bond given once."""
    example = (0, 1, 0) if table == "cell_pairing" else (1, 0)
    if not isinstance(entries, Mapping):
        raise ValueError(f"{table}={entries!r} is no dictionary. Write it as {{{example}: 1.0}}.")
    relation = "mirror images" if mirror else "opposite"
    checked: dict[tuple, float] = {}
    key_of_images: dict[tuple, tuple] = {}
    for given, value in entries.items():
        whole = isinstance(given, tuple) and all(isinstance(n, int | np.integer) for n in given)
        if not whole or len(given) != len(example) or not any(given[-2:]):
            raise ValueError(f"The key {given!r} of {table} is no bond. Use integers as in {example}.")
        key = tuple(map(int, given))
        if lattice.is_chain and key[-1]:
            raise ValueError(f"The key {key} of {table} leaves the chain. Use keys of the form (n, 0).")
        if len(key) == 2:
            first = key_of_images.setdefault(lattice.images(key, mirror), key)
            if first != key:
                raise ValueError(
                    f"The keys {first} and {key} of {table} are {relation}, and each stands for both. "
                    "Keep one."
                )
        checked[key] = checks.finite(parameter_name(table, key), value)
    return frozendict(sorted(checked.items()))
