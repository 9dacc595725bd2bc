"""Gutzwiller-projected BCS states (Sec. II A), and their spinons on an odd ring (Sec. III B)."""

import math
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from frozendict import frozendict

from .. import checks
from ..lattice import Amplitudes, Lattice, Vector, parameter_name
from .ansatz import Ansatz
from .meanfield import Term

_NORMAL = np.diag([1.0, -1.0])  # in the basis (c↑, c†↓)
_ANOMALOUS = np.array([[0.0, 1.0], [1.0, 0.0]])
DIRAC_FLUX: dict[Any, float] = {"triangular": math.pi, "square": math.pi, "honeycomb": 0, "kagome": math.pi}


@dataclass(frozen=True)
class ProjectedBCS(Ansatz):
    """The projected ground state of [[T − μ, Δ], [Δ, −(T − μ)]], times a spin Jastrow factor.

    That is |ψ⟩ = exp(Σ_{i<j} v_ij Sᶻ_i Sᶻ_j) P_G |BCS⟩ of Sec. II A, where P_G keeps one fermion per site.
    In the 1×1 cell the levels are E_k² = ξ_k² + Δ_k², with ξ_k = 2 Σ_m t_m cos k·m − μ and
    Δ_k = 2 Σ_m Δ_m cos k·m.

    `hopping`, `pairing` and `jastrow` map a vector (m1, m2) to its amplitude; a key stands for its C2v
    images too, or with `mirror=False` for ±m alone. In a cell of several sites, a key (a, b, m1, m2) stands
    for one bond, as in `Heisenberg`.
    `cell="2x1"` multiplies hopping and pairing from r to r + m by (−1)^(r1 m2). In that cell
    `cell_pairing` maps (r1, m1, m2) to the pairing of one bond alone, in place of `pairing`'s value.
    `uniform_hopping=True` gives the cell's sign to the pairing alone, which breaks translation along τ1.
    `boundary` is the fermions' along τ1 and τ2: by default periodic, but antiperiodic along τ1 if l1 = 4n.
    `sz` is the total Sᶻ. The lowest L + 2 sz levels are filled, and they must form a closed shell.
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
    mirror: bool = True
    uniform_hopping: bool = False
    sz: float = 0

    scalar_parameters = ("mu",)
    table_parameters = ("hopping", "pairing", "cell_pairing", "jastrow")
    paired = True
    unit_parameters = ("hopping(1,0)", "pairing(1,0)")

    def __post_init__(self) -> None:
        checks.choice("cell", self.cell, ("1x1", "2x1"))
        if self.uniform_hopping not in (False, self.cell == "2x1"):
            raise ValueError(
                f"uniform_hopping={self.uniform_hopping!r} does not suit cell={self.cell!r}. Give True or "
                "False, and True only with cell='2x1'."
            )
        object.__setattr__(self, "uniform_hopping", bool(self.uniform_hopping))
        super().__post_init__()
        for key in self.cell_pairing:
            if self.cell != "2x1" or key[0] not in (0, 1) or key[1:] not in self.lattice.images(key[1:]):
                raise ValueError(
                    f"cell_pairing key {key} is no bond of the cell. Use cell='2x1', r1 = 0 or 1, and a "
                    "vector in the upper half plane."
                )

    @property
    def has_flux(self) -> bool:
        return self.cell == "2x1"

    @property
    def cell_width(self) -> int:
        return 1 + self.has_flux

    @property
    def period(self) -> Vector:
        return 1 if self.has_flux and not (self.cell_pairing or self.uniform_hopping) else self.cell_width, 1

    @property
    def is_singlet(self) -> bool:
        lattice = self.lattice
        return lattice.sites % 2 == 0 and not (self.sz or lattice.is_twisted or any(self.jastrow.values()))

    def terms(self) -> dict[str, list[Term]]:
        images = partial(self.lattice.images, mirror=self.mirror)
        terms = {"mu": self.on_sites(-_NORMAL)}
        for key in self.hopping:
            bonds = dict.fromkeys(images(key), _NORMAL)
            terms[parameter_name("hopping", key)] = self.repeated(bonds, signed=not self.uniform_hopping)
        for key in self.pairing:
            every = self.repeated(dict.fromkeys(images(key), _ANOMALOUS))
            kept = [one for one in every if (one.origin, *one.vector) not in self.cell_pairing]
            terms[parameter_name("pairing", key)] = kept
        for key in self.cell_pairing:
            terms[parameter_name("cell_pairing", key)] = [self.repeated({key[1:]: _ANOMALOUS})[key[0]]]
        return terms

    def gauge_copies(self) -> list[dict[str, float]]:
        """c → i c turns the sign of all pairing, and c → (−1)^r2 c that of all bonds to the next chain."""

        def turned(pairing: int, across: int) -> dict[str, float]:
            values = self.parameters
            for table, sign in (("hopping", 1), ("pairing", pairing), ("cell_pairing", pairing)):
                for key in getattr(self, table):
                    values[parameter_name(table, key)] *= sign * across ** (key[-1] % 2)
            return values

        return [turned(-1, 1)] if self.lattice.l2 % 2 else [turned(-1, 1), turned(1, -1), turned(-1, -1)]

    def inverted_copies(self) -> list[dict[str, float]]:
        """In the 2×1 cell, r → −r with c ↔ c† turns μ and all terms whose m1 and m2 are both even."""
        if not self.has_flux or self.period != (1, 1) or self.lattice.sublattices > 1:
            return []
        values = self.parameters | {"mu": -self.mu}
        for table in ("hopping", "pairing"):
            for key in getattr(self, table):
                values[parameter_name(table, key)] *= 1 if key[0] % 2 or key[1] % 2 else -1
        return [values]

    def filled_levels(self) -> np.ndarray:
        filled = super().filled_levels()
        if not any((*self.pairing.values(), *self.cell_pairing.values())):
            on_up_rows = np.abs(self.mean_field.levels[1][:, ::2]) ** 2
            ups = round(np.sum(on_up_rows.sum(1) * filled))
            fermions = 2 * ups - round(2 * self.sz)
            if fermions != self.lattice.sites:
                raise ValueError(
                    f"Without pairing, mu={self.mu} puts {fermions} fermions on {self.lattice.sites} sites, "
                    "so the state vanishes under the projection. Add pairing, or move mu to half filling."
                )
        return filled


def nearest_hopping(lattice: Lattice) -> Amplitudes:
    """An amplitude of one between all nearest neighbours."""
    return {lattice.images(key)[0]: 1.0 for key in lattice.directions}


def dirac_state(lattice: Lattice, boundary: tuple[str, str] | None = None) -> ProjectedBCS:
    """The projected liquid whose fermions hop between nearest neighbours, and have Dirac cones at μ.

    A flux π passes through each cell of the triangular, square or kagome lattice, and none through those of
    the honeycomb. By default the `boundary` is the one that keeps the momenta farthest from the cones.
    """
    if not isinstance(lattice, Lattice) or lattice.l2 == 1 or lattice.geometry not in DIRAC_FLUX:
        raise ValueError(
            f"The lattice ({lattice}) has no Dirac state here. Use one of {', '.join(DIRAC_FLUX)}."
        )
    cell = "2x1" if DIRAC_FLUX[lattice.geometry] else "1x1"
    mu = 1 - math.sqrt(3) if lattice.geometry == "kagome" else 0.0
    state = ProjectedBCS(lattice, nearest_hopping(lattice), mu=mu, cell=cell, boundary=boundary)
    gaps = state.gap_by_boundary()
    return replace(state, boundary=boundary or max(gaps, key=gaps.__getitem__))  # type: ignore[arg-type]


@dataclass(frozen=True, kw_only=True)
class SpinonState(ProjectedBCS):
    """One or three BCS modes on an odd ring, projected: Sᶻ = −1/2 and k = 2π `momentum` / L.

    One spinon leaves the negative level at k empty. Three leave those at ±k_F empty, and fill the positive
    one at k (Sec. III B). The state is the standing wave of ±k, which has the energy and the variance of
    either.
    """

    momentum: int
    spinons: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        length = self.lattice.l1
        if not self.lattice.is_chain or length % 2 == 0 or self.boundary != ("periodic", "periodic"):
            raise ValueError(f"Spinon states need a periodic ring of odd length, not this {self.lattice}.")
        if self.sz or self.lattice.is_twisted:
            raise ValueError(
                "A SpinonState has Sᶻ = −1/2 and no twist. For others, use a ProjectedBCS with sz."
            )
        if self.spinons not in (1, 3):
            raise ValueError(f"spinons={self.spinons!r} is not available. Choose 1 or 3.")
        object.__setattr__(self, "spinons", int(self.spinons))
        n = checks.count("momentum", self.momentum, -length) % length
        object.__setattr__(self, "momentum", min(n, length - n))

    def filled_levels(self) -> np.ndarray:
        if self.mean_field.is_open_shell:
            raise ValueError("The mean field has an open shell. Add hopping or pairing along the ring.")
        filled = self.mean_field.lower_half
        if self.spinons == 1:
            filled[self.momentum, 0] = False
        else:
            fermi = math.floor(self.lattice.l1 / 4 + 0.5)  # k_F = π (L + 1) / 2L where L = 4n + 3
            filled[[fermi, -fermi], 0] = False
            filled[self.momentum, 1] = True
        return filled
