"""The Hamiltonian: Eq. (1), or any other exchange that is the same in every cell and conserves Sᶻ."""

import math
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np
from frozendict import frozendict
from numpy.typing import ArrayLike

from . import checks
from .cell import ALIKE, Key, ends, upwards
from .lattice import Amplitudes, Lattice, checked_amplitudes, parameter_name


def unit_of(exchange: Iterable[float]) -> float:
    """The power of two nearest to the largest coupling, or 1 if that is of order one already.

    A power of two changes no digit of what it scales, and keeps round times on GFMC's grid.
    """
    exponent = round(math.log2(max(map(abs, exchange), default=1)))
    return 1.0 if 0 <= exponent <= 2 else 2.0**exponent


@dataclass(frozen=True)
class Heisenberg:
    """H = Σ_r Σ_m J_m S_r·S_(r+m), for spins 1/2 (Eq. 1).

    Nearest neighbours have J = 1. If `j_prime` is given, it takes that place on all bonds but those along the
    first of `lattice.directions`. `j2` couples all second neighbours. Or else `exchange` maps each bond to
    its J_m. A key (m1, m2) stands for ±m alone. In a cell of several sites the key (a, b, m1, m2) leads from
    the site a to the site b of the cell m away. Bonds that wrap onto the same sites add up.
    `exchange` may be in any unit, such as meV. Energies then come in that unit, and times in its inverse.

    `xxz` makes every bond J_m (SˣSˣ + SʸSʸ + xxz SᶻSᶻ). `dm` maps bonds to the D_m of a
    Dzyaloshinskii–Moriya term D_m (S_r × S_(r+m))ᶻ, so the key −m turns its sign.
    """

    lattice: Lattice
    j_prime: float | None = None
    _: KW_ONLY
    j2: float = 0.0
    exchange: Amplitudes = frozendict()
    xxz: float = 1.0
    dm: Amplitudes = frozendict()

    def __post_init__(self) -> None:
        lattice = self.lattice
        if not isinstance(lattice, Lattice):
            raise ValueError(f"lattice={lattice!r} is no Lattice. Use Lattice.triangular or its like.")
        object.__setattr__(self, "j2", checks.finite("j2", self.j2))
        given = checked_amplitudes("exchange", self.exchange, lattice, mirror=False)
        object.__setattr__(self, "exchange", frozendict(sorted((upwards(m), j) for m, j in given.items())))
        object.__setattr__(self, "xxz", checks.finite("xxz", self.xxz))
        given = checked_amplitudes("dm", self.dm, lattice, mirror=False)
        dm = ((upwards(m), d if m == upwards(m) else -d) for m, d in given.items() if d)
        object.__setattr__(self, "dm", frozendict(sorted(dm)))
        if self.exchange:
            if self.j_prime is not None or self.j2:
                raise ValueError(
                    "exchange lists every bond, so it leaves no room for j_prime or j2. Drop them."
                )
        elif self.j_prime is not None:
            object.__setattr__(self, "j_prime", checks.positive("j_prime", self.j_prime, or_zero=True))
        elif not lattice.is_chain:
            object.__setattr__(self, "j_prime", 1.0)
        if not self.couplings.any():
            raise ValueError(f"exchange={dict(self.exchange)} couples nothing. Give a bond a nonzero value.")
        for m, (a, b, *step) in zip(self.directions, ends(self.directions), strict=True):
            if lattice.index(np.array(step), b) == a * lattice.cells:
                raise ValueError(
                    f"On this lattice ({lattice}) the bond {m} joins a site to itself. Enlarge it."
                )

    def __str__(self) -> str:
        named = [f"{parameter_name('J', key)} = {j:g}" for key, j in self.exchange.items()]
        is_implied = self.lattice.is_chain or (self.lattice.geometry != "triangular" and self.j_prime == 1)
        if self.j_prime is not None and not is_implied:
            named.append(f"J' = {self.j_prime:g}")
        if self.j2:
            named.append(f"J2 = {self.j2:g}")
        if self.xxz != 1:
            named.append(f"xxz = {self.xxz:g}")
        named += [f"{parameter_name('D', key)} = {d:g}" for key, d in self.dm.items()]
        return ", ".join([str(self.lattice), *named])

    @cached_property
    def _by_bond(self) -> dict[Key, float]:
        """The cell's `links` come first, even if they are not coupled: VMC moves along all of these."""
        cell = self.lattice.cell
        bonds = dict.fromkeys(cell.links, 0.0) | {m: j for m, j in self.exchange.items() if j}
        if not self.exchange:
            steps = cell.steps(ends(cell.shell(0))) @ (1, 1j)
            is_along = np.abs((steps / steps[0]).imag) < 10 * ALIKE
            bonds |= zip(cell.shell(0), np.where(is_along, 1.0, self.j_prime or 0.0).tolist(), strict=True)
            bonds |= dict.fromkeys(cell.shell(1) if self.j2 else (), self.j2)
        return bonds | {m: 0.0 for m in self.dm if m not in bonds}

    @property
    def directions(self) -> tuple[Key, ...]:
        """The D bonds that leave each cell."""
        return tuple(self._by_bond)

    @property
    def _steps(self) -> np.ndarray:
        return self.lattice.cell.steps(ends(self.directions))

    @property
    def couplings(self) -> np.ndarray:
        """(D,): the exchange along each of `directions`."""
        return np.array(list(self._by_bond.values()))

    @property
    def longitudinal(self) -> np.ndarray:
        """(D,): what multiplies Sᶻ_r Sᶻ_(r+m)."""
        return self.xxz * self.couplings

    @property
    def transverse(self) -> np.ndarray:
        """(D,): T = J + iD in (T S⁺_r S⁻_(r+m) + conjugate) / 2. A twist gives it a further phase."""
        if self.is_real:
            return self.couplings
        dm = np.array([self.dm.get(m, 0.0) for m in self.directions])
        return (self.couplings + 1j * dm) * np.exp(-1j * self.lattice.frame_angle(self._steps))

    @property
    def is_real(self) -> bool:
        return not (self.dm or self.lattice.is_twisted)

    @property
    def is_isotropic(self) -> bool:
        """Whether H conserves the total spin, and not only Sᶻ."""
        return self.is_real and self.xxz == 1

    @property
    def largest_coupling(self) -> float:
        return float(np.abs([*self.couplings, *self.longitudinal, *self.dm.values()]).max())

    @property
    def unit(self) -> float:
        """The energy that plays the part of J = 1 in default times and in thresholds."""
        return unit_of(self.exchange.values())

    @property
    def bonds(self) -> np.ndarray:
        """(D, cells, 2): the two sites of each bond."""
        return self.lattice.bonds_along(self.directions)

    def diagonal(self, spins: np.ndarray) -> np.ndarray:
        """(n,): ⟨x|H|x⟩ on (n, L) spins of ±1."""
        return spins[:, self.bonds].prod(-1).sum(-1) @ self.longitudinal / 4

    def off_diagonal(self, spins: np.ndarray) -> np.ndarray:
        """(n, bonds): ⟨x|H|x'⟩, where x' is x after that bond's exchange. Parallel spins give zero."""
        first, second = (spins[:, end.ravel()] for end in np.moveaxis(self.bonds, -1, 0))
        half = np.repeat(self.transverse / 2, self.lattice.cells)
        return np.where(first > 0, half, half.conj()) * (first != second)

    @property
    def by_displacement(self) -> np.ndarray:
        """The total exchange between two sites, in the lattice's `pair_shape`."""
        return self.summed_by_displacement(self.couplings).reshape(self.lattice.pair_shape)

    def summed_by_displacement(self, couplings: np.ndarray) -> np.ndarray:
        """The same, flat, for any (D,) `couplings`. Against a bond's sense they are conjugated."""
        totals = np.zeros(math.prod(self.lattice.pair_shape), couplings.dtype)
        np.add.at(totals, self.lattice.pair(ends(self.directions)), [couplings, couplings.conj()])
        return totals

    def between_sites(self, couplings: np.ndarray) -> np.ndarray:
        """(L, L): that total, from the site i to the site j."""
        return self.lattice.between_sites(self.summed_by_displacement(couplings)).T

    def is_symmetric_under(self, operation: np.ndarray, shift: ArrayLike = 0) -> bool:
        """Whether r → r @ operation + shift maps the cluster onto itself, and H too."""
        images = self.lattice.mapped(operation, shift)
        return images is not None and all(
            np.allclose(matrix[np.ix_(images, images)], matrix, 0, 1e-12 * self.unit)
            for matrix in map(self.between_sites, (self.longitudinal, self.transverse))
        )

    @property
    def twist_weights(self) -> np.ndarray:
        """Each direction's share in 1/K: the squared twist of Sec. II C 2, summed over g1 and g2."""
        return np.square(self._steps).sum(axis=1)
