"""Magnetically ordered states, after Ghorbani, Tocchio and Becca, PRB 93, 085111."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from frozendict import frozendict

from .. import checks
from ..cell import ends
from ..lattice import Amplitudes, Lattice, Vector, parameter_name, within_a_turn
from .ansatz import Ansatz
from .bcs import DIRAC_FLUX, nearest_hopping
from .jastrow import every_distance
from .meanfield import MeanField, Term

PITCHES_PER_STEP: dict[Any, Vector] = {"triangular": (2, 1), "square": (1, 1)}  # along τ1 and along τ2
PAULI = np.array([[0.0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1.0, -1])


class Magnet(Ansatz):
    """Fermions that hop through a `flux`, in fields that are given in a frame which may turn about z."""

    flux: float
    hopping: Amplitudes

    table_parameters = ("hopping", "jastrow")
    paired = False

    def __post_init__(self) -> None:
        if min(abs(checks.finite("flux", self.flux) - allowed) for allowed in (0, math.pi)) > 1e-6:
            raise ValueError(f"flux={self.flux!r} is not available. Give 0 or math.pi.")
        object.__setattr__(self, "flux", math.pi * round(self.flux / math.pi))
        if self.jastrow is None:
            object.__setattr__(self, "jastrow", dict.fromkeys(every_distance(self.lattice), 0.0))
        super().__post_init__()

    @property
    def has_flux(self) -> bool:
        return bool(self.flux)

    @property
    def period(self) -> Vector:
        return 1, 1

    @property
    def cell_width(self) -> int:
        return math.lcm(self.period[0], 1 + self.has_flux)

    @property
    def cell_height(self) -> int:
        return self.period[1]

    def _turn(self, places: np.ndarray) -> np.ndarray:
        """The angle of that frame."""
        return self.lattice.frame_angle(places)

    def terms(self) -> dict[str, list[Term]]:
        terms = {}
        for key in self.hopping:
            bonds = self.lattice.images(key)
            turns = self._turn(self.lattice.cell.steps(ends(bonds)))  # which up spins gain as they hop
            hops = [np.diag([np.exp(-1j * turn) if turn else 1.0, 1]) for turn in turns]
            terms[parameter_name("hopping", key)] = self.repeated(dict(zip(bonds, hops, strict=True)))
        return terms


@dataclass(frozen=True)
class Ordered(Magnet):
    """The projected ground state of hopping and of `fields` h that add −h·σ, times a Jastrow factor.

    `fields[r1, r2]` is the vector (x, y, z) on a magnetic cell of n1 × n2 cells, and a cell of several sites
    has `fields[r1, r2, a]`. Spins lean towards their fields. Equal entries along one axis share a parameter,
    which is named after the first, as in "fields(0,1,z)". Zeros are no parameters. So `optimize` keeps the
    pattern. `ties` remembers it, in case two parameters meet on the way.

    `hopping` and `flux` are by default those of `dirac_state`, or without flux where there is none. `sz` is
    the total Sᶻ. `jastrow` reads as in `Spiral`. The default `boundary` gives the mean field its largest gap.
    """

    lattice: Lattice
    fields: Any
    _: KW_ONLY
    flux: float = None  # type: ignore[assignment]
    hopping: Amplitudes = None  # type: ignore[assignment]
    jastrow: Amplitudes = None  # type: ignore[assignment]
    boundary: tuple[str, str] | None = None
    sz: float = 0
    ties: tuple[int, ...] = dataclasses.field(default=(), repr=False)  # each entry's first equal, or −1

    def __post_init__(self) -> None:
        lattice = self.lattice
        if not isinstance(lattice, Lattice):
            raise ValueError(f"lattice={lattice!r} is no Lattice. Use Lattice.triangular or its like.")
        fields = _checked_fields(self.fields, lattice)
        if not np.array_equal(np.append(fields, 0).take(self.ties, mode="wrap"), fields.ravel()):
            object.__setattr__(self, "ties", _ties(fields))
        object.__setattr__(
            self, "fields", _nested(np.append(fields, 0).take(self.ties).reshape(fields.shape))
        )
        if self.flux is None:
            object.__setattr__(self, "flux", DIRAC_FLUX.get(lattice.geometry, 0) * (lattice.l2 > 1))
        if self.hopping is None:
            object.__setattr__(self, "hopping", nearest_hopping(lattice))
        boundary = self.boundary
        super().__post_init__()
        object.__setattr__(self, "unit_parameters", [parameter_name("hopping", key) for key in self.hopping])
        if boundary is None:
            gaps = self.gap_by_boundary()
            object.__setattr__(self, "boundary", max(gaps, key=gaps.__getitem__))

    @property
    def period(self) -> Vector:
        return math.lcm(len(self.fields), 1 + self.has_flux * self.lattice.l2 % 2), len(self.fields[0])

    @property
    def waves(self) -> np.ndarray:
        """Those that keep the pattern's translations. A flux on an odd number of rows allows only even r1."""
        every, stride = super().waves, 1 + self.has_flux * self.lattice.l2 % 2
        steps = [r for r in every if np.array_equal(np.roll(self.fields, r, (0, 1)), self.fields)]
        turns = every / self.period @ np.transpose([r for r in steps if r[0] % stride == 0])
        return every[np.isclose(turns, turns.round()).all(1)]

    @cached_property
    def _places(self) -> dict[str, int]:
        """Where each parameter first stands among the entries of `fields`."""
        places = {n: np.unravel_index(n, np.shape(self.fields)) for n in sorted(set(self.ties) - {-1})}
        return {parameter_name("fields", (*at[:-1], "xyz"[at[-1]])): n for n, at in places.items()}

    @property
    def parameters(self) -> dict[str, float]:
        entries = np.ravel(self.fields).tolist()
        return {name: entries[n] for name, n in self._places.items()} | super().parameters

    def _fields(self, values: Mapping[str, float]) -> dict[str, Any]:
        by_place = {n: values[name] for name, n in self._places.items()}
        fields = np.reshape([by_place.get(n, 0) for n in self.ties], np.shape(self.fields))
        return super()._fields(values) | {"fields": fields}

    def terms(self) -> dict[str, list[Term]]:
        terms, (n1, n2) = super().terms(), np.shape(self.fields)[:2]
        ties = np.tile(np.reshape(self.ties, (n1, n2, -1, 3)), (self.cell_width // n1, 1, 1, 1))
        for name, place in self._places.items():
            terms[name] = [
                Term(r1 + self.cell_width * r2, self.lattice.cell.key((a, a, 0, 0)), -PAULI[axis] / 2)
                for r1, r2, a, axis in np.argwhere(ties == place).tolist()
            ]
        return terms

    @cached_property
    def mean_field(self) -> MeanField:
        """Fields along z alone turn no spin. Each spin then gets a Fermi level of its own, to reach `sz`."""
        field: MeanField = Ansatz.mean_field.func(self)  # type: ignore[attr-defined]
        if np.array(self.fields)[..., :2].any():
            return field
        matrix, fermi_levels = field.matrix(field.k, field.terms), []
        for row, count in enumerate((self.ups, self.lattice.sites - self.ups)):
            levels = np.sort(np.linalg.eigvalsh(matrix[:, row::2, row::2]), axis=None)
            fermi_levels.append(np.r_[levels[0] - 1, levels, levels[-1] + 1][count : count + 2].mean())
        return dataclasses.replace(field, terms=[*field.terms, *self.on_sites(-np.diag(fermi_levels))])


def _checked_fields(given: Any, lattice: Lattice) -> np.ndarray:
    entries, site = np.array(given, object), (*lattice.pair_shape[1:-2], 3)
    if entries.shape[2:] != site or not entries.size:
        raise ValueError(
            f"fields has the shape {entries.shape}. On this lattice ({lattice}) it needs (n1, n2, "
            f"{', '.join(map(str, site))}): a vector for each site of a magnetic cell of n1 × n2 cells."
        )
    return np.reshape([checks.finite("fields", one) for one in entries.ravel()], entries.shape)


def _ties(fields: np.ndarray) -> tuple[int, ...]:
    """Entries that differ by rounding alone count as equal."""
    first: dict[tuple, int] = {}
    entries = enumerate(fields.ravel().round(12).tolist())
    return tuple(first.setdefault((n % 3, value), n) if value else -1 for n, value in entries)


def _nested(array: np.ndarray) -> tuple:
    return tuple(map(_nested, array) if array.ndim > 1 else array.tolist())


@dataclass(frozen=True)
class Spiral(Magnet):
    """The projected ground state of hopping plus an in-plane `field` that turns, times a Jastrow factor.

    The field turns by `pitch` from one chain to the next and by twice that along a chain, so on l × l
    the pitch is a multiple of 2π/l, unless the lattice has a twist. On the square lattice it turns by
    `pitch` along both axes, and π is the Néel state. `flux` is 0 or π, through every other triangle or every
    square. `hopping`, `jastrow` and `boundary` read as in `ProjectedBCS`; `jastrow=None` starts a term at
    zero for every distance.

    With a total Sᶻ of `sz` the spins tilt into a cone. `zeeman` is the mean field along z that tilts them.
    It is a parameter if it is given, or if `sz` is not zero.
    """

    lattice: Lattice
    pitch: float
    _: KW_ONLY
    field: float = 1.0
    flux: float = math.pi
    hopping: Amplitudes = frozendict({(1, 0): 1.0, (0, 1): 1.0})
    jastrow: Amplitudes = None  # type: ignore[assignment]
    boundary: tuple[str, str] | None = None
    sz: float = 0
    zeeman: float | None = None

    scalar_parameters = ("field",)
    unit_parameters = ("hopping(0,1)", "hopping(1,0)")

    def __post_init__(self) -> None:
        lattice = self.lattice
        if not isinstance(lattice, Lattice) or lattice.is_chain or lattice.geometry not in PITCHES_PER_STEP:
            raise ValueError(
                f"lattice={lattice!r} holds no spiral. Use Lattice.triangular or .square, or else Ordered."
            )
        object.__setattr__(self, "pitch", _closing_pitch(lattice, checks.finite("pitch", self.pitch)))
        if self.zeeman is not None or self.sz != 0:  # a cone has one parameter more
            object.__setattr__(self, "zeeman", 0.0 if self.zeeman is None else self.zeeman)
            object.__setattr__(self, "scalar_parameters", (*self.scalar_parameters, "zeeman"))
        super().__post_init__()

    @property
    def wavevector(self) -> np.ndarray:
        """(k_x, k_y) of its order."""
        return spiral_wavevector(self.lattice, self.pitch)

    @property
    def gauge(self) -> np.ndarray:
        r = self.lattice.places
        angle = self._turn(r) - self.lattice.frame_angle(r)
        return np.exp(-1j * angle[:, None] * (1, 0))

    def _turn(self, places: np.ndarray) -> np.ndarray:
        return self.pitch * np.dot(places, PITCHES_PER_STEP[self.lattice.geometry])

    def terms(self) -> dict[str, list[Term]]:
        terms = {"field": self.on_sites(PAULI[0].astype(complex))}
        if self.zeeman is not None:
            terms["zeeman"] = self.on_sites(-PAULI[2])
        return terms | super().terms()


def spiral_wavevector(lattice: Lattice, pitch: float) -> np.ndarray:
    return pitch / (2 * np.pi) * (PITCHES_PER_STEP[lattice.geometry] @ lattice.reciprocal)


def _closing_pitch(lattice: Lattice, pitch: float) -> float:
    """The `pitch` in one form, as equal angles must name the same stored run however they were computed."""
    across = np.multiply(PITCHES_PER_STEP[lattice.geometry], lattice.shape).tolist()
    (first, second), steps = lattice.twist, math.gcd(*across)
    # The pitches that close along τ2, and of those the least that closes along τ1 too.
    along_second = ((second + 2 * math.pi * n) / lattice.l2 for n in range(lattice.l2))
    least = next((one for one in along_second if abs(within_a_turn(across[0] * one - first)) < 1e-6), None)
    twist = "twist=({:.10g}, {:.10g})".format(*(within_a_turn(pitch * n) for n in across))
    refusal = f"pitch={pitch!r} does not close on this lattice ({lattice}). Give the lattice {twist}"
    if least is None:
        raise ValueError(f"{refusal}.")
    turns = (pitch - least) * steps / (2 * math.pi)
    if abs(turns - round(turns)) > 1e-6:
        offset = f"{least:.10g} + " if least else ""
        raise ValueError(
            f"{refusal}, or take {offset}a multiple of 2π/{steps}; the nearest is "
            f"{offset}{round(turns)} * 2 * math.pi / {steps}."
        )
    return least + 2 * math.pi * (round(turns) % steps) / steps
