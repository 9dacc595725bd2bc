"""What all variational states share: named parameters, a mean field and a spin Jastrow factor."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr
from frozendict import frozendict

from . import checks
from .lattice import Lattice, images
from .meanfield import MeanField, Term

Amplitudes = Mapping[Any, float]
BOUNDARIES = ("periodic", "antiperiodic")


class Ansatz(ABC):
    """Base of the frozen dataclasses that describe a state."""

    _scalars: ClassVar[tuple[str, ...]]  # fields that are one parameter
    _tables: ClassVar[tuple[str, ...]]  # fields that map vectors to parameters
    _paired: ClassVar[bool]  # an up spin fills both rows of its site; otherwise each spin fills one
    _units: ClassVar[tuple[str, ...]]  # the first of these that a state has sets its mean field's scale

    lattice: Lattice
    jastrow: Amplitudes
    boundary: tuple[str, str] | None

    @property
    @abstractmethod
    def _width(self) -> int:
        """Sites of the mean field's cell along τ1."""

    @abstractmethod
    def _terms(self) -> dict[str, list[Term]]:
        """What each parameter of the mean field multiplies."""

    @property
    def _gauge(self) -> np.ndarray:
        """(L, 2): the phase by which each row differs from the periodic mean field's."""
        return np.ones((self.lattice.sites, 2))

    @property
    def _is_singlet(self) -> bool:
        return False

    @property
    def parameters(self) -> dict[str, float]:
        """Every parameter by name, such as "mu" or "pairing(1,0)"."""
        values = {name: getattr(self, name) for name in self._scalars}
        for table in self._tables:
            values |= {parameter_name(table, key): value for key, value in getattr(self, table).items()}
        return values

    def with_parameters(self, fit: xr.Dataset | Mapping[str, float]) -> Self:
        """A copy with the result of `optimize`, or with new values for some of `parameters`."""
        if isinstance(fit, xr.Dataset):
            if "parameters" not in fit:
                raise ValueError("This Dataset holds no parameters. Pass the result of optimize.")
            fit = dict(zip(fit["parameter"].values.tolist(), fit["parameters"].values, strict=True))
        values = self.parameters
        values |= {checks.choice("parameter", name, values): value for name, value in fit.items()}
        fields = {name: values[name] for name in self._scalars}
        tables = {t: {key: values[parameter_name(t, key)] for key in getattr(self, t)} for t in self._tables}
        return dataclasses.replace(self, **fields, **tables)  # type: ignore[type-var]

    def _validate(self) -> None:
        if not isinstance(self.lattice, Lattice):
            raise ValueError(f"lattice={self.lattice!r} is no Lattice. Use Lattice.triangular or .chain.")
        if self.lattice.l1 % self._width or (self._width == 2 and self.lattice.l2 % 2):
            raise ValueError(
                f"The 2x1 cell needs a triangular lattice with even sides, and this one ({self.lattice}) "
                "has an odd side. Choose even l1 and l2."
            )
        for name in self._scalars:
            object.__setattr__(self, name, checks.finite(name, getattr(self, name)))
        for table in self._tables:
            object.__setattr__(self, table, self._checked_table(table))
        # The choice that keeps the Fermi points k = ±π/2 of a chain off the grid of momenta.
        default = ("antiperiodic" if self.lattice.l1 % 4 == 0 else "periodic", "periodic")
        boundary = default if self.boundary is None else self.boundary
        if not isinstance(boundary, tuple | list) or len(boundary) != 2:
            raise ValueError(f"boundary={boundary!r} is no pair. Give one per axis, as in {BOUNDARIES}.")
        object.__setattr__(
            self, "boundary", tuple(checks.choice("boundary", b, BOUNDARIES) for b in boundary)
        )

    def _checked_table(self, table: str) -> Amplitudes:
        entries, checked = getattr(self, table), {}
        example = (0, 1, 0) if table == "cell_pairing" else (1, 0)
        if not isinstance(entries, Mapping):
            raise ValueError(f"{table}={entries!r} is no dictionary. Write it as {{{example}: 1.0}}.")
        seen: dict[tuple, tuple] = {}
        for given, value in entries.items():
            whole = isinstance(given, tuple) and all(isinstance(n, int | np.integer) for n in given)
            if not whole or len(given) != len(example) or not any(given[-2:]):
                raise ValueError(f"The key {given!r} of {table} is no bond. Use integers as in {example}.")
            key = tuple(map(int, given))
            if self.lattice.is_chain and key[-1]:
                raise ValueError(f"The key {key} of {table} leaves the chain. Use keys of the form (n, 0).")
            if len(key) == 2 and seen.setdefault(images(key), key) != key:
                raise ValueError(
                    f"The keys {seen[images(key)]} and {key} of {table} are mirror images, and each "
                    "stands for both. Keep one."
                )
            checked[key] = checks.finite(parameter_name(table, key), value)
        return frozendict(sorted(checked.items()))

    @cached_property
    def _mean_field(self) -> MeanField:
        values = self.parameters
        terms = [
            term._replace(matrix=values[name] * term.matrix)
            for name, group in self._terms().items()
            for term in group
        ]
        first, second = (b == "antiperiodic" for b in self.boundary or ())
        return MeanField(self.lattice, terms, self._width, (first, second))

    def _filled(self) -> np.ndarray:
        """(cells, bands): the levels that the state occupies."""
        if self.lattice.sites % 2:
            raise ValueError(
                f"The lattice ({self.lattice}) has an odd number of sites, on which this state vanishes. "
                "Choose an even number, or a SpinonState on a ring."
            )
        if self._mean_field.is_open_shell:
            raise ValueError(
                f"With boundary={self.boundary} on this lattice ({self.lattice}) the mean field has an open "
                "shell: its Fermi level is degenerate, so the state is not defined. Change the boundary "
                "or the size, or add a term that opens a gap."
            )
        return self._mean_field.lower_half

    def _orbitals(self) -> np.ndarray:
        """(L, 2, N): the matrix U of App. A."""
        return self._mean_field.orbitals(self._filled()) * self._gauge[..., None]

    def _jastrow_patterns(self) -> dict[str, np.ndarray]:
        """For each Jastrow parameter, (l1, l2): how often it couples two sites at that displacement."""
        patterns = {}
        for key in self.jastrow:
            vectors = np.array(images(key))
            counts = np.bincount(self.lattice.index(np.vstack([vectors, -vectors])), None, self.lattice.sites)
            counts[0] = 0
            patterns[parameter_name("jastrow", key)] = counts.reshape(self.lattice.shape)
        return patterns

    def _jastrow_matrix(self) -> np.ndarray:
        """(L, L): v in exp(Σ_{i<j} v_ij S_i S_j)."""
        values, r = self.parameters, self.lattice.coordinates
        v = np.zeros(self.lattice.shape)
        for name, pattern in self._jastrow_patterns().items():
            v += values[name] * pattern
        return v.ravel()[self.lattice.index(r[:, None] - r)]


def parameter_name(table: str, key: tuple[int, ...]) -> str:
    return f"{table}({','.join(map(str, key))})"
