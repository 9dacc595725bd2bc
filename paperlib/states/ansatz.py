"""The contract between a variational state and the methods that use it."""

import copy
import dataclasses
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr
from frozendict import frozendict
from numpy.typing import ArrayLike

from .. import checks
from ..cell import Key
from ..lattice import Amplitudes, Lattice, Vector, checked_amplitudes, parameter_name
from .meanfield import MeanField, Term

BOUNDARIES = ("periodic", "antiperiodic")


class Ansatz(ABC):
    """A state ψ(x) = exp(Σ_{i<j} v_ij Sᶻ_i Sᶻ_j) det U[rows that x occupies] (Sec. II A, App. A).

    U holds the filled levels of a mean field with two rows per site, which is linear in the parameters.
    Every method works for any subclass. Make it a frozen dataclass with a field `lattice`, and give it:

    - `paired`: True if the rows are (c↑, c†↓), so that an up spin occupies both and a down spin neither.
      False if they are (c↑, c↓), and each spin occupies its own.
    - `scalar_parameters`: the fields that are one parameter each.
    - `table_parameters`: the fields that map bond vectors to parameters, which are named "field(m1,m2)".
    - `terms()`: what each parameter multiplies in the mean field.

    The rest is optional: `unit_parameters`, `cell_width`, `cell_height`, `has_flux`, `gauge`, `is_singlet`,
    `gauge_copies()`, `inverted_copies()`, `filled_levels()`, the fields `boundary` and `sz`, and a field
    `jastrow` that is listed in `table_parameters`. `docs/howto/state.md` has an example.
    """

    paired: ClassVar[bool]
    scalar_parameters: ClassVar[tuple[str, ...]] = ()
    table_parameters: ClassVar[tuple[str, ...]] = ()
    # Scaling the whole mean field changes no state, so `optimize` holds the first nonzero one of these.
    unit_parameters: ClassVar[tuple[str, ...]] = ()

    lattice: Lattice
    jastrow: Amplitudes = frozendict()
    boundary: tuple[str, str] | None = None
    sz: float = 0  # the total
    mirror: bool = True  # whether a table's key stands for its mirror images too

    @abstractmethod
    def terms(self) -> dict[str, list[Term]]:
        """For each of `parameters` but the Jastrow factor's, the terms of the mean field that it scales."""

    @property
    def cell_width(self) -> int:
        """After how many cells along τ1 the mean field repeats."""
        return 1

    @property
    def cell_height(self) -> int:
        """The same along τ2."""
        return 1

    @property
    def period(self) -> Vector:
        """The same along both, leaving aside the signs of a flux."""
        return self.cell_width, self.cell_height

    @property
    def waves(self) -> np.ndarray:
        """(g, 2): the j of every wave exp(2πi Σ j r / period) that its pattern may hold."""
        return np.indices(self.period).reshape(2, -1).T

    @property
    def has_flux(self) -> bool:
        """Whether a flux π passes through each cell, so that the bond m from the cell r has a sign."""
        return False

    def signs(self, r1: ArrayLike, m2: ArrayLike) -> np.ndarray:
        return 1 - 2 * (self.has_flux * np.multiply(r1, m2) % 2)

    def repeated(self, matrices: Mapping[Key, np.ndarray], *, signed: bool = True) -> list[Term]:
        """These matrices on their bonds, from every cell and with the `signs` of the flux."""
        return [
            Term(origin, key, self.signs(signed * origin % self.cell_width, key[-1]) * matrix)
            for origin in range(self.cell_width * self.cell_height)
            for key, matrix in matrices.items()
        ]

    def on_sites(self, matrix: np.ndarray) -> list[Term]:
        """This Hermitian matrix on every site."""
        keys = (self.lattice.cell.key((a, a, 0, 0)) for a in range(self.lattice.sublattices))
        return self.repeated(dict.fromkeys(keys, matrix / 2))

    @property
    def gauge(self) -> np.ndarray:
        """(L, 2): a phase for each row of U. It lets `terms` be written in a frame where they repeat."""
        return np.ones((self.lattice.sites, 2))

    @property
    def is_singlet(self) -> bool:
        """Whether the total spin is certain to be zero, which VMC uses to lower its noise."""
        return False

    def gauge_copies(self) -> list[dict[str, float]]:
        """Other `parameters` that give the same state. `optimize` returns the copy nearest to its start."""
        return []

    def inverted_copies(self) -> list[dict[str, float]]:
        """The same for the state's image under r → −r, which has its energy if it or H is real."""
        return []

    def filled_levels(self) -> np.ndarray:
        """(cells, bands): which levels of `mean_field` are occupied. Refuses a state that is not defined."""
        sites = self.lattice.sites
        if sites % 2 and not self.sz:
            raise ValueError(
                f"The lattice ({self.lattice}) has an odd number of sites, on which this state vanishes. "
                "Choose an even number, or sz=0.5, or a SpinonState on a ring."
            )
        if not self.mean_field.gaps[self._fermions]:
            raise ValueError(self._open_shell_message())
        return self.mean_field.lowest(self._fermions)

    @property
    def _fermions(self) -> int:
        return round(self.lattice.sites + 2 * self.sz * self.paired)

    def gap_by_boundary(self) -> dict[tuple[str, ...], float]:
        """The gap above the filled levels, with this boundary first and then with the others."""
        gaps: dict[tuple[str, ...], float] = {}
        for boundary in (
            self.boundary,
            *itertools.product(BOUNDARIES, BOUNDARIES[: min(self.lattice.l2, 2)]),
        ):
            other = copy.copy(self)  # a subclass need not have the field
            vars(other).update(boundary=boundary)
            vars(other).pop("mean_field", None)
            gaps[boundary or ()] = float(np.float32(other.mean_field.gaps[self._fermions]))  # ties are equal
        return gaps

    def _open_shell_message(self) -> str:
        mean_field, cures = self.mean_field, []
        if others := [boundary for boundary, gap in self.gap_by_boundary().items() if gap]:
            cures.append(f" The shell closes with boundary={' or '.join(map(str, others))}.")
        if self.paired and self.sz:
            closed = np.flatnonzero(mean_field.gaps[::2]) - self.lattice.sites / 2
            below, above = closed[closed < self.sz][-2:], closed[closed > self.sz][:2]
            cures.append(
                f" With this boundary it closes at sz={', '.join(f'{s:g}' for s in (*below, *above))}."
            )
        return (
            f"With boundary={self.boundary}{f' and sz={self.sz}' if self.sz else ''} on this lattice "
            f"({self.lattice}) the mean field has an open shell: its Fermi level is degenerate, so the state "
            "is not defined. Change the boundary or the size, or add a term that opens a gap."
        ) + "".join(cures)

    @property
    def ups(self) -> int:
        """How many spins point up."""
        if self.paired:
            return int(self.filled_levels().sum()) // 2
        return int(self.lattice.sites / 2 + self.sz)

    @property
    def is_saturated(self) -> bool:
        """Whether all spins point one way, which leaves one configuration."""
        return self.ups in (0, self.lattice.sites)

    @property
    def parameters(self) -> dict[str, float]:
        """Every parameter by name, such as "mu" or "pairing(1,0)"."""
        values = {name: getattr(self, name) for name in self.scalar_parameters}
        for table in self.table_parameters:
            values |= {parameter_name(table, key): value for key, value in getattr(self, table).items()}
        return values

    def with_parameters(self, fit: xr.Dataset | xr.DataArray | Mapping[str, float]) -> Self:
        """A copy with the result of `optimize`, or with new values for some of `parameters`."""
        values = self.parameters
        for name, value in _by_name(fit).items():
            values[checks.choice("parameter", name, values)] = value
        return dataclasses.replace(self, **self._fields(values))  # type: ignore[type-var]

    def _fields(self, values: Mapping[str, float]) -> dict[str, Any]:
        return {name: values[name] for name in self.scalar_parameters} | {
            table: {key: values[parameter_name(table, key)] for key in getattr(self, table)}
            for table in self.table_parameters
        }

    @cached_property
    def mean_field(self) -> MeanField:
        """The sum of `terms` at the present parameters, with its levels."""
        values = self.parameters
        terms = [
            term._replace(matrix=values[name] * np.asarray(term.matrix))
            for name, group in self.terms().items()
            for term in group
        ]
        shape = self.cell_width, self.cell_height
        return MeanField(self.lattice, terms, shape, self._half_turns(self.boundary or ()))

    def _half_turns(self, boundary: tuple[str, ...]) -> tuple[float, float]:
        """Paired fermions follow a twist, since c↑ and c†↓ each gain half of its angle."""
        twist = self.lattice.twist if self.paired else (0, 0)
        first, second = (
            BOUNDARIES.index(one) - a / (2 * np.pi) for one, a in zip(boundary, twist, strict=True)
        )
        return first, second

    @property
    def row_phases(self) -> np.ndarray:
        """(L, 2): `gauge`, in the frame that turns with a twist, where an unpaired state is written."""
        lattice = self.lattice
        if not (self.paired and lattice.is_twisted):
            return self.gauge
        return self.gauge * np.exp(0.5j * lattice.frame_angle(lattice.places))[:, None]

    @property
    def is_real(self) -> bool:
        has_gauge = type(self).gauge is not Ansatz.gauge  # spares a huge lattice the array
        return self.mean_field.is_real and not (has_gauge and np.iscomplexobj(self.gauge))

    def orbitals(self) -> np.ndarray:
        """(L, 2, N): the matrix U of App. A."""
        return self.mean_field.orbitals(self.filled_levels()) * self.row_phases[..., None]

    def occupied_rows(self, spins: np.ndarray) -> np.ndarray:
        """(n, N): the rows of U, numbered 2 site + row, that (n, L) spins of ±1 occupy."""
        occupied = np.stack([spins > 0, spins > 0 if self.paired else spins < 0], axis=-1)
        return np.nonzero(occupied.reshape(len(spins), -1))[1].reshape(len(spins), -1)

    def __post_init__(self) -> None:
        """Check the fields, and put them in one form, so that equal states name the same stored run."""
        if not isinstance(self.lattice, Lattice):
            raise ValueError(f"lattice={self.lattice!r} is no Lattice. Use Lattice.triangular or its like.")
        width, height = (checks.count(name, getattr(self, name)) for name in ("cell_width", "cell_height"))
        # A step along τ1 turns the sign of every other row, and so the boundary of an odd number of them.
        rows = math.lcm(height, 2) if self.has_flux and self.period[0] % 2 else height
        if self.lattice.l1 % width or self.lattice.l2 % rows:
            raise ValueError(
                f"The {width}x{height} cell of the mean field does not fit this lattice ({self.lattice}). "
                f"Choose a multiple of {width} for l1, and of {rows} for l2."
            )
        if not isinstance(self.mirror, bool | np.bool_):
            raise ValueError(f"mirror={self.mirror!r} is neither True nor False. Give one of them.")
        if self.sz != 0:
            object.__setattr__(self, "sz", checks.sector(self.sz, self.lattice.sites))
        for name in self.scalar_parameters:
            object.__setattr__(self, name, checks.finite(name, getattr(self, name)))
        for table in self.table_parameters:
            checked = checked_amplitudes(table, getattr(self, table), self.lattice, mirror=self.mirror)
            object.__setattr__(self, table, checked)
        object.__setattr__(self, "boundary", _checked_boundary(self.boundary, self.lattice))


