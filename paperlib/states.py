"""Gutzwiller-projected BCS states (Sec. II A) and their spinon excitations (Sec. III B)."""

import math
from dataclasses import KW_ONLY, dataclass

import numpy as np
from frozendict import frozendict

from . import checks
from .ansatz import Amplitudes, Ansatz, parameter_name
from .lattice import Lattice, Vector, images
from .meanfield import Term

_NORMAL = np.diag([1.0, -1.0])  # in the basis (c↑, c†↓)
_ANOMALOUS = np.array([[0.0, 1.0], [1.0, 0.0]])


@dataclass(frozen=True)
class ProjectedBCS(Ansatz):
    """The projected ground state of [[T − μ, Δ], [Δ, −(T − μ)]], times a spin Jastrow factor.

    `hopping`, `pairing` and `jastrow` map a vector (m1, m2) to its amplitude; a key stands for its C2v
    images too. `cell="2x1"` multiplies hopping and pairing from r to r + m by (−1)^(r1 m2). In that cell
    `cell_pairing` maps (r1, m1, m2) to the pairing of one bond alone, in place of `pairing`'s value.
    `boundary` is the fermions' along τ1 and τ2: by default periodic, but antiperiodic along τ1 if l1 = 4n.
    """

    lattice: Lattice
    hopping: Amplitudes = frozendict()
    pairing: Amplitudes = frozendict()
    mu: float = 0.0
    jastrow: Amplitudes = frozendict()
    cell: str = "1x1"
    boundary: tuple[str, str] | None = None
    _: KW_ONLY
    cell_pairing: Amplitudes = frozendict()

    _scalars = ("mu",)
    _tables = ("hopping", "pairing", "cell_pairing", "jastrow")
    _paired = True
    _units = ("hopping(1,0)", "pairing(1,0)")

    def __post_init__(self) -> None:
        checks.choice("cell", self.cell, ("1x1", "2x1"))
        self._validate()
        for key in self.cell_pairing:
            if self.cell != "2x1" or key[0] not in (0, 1) or key[1:] not in images(key[1:]):
                raise ValueError(
                    f"cell_pairing key {key} is no bond of the cell. Use cell='2x1', r1 = 0 or 1, and a "
                    "vector in the upper half plane."
                )

    @property
    def _width(self) -> int:
        return 2 if self.cell == "2x1" else 1

    @property
    def _is_singlet(self) -> bool:
        return self.lattice.sites % 2 == 0 and not any(self.jastrow.values())

    def _terms(self) -> dict[str, list[Term]]:
        def term(origin: int, m: Vector, matrix: np.ndarray) -> Term:
            return Term(origin, m, (-1) ** (origin * m[1]) * matrix)

        origins = range(self._width)
        terms = {"mu": [Term(origin, (0, 0), -_NORMAL / 2) for origin in origins]}
        for key in self.hopping:
            terms[parameter_name("hopping", key)] = [
                term(o, m, _NORMAL) for o in origins for m in images(key)
            ]
        for key in self.pairing:
            terms[parameter_name("pairing", key)] = [
                term(o, m, _ANOMALOUS)
                for o in origins
                for m in images(key)
                if (o, *m) not in self.cell_pairing
            ]
        for key in self.cell_pairing:
            terms[parameter_name("cell_pairing", key)] = [term(key[0], key[1:], _ANOMALOUS)]
        return terms

    def _filled(self) -> np.ndarray:
        filled = super()._filled()
        if not any((*self.pairing.values(), *self.cell_pairing.values())):
            ups = round(np.einsum("krb,kb->", np.abs(self._mean_field.levels[1][:, ::2]) ** 2, filled))
            if 2 * ups != self.lattice.sites:
                raise ValueError(
                    f"Without pairing, mu={self.mu} puts {2 * ups} fermions on {self.lattice.sites} sites, "
                    "so the state vanishes under the projection. Add pairing, or move mu to half filling."
                )
        return filled


@dataclass(frozen=True, kw_only=True)
class SpinonState(ProjectedBCS):
    """One or three BCS modes on an odd ring, projected: S^z = −1/2 and k = 2π `momentum` / L.

    It is the standing wave of ±k, which has the energy and the variance of either.
    """

    momentum: int
    spinons: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        length = self.lattice.l1
        if not self.lattice.is_chain or length % 2 == 0 or self.boundary != ("periodic", "periodic"):
            raise ValueError(f"Spinon states need a periodic ring of odd length, not this {self.lattice}.")
        if self.spinons not in (1, 3):
            raise ValueError(f"spinons={self.spinons!r} is not available. Choose 1 or 3.")
        n = checks.count("momentum", self.momentum, -length) % length
        object.__setattr__(self, "momentum", min(n, length - n))

    def _filled(self) -> np.ndarray:
        if self._mean_field.is_open_shell:
            raise ValueError("The mean field has an open shell. Add hopping or pairing along the ring.")
        filled = self._mean_field.lower_half
        if self.spinons == 1:
            filled[self.momentum, 0] = False
        else:
            fermi = math.floor(self.lattice.l1 / 4 + 0.5)  # k_F = π (L + 1) / 2L where L = 4n + 3
            filled[[fermi, -fermi], 0] = False
            filled[self.momentum, 1] = True
        return filled
