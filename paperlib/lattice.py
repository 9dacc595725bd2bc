"""Periodic chains and triangular clusters."""

from dataclasses import dataclass

import numpy as np

from . import checks

Vector = tuple[int, int]

PRIMITIVE = np.array([[1.0, 0.0], [0.5, np.sqrt(3) / 2]])  # rows τ1, τ2
RECIPROCAL = 2 * np.pi * np.linalg.inv(PRIMITIVE).T  # rows g1, g2


@dataclass(frozen=True)
class Lattice:
    """Sites r1 τ1 + r2 τ2 of an l1 × l2 parallelogram, numbered r1 l2 + r2. A chain has l2 = 1."""

    l1: int
    l2: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "l1", checks.count("l1", self.l1, 2))
        object.__setattr__(self, "l2", checks.count("l2", self.l2))

    @classmethod
    def chain(cls, length: int) -> "Lattice":
        """A ring of `length` sites (Sec. III B)."""
        return cls(checks.count("length", length, 2), 1)

    @classmethod
    def triangular(cls, l1: int, l2: int) -> "Lattice":
        """`l2` chains of `l1` sites, periodic along τ1 = (1, 0) and τ2 = (1/2, √3/2) (Fig. 1)."""
        return cls(l1, checks.count("l2", l2, 2))

    def __str__(self) -> str:
        return f"ring of {self.l1}" if self.is_chain else f"{self.l1}×{self.l2}"

    @property
    def is_chain(self) -> bool:
        return self.l2 == 1

    @property
    def shape(self) -> tuple[int, int]:
        return self.l1, self.l2

    @property
    def sites(self) -> int:
        """The paper's L."""
        return self.l1 * self.l2

    @property
    def directions(self) -> tuple[Vector, ...]:
        """The bonds that leave each site: along the chain first, then between chains."""
        return ((1, 0),) if self.is_chain else ((1, 0), (0, 1), (-1, 1))

    @property
    def coordinates(self) -> np.ndarray:
        """(L, 2): r1 and r2 of each site."""
        return np.indices(self.shape).reshape(2, -1).T

    @property
    def positions(self) -> np.ndarray:
        """(L, 2): x and y of each site."""
        return self.coordinates @ PRIMITIVE

    @property
    def momenta(self) -> np.ndarray:
        """(l1, l2, 2): k_x and k_y of k = n1 g1/l1 + n2 g2/l2."""
        return self.wavevectors(self.coordinates).reshape(*self.shape, 2)

    def wavevectors(self, n: np.ndarray) -> np.ndarray:
        """(..., 2): k_x and k_y at any (..., 2) integers (n1, n2)."""
        return n / self.shape @ RECIPROCAL

    @property
    def bonds(self) -> np.ndarray:
        """(directions, L, 2): the two sites of each bond."""
        start = np.arange(self.sites)
        return np.array([np.stack([start, self.index(self.coordinates + m)], 1) for m in self.directions])

    def index(self, coordinates: np.ndarray) -> np.ndarray:
        """The sites at (..., 2) coordinates, wrapped into the cluster."""
        return coordinates[..., 0] % self.l1 * self.l2 + coordinates[..., 1] % self.l2

    def between_sites(self, function: np.ndarray) -> np.ndarray:
        """(L, L): an (l1, l2) function of the displacement, at r_i − r_j."""
        r = self.coordinates
        return function.ravel()[self.index(r[:, None] - r)]


def images(vector: Vector) -> tuple[Vector, ...]:
    """The C2v images of a vector that lie in the upper half plane: all that one table entry stands for."""
    a, b = vector
    mirrored = {(a, b), (a + b, -b), (-a - b, b), (-a, -b)}
    return tuple(sorted((m for m in mirrored if m[1] > 0 or (m[1] == 0 and m[0] > 0)), reverse=True))
