"""Periodic clusters of any cell, and tables that map their bonds to amplitudes."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from frozendict import frozendict
from numpy.typing import ArrayLike

from . import checks
from .cell import GEOMETRIES, MIRRORS, Cell, Geometry, Key, cell_of, checked_geometry, ends, upwards

Vector = tuple[int, int]
Twist = tuple[float, float]
Amplitudes = Mapping[Any, float]

PRIMITIVE = cell_of("triangular").primitive  # rows τ1, τ2 of the paper's lattice
RECIPROCAL = 2 * np.pi * np.linalg.inv(PRIMITIVE).T  # rows g1, g2


@dataclass(frozen=True)
class Lattice:
    """The cells r1 τ1 + r2 τ2 of an l1 × l2 parallelogram. Their site a has the number (a l1 + r1) l2 + r2.

    With `twist` = (a1, a2), a spin that is carried once across the cluster along τ1 or τ2 has turned
    anticlockwise about z by that angle. Whole turns are dropped.
    """

    l1: int
    l2: int
    geometry: Geometry = "triangular"
    twist: Twist = (0.0, 0.0)

    def __post_init__(self) -> None:
        object.__setattr__(self, "l1", checks.count("l1", self.l1, 2))
        object.__setattr__(self, "l2", checks.count("l2", self.l2))
        if not isinstance(self.geometry, tuple):
            checks.choice("geometry", self.geometry, GEOMETRIES)
        object.__setattr__(self, "twist", _checked_twist(self.twist, self.l2 == 1))

    @classmethod
    def chain(cls, length: int, *, twist: float | Twist = 0.0) -> "Lattice":
        """A ring of `length` sites (Sec. III B)."""
        return cls(checks.count("length", length, 2), 1, twist=twist)  # type: ignore[arg-type]

    @classmethod
    def triangular(cls, l1: int, l2: int, *, twist: Twist = (0.0, 0.0)) -> "Lattice":
        """`l2` chains of `l1` sites, periodic along τ1 = (1, 0) and τ2 = (1/2, √3/2) (Fig. 1)."""
        return cls(l1, checks.count("l2", l2, 2), twist=twist)

    @classmethod
    def square(cls, l1: int, l2: int, *, twist: Twist = (0.0, 0.0)) -> "Lattice":
        """`l2` chains of `l1` sites, periodic along τ1 = (1, 0) and τ2 = (0, 1)."""
        return cls(l1, checks.count("l2", l2, 2), "square", twist)

    @classmethod
    def ladder(cls, length: int, *, twist: float | Twist = 0.0) -> "Lattice":
        """Two rings of `length` sites, side by side. A cell is a rung, with the sites (0, 0) and (0, 1)."""
        return cls(checks.count("length", length, 2), 1, "ladder", twist)  # type: ignore[arg-type]

    @classmethod
    def honeycomb(cls, l1: int, l2: int, *, twist: Twist = (0.0, 0.0)) -> "Lattice":
        """l1 × l2 cells with the sites (0, 0) and (√3/2, 1/2). They repeat by (√3, 0) and (√3/2, 3/2)."""
        return cls(l1, checks.count("l2", l2, 2), "honeycomb", twist)

    @classmethod
    def kagome(cls, l1: int, l2: int, *, twist: Twist = (0.0, 0.0)) -> "Lattice":
        """l1 × l2 cells with the sites (0, 0), (1, 0) and (1/2, √3/2). They repeat by (2, 0) and (1, √3)."""
        return cls(l1, checks.count("l2", l2, 2), "kagome", twist)

    @classmethod
    def from_cell(
        cls, primitive: ArrayLike, offsets: ArrayLike, shape: Vector, *, twist: Twist = (0.0, 0.0)
    ) -> "Lattice":
        """`shape` = (l1, l2) cells that repeat by the two `primitive` vectors, with sites at the `offsets`.

        All vectors are pairs (x, y). With l2 = 1 the cell repeats along the first vector alone.
        """
        if np.array(shape, object).shape != (2,):
            raise ValueError(f"shape={shape!r} is no pair. Give the numbers of cells, as in (4, 4).")
        return cls(shape[0], shape[1], checked_geometry(primitive, offsets, shape[1] == 1), twist)

    def __str__(self) -> str:
        twist = " with the twist ({:.4g}, {:.4g})".format(*self.twist) if self.is_twisted else ""
        name = self.geometry if isinstance(self.geometry, str) else f"cells of {self.sublattices}"
        if self.is_chain or name == "ladder":
            return f"{'ring' if self.is_chain else name} of {self.l1}{twist}"
        return f"{self.l1}×{self.l2} {name}".removesuffix(" triangular") + twist

    @property
    def cell(self) -> Cell:
        return cell_of(self.geometry, self.l2 == 1)

    @property
    def is_chain(self) -> bool:
        return self.sites == self.l1

    @property
    def is_twisted(self) -> bool:
        return any(self.twist)

    def frame_angle(self, places: ArrayLike) -> np.ndarray:
        """The twist, spread evenly, at (..., 2) `places`. In a frame that turns so, spins are periodic."""
        return np.asarray(places) @ np.divide(self.twist, self.shape)

    @property
    def shape(self) -> tuple[int, int]:
        return self.l1, self.l2

    @property
    def cells(self) -> int:
        return self.l1 * self.l2

    @property
    def sublattices(self) -> int:
        """The sites in a cell."""
        return len(self.cell.offsets)

    @property
    def sites(self) -> int:
        """The paper's L."""
        return self.cells * self.sublattices

    @property
    def pair_shape(self) -> tuple[int, ...]:
        """Of a function of two sites that translations keep: (a, b, r1, r2), or (r1, r2) as keys have it."""
        return self.cell.key((self.sublattices, self.sublattices, *self.shape))

    @property
    def primitive(self) -> np.ndarray:
        """Rows τ1 and τ2."""
        return self.cell.primitive

    @property
    def reciprocal(self) -> np.ndarray:
        """Rows g1 and g2."""
        return 2 * np.pi * np.linalg.inv(self.primitive).T

    @property
    def mirror(self) -> np.ndarray:
        """y → −y takes the coordinates r to r @ mirror, if keys stand for their mirror images."""
        return self.cell.mirror

    @property
    def directions(self) -> tuple[Key, ...]:
        """The keys of the bonds between nearest neighbours, in the order of their angles to τ1."""
        return self.cell.shell(0)

    @property
    def coordinates(self) -> np.ndarray:
        """(L, 2): r1 and r2 of each site's cell."""
        return np.tile(np.indices(self.shape).reshape(2, -1).T, (self.sublattices, 1))

    @property
    def sublattice(self) -> np.ndarray:
        """(L,): each site's a."""
        return np.arange(self.sites) // self.cells

    @property
    def places(self) -> np.ndarray:
        """(L, 2): where each site lies, in units of τ1 and τ2."""
        return self.coordinates + self.cell.offsets[self.sublattice]

    @property
    def positions(self) -> np.ndarray:
        """(L, 2): x and y of each site."""
        return self.places @ self.primitive

    @property
    def zone(self) -> tuple[int, ...]:
        """How many momenta S(q) has along g1 and g2: a period of it, or else two zones each way."""
        return tuple(p * side or 4 * side + 1 for p, side in zip(self.cell.zones, self.shape, strict=True))

    @property
    def numbers(self) -> np.ndarray:
        """n1 and n2 over the `zone`. If that is several Brillouin zones, its second half is negative."""
        n, zone = np.moveaxis(np.indices(self.zone), 0, -1), np.array(self.zone)
        return n - zone * ((zone > self.shape) & (2 * n > zone))

    @property
    def momenta(self) -> np.ndarray:
        """k_x and k_y of k = n1 g1/l1 + n2 g2/l2 over the `zone`, along a last axis."""
        return self.wavevectors(self.numbers)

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
        """(directions, cells, 2): the two sites of each nearest-neighbour bond."""
        return self.bonds_along(self.directions)

    def bonds_along(self, keys: Iterable[Key]) -> np.ndarray:
        """(keys, cells, 2): the two sites of each such bond."""
        r = self.coordinates[: self.cells]
        return np.array([np.stack([self.index(r, a), self.index(r + m, b)], 1) for a, b, *m in ends(keys)])

    def index(self, coordinates: np.ndarray, sublattice: ArrayLike = 0) -> np.ndarray:
        """The sites in the cells at (..., 2) coordinates, wrapped into the cluster."""
        in_plane = coordinates[..., 0] % self.l1 * self.l2 + coordinates[..., 1] % self.l2
        return np.multiply(sublattice, self.cells) + in_plane

    def pair(self, bonds: np.ndarray) -> np.ndarray:
        """(2, ...): where (..., 4) bonds stand in a flat array of `pair_shape`, as seen from either end."""
        a, b, m, n = bonds[..., 0], bonds[..., 1], bonds[..., 2:], self.sublattices
        return np.array([self.index(m, a * n + b), self.index(-m, b * n + a)])

    def between_sites(self, function: np.ndarray) -> np.ndarray:
        """(L, L): a function of `pair_shape`, from the site j to the site i."""
        r, a = self.coordinates, self.sublattice
        return function.ravel()[self.index(r[:, None] - r, a * self.sublattices + a[:, None])]

    def mapped(self, operation: np.ndarray, shift: ArrayLike = 0) -> np.ndarray | None:
        """(L,): where `places` @ operation + shift takes each site, if it maps the cluster onto itself."""
        cells = (self.places @ operation + shift)[:, None] - self.cell.offsets
        is_site = np.abs(cells - cells.round()).max(-1) < 0.01
        if self.sublattices > 1 and self.l2 == 1:  # τ2 then leads to no other cell
            is_site &= np.abs(cells[..., 1]) < 0.01
        if np.any(is_site.sum(1) != 1) or np.any(self.index(np.diag(self.shape) @ operation)):
            return None
        return self.index(cells[is_site].round().astype(int), is_site.argmax(1))

    def images(self, key: Key, mirror: bool = True) -> tuple[Key, ...]:
        """All that a table's key stands for: its bond and any mirror image, each by its `upwards` key."""
        image = (*key[:-2], *(key[-2:] @ self.mirror).tolist()) if mirror else key
        return tuple(sorted({upwards(key), upwards(image)}, reverse=True))