def check_contract(state: Ansatz) -> None:
    """Refuse a subclass that would otherwise fail deep inside a method, or give a wrong number."""
    kind = type(state).__name__
    declared = getattr(type(state), "__dataclass_params__", None)
    if declared is None or not declared.frozen:
        raise ValueError(f"{kind} is no frozen dataclass. Decorate it with @dataclass(frozen=True).")
    try:
        hash(state)
    except TypeError as error:
        raise ValueError(
            f"{kind} has a field that can change ({error}). Use tuples, or list it in table_parameters."
        ) from error
    if not isinstance(getattr(state, "paired", None), bool):
        raise ValueError(f"{kind} does not say what its rows are. Set paired = True or False in the class.")
    if state.jastrow and "jastrow" not in state.table_parameters:
        raise ValueError(f"{kind} has a Jastrow factor. List 'jastrow' in its table_parameters.")
    terms, lattice, origins = state.terms(), state.lattice, range(state.cell_width * state.cell_height)
    expected = {name for name in state.parameters if not name.startswith("jastrow(")}
    if set(terms) != expected:
        raise ValueError(
            f"{kind}.terms() and its parameters differ in {sorted(expected ^ set(terms))}. Give terms for "
            "each parameter of the mean field, and for no other name."
        )
    for name, group in terms.items():
        for term in group:
            is_inside = term.origin in origins and set(term.vector[:-2]) <= set(range(lattice.sublattices))
            if (
                np.shape(term.matrix) != (2, 2)
                or len(term.vector) != len(lattice.pair_shape)
                or not is_inside
            ):
                raise ValueError(
                    f"A term of {name} in {kind} does not fit its cell. Give an origin below cell_width × "
                    f"cell_height, a bond such as {lattice.directions[0]}, and a 2×2 matrix."
                )


