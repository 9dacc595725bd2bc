"""The Hamiltonian: Eq. (1), or any other exchange that is the same from every site."""

import math
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass

import numpy as np
from frozendict import frozendict

from . import checks
from .amplitudes import Amplitudes, checked_amplitudes
from .lattice import Lattice, Vector, upwards


def unit_of(exchange: Iterable[float]) -> float:
    """The power of two nearest to the largest coupling, or 1 if that is of order one already.

    A power of two changes no digit of what it scales, and keeps round times on GFMC's grid.
    """
    exponent = round(math.log2(max(map(abs, exchange), default=1)))
    return 1.0 if 0 <= exponent <= 2 else 2.0**exponent


@dataclass(frozen=True)
class Heisenberg:
    """H = Σ_r Σ_m J_m S_r·S_(r+m), for spins 1/2 (Eq. 1).

    J = 1 sits on the bond (1, 0), J' = `j_prime` on the other nearest neighbours, and `j2` on all second
    ones. A chain needs no `j_prime`, and on the square lattice it is 1 unless given. Or else `exchange` maps
    each bond vector m to its J_m; a key stands for ±m alone. Bonds that wrap onto the same sites add up.
    `exchange` may be in any unit, such as meV. Energies then come in that unit, and times in its inverse.
    """

    lattice: Lattice
    j_prime: float | None = None
    _: KW_ONLY
    j2: float = 0.0
    exchange: Amplitudes = frozendict()

    def __post_init__(self) -> None:
        lattice = self.lattice
        if not isinstance(lattice, Lattice):
            raise ValueError(f"lattice={lattice!r} is no Lattice. Use Lattice.triangular, .square or .chain.")
        object.__setattr__(self, "j2", checks.finite("j2", self.j2))
        given = checked_amplitudes("exchange", self.exchange, lattice, mirror=False)
        object.__setattr__(self, "exchange", frozendict(sorted((upwards(m), j) for m, j in given.items())))
        if self.exchange:
            if self.j_prime is not None or self.j2:
                raise ValueError(
                    "exchange lists every bond, so it leaves no room for j_prime or j2. Drop them."
                )
        elif self.j_prime is not None:
            object.__setattr__(self, "j_prime", checks.positive("j_prime", self.j_prime, or_zero=True))
        elif lattice.geometry == "square":
            object.__setattr__(self, "j_prime", 1.0)
        elif not lattice.is_chain:
            raise ValueError("j_prime is missing. A triangular lattice needs it; the isotropic value is 1.")
        if not self.couplings.any():
            raise ValueError(f"exchange={dict(self.exchange)} couples nothing. Give a bond a nonzero value.")
        for m in self.directions:
            if lattice.index(np.array(m)) == 0:
                raise ValueError(
                    f"On this lattice ({lattice}) the bond {m} joins a site to itself. Enlarge it."
                )

    def __str__(self) -> str:
        named = [f"J({a},{b}) = {j:g}" for (a, b), j in self.exchange.items()]
        is_implied = self.lattice.is_chain or (self.lattice.geometry == "square" and self.j_prime == 1)
        if self.j_prime is not None and not is_implied:
            named.append(f"J' = {self.j_prime:g}")
        if self.j2:
            named.append(f"J2 = {self.j2:g}")
        return ", ".join([str(self.lattice), *named])

    @property
    def _by_bond(self) -> dict[Vector, float]:
        """The nearest neighbours come first, even if they are not coupled: VMC moves along all of these."""
        lattice = self.lattice
        if self.exchange:
            return dict.fromkeys(lattice.directions, 0.0) | {m: j for m, j in self.exchange.items() if j}
        nearest = dict.fromkeys(lattice.directions, self.j_prime or 0.0) | {(1, 0): 1.0}
        return nearest | dict.fromkeys(lattice.second_directions if self.j2 else (), self.j2)

    @property
    def directions(self) -> tuple[Vector, ...]:
        """The D bonds that leave each site."""
        return tuple(self._by_bond)

    @property
    def couplings(self) -> np.ndarray:
        """(D,): the exchange along each of `directions`."""
        return np.array(list(self._by_bond.values()))

    @property
    def unit(self) -> float:
        """The energy that plays the part of J = 1 in default times and in thresholds."""
        return unit_of(self.exchange.values())

    @property
    def bonds(self) -> np.ndarray:
        """(D, L, 2): the two sites of each bond."""
        return self.lattice.bonds_along(self.directions)

    @property
    def by_displacement(self) -> np.ndarray:
        """(l1, l2): the total exchange between two sites that far apart."""
        vectors = np.array(self.directions)
        reached = self.lattice.index(np.vstack([vectors, -vectors]))
        return np.bincount(reached, np.tile(self.couplings, 2), self.lattice.sites).reshape(
            self.lattice.shape
        )

    def is_symmetric_under(self, operation: np.ndarray) -> bool:
        """Whether r → r @ operation maps the cluster onto itself, and H too."""
        lattice, exchange = self.lattice, self.by_displacement.ravel()
        fits = not np.any(lattice.index(np.diag(lattice.shape) @ operation))
        return fits and np.allclose(
            exchange[lattice.index(lattice.coordinates @ operation)], exchange, 0, 1e-12 * self.unit
        )

    @property
    def twist_weights(self) -> np.ndarray:
        """Each direction's share in 1/K: the squared twist of Sec. II C 2, summed over g1 and g2."""
        return np.square(self.directions).sum(axis=1).astype(float)