def within_a_turn(angle: float) -> float:
    """The same direction, between −π and π."""
    reduced = math.remainder(angle, 2 * math.pi)
    return reduced if abs(reduced) > 1e-9 else 0.0


def _checked_twist(twist: Any, is_line: bool) -> Twist:
    angles = (twist, 0.0) if is_line and np.ndim(twist) == 0 else twist
    if np.shape(angles) != (2,):
        raise ValueError(f"twist={twist!r} is no pair. Give one angle for each side, as in (0.5, 0).")
    first, second = (within_a_turn(checks.finite("twist", angle)) for angle in angles)
    if is_line and second:
        raise ValueError(f"twist={twist!r} turns a second side, and a ring has none. Give one angle.")
    return first, second


def parameter_name(table: str, key: tuple) -> str:
    return f"{table}({','.join(map(str, key))})"


def _is_bond(key: Key, lattice: Lattice) -> bool:
    a, b, m1, m2 = (0, 0, *key)[-4:]
    return bool(a != b or m1 or m2) and 0 <= min(a, b) <= max(a, b) < lattice.sublattices


def checked_amplitudes(table: str, entries: object, lattice: Lattice, *, mirror: bool = True) -> Amplitudes:
    """The `entries` of the field named `table`: sorted, frozen, and with each bond given once."""
    start = 1 if table == "cell_pairing" else 0  # whose keys begin with r1
    example = (0,) * start + lattice.directions[0]
    if not isinstance(entries, Mapping):
        raise ValueError(f"{table}={entries!r} is no dictionary. Write it as {{{example}: 1.0}}.")
    relation = "mirror images" if mirror and lattice.geometry in MIRRORS else "opposite"
    checked: dict[tuple, float] = {}
    key_of_images: dict[tuple, tuple] = {}
    for given, value in entries.items():
        whole = isinstance(given, tuple) and all(isinstance(n, int | np.integer) for n in given)
        if not whole or len(given) != len(example) or not _is_bond(given[start:], lattice):
            raise ValueError(
                f"The key {given!r} of {table} is no bond of this lattice ({lattice}). Use integers as in "
                f"{example}."
            )
        key = tuple(map(int, given))
        if lattice.l2 == 1 and key[-1]:
            raise ValueError(f"The key {key} of {table} leaves the chain. Use keys that end in 0.")
        if not start:
            first = key_of_images.setdefault(lattice.images(key, mirror), key)
            if first != key:
                raise ValueError(
                    f"The keys {first} and {key} of {table} are {relation}, and each stands for both. "
                    "Keep one."
                )
        checked[key] = checks.finite(parameter_name(table, key), value)
    return frozendict(sorted(checked.items()))