def _by_name(fit: xr.Dataset | xr.DataArray | Mapping[str, float]) -> Mapping[str, float]:
    if isinstance(fit, xr.Dataset):
        if "parameters" not in fit:
            raise ValueError("This Dataset holds no parameters. Pass the result of optimize.")
        fit = fit["parameters"]
    if isinstance(fit, xr.DataArray) and "parameter" in fit.coords and fit.size == fit["parameter"].size:
        return dict(zip(fit["parameter"].values.ravel().tolist(), fit.values.ravel(), strict=True))
    if not hasattr(fit, "items"):
        raise ValueError(
            f"This {type(fit).__name__} does not name one value for each parameter. Pass the result of "
            "optimize, or a dictionary such as {'mu': 0.1}."
        )
    return dict(fit.items())


def _checked_boundary(boundary: object, lattice: Lattice) -> tuple[str, ...]:
    if boundary is None:  # the choice that keeps a chain's Fermi points k = ±π/2 off the grid of momenta
        return "antiperiodic" if lattice.l1 % 4 == 0 else "periodic", "periodic"
    if not isinstance(boundary, tuple | list) or len(boundary) != 2:
        raise ValueError(f"boundary={boundary!r} is no pair. Give one per axis, as in {BOUNDARIES}.")
    return tuple(checks.choice("boundary", one, BOUNDARIES) for one in boundary)
