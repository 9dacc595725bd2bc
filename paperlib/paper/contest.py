"""The liquids and the spirals that compete for the ground state, and which of them wins as J' changes."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, replace
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from frozendict import frozendict

from ..lattice import Amplitudes, parameter_name
from ..methods.sr import optimize
from ..methods.vmc import run_vmc
from ..model import Heisenberg
from ..spectra import classical_wavevector
from ..states.ansatz import BOUNDARIES, Ansatz
from ..states.bcs import ProjectedBCS
from ..states.meanfield import Term
from ..states.ordered import Spiral
from ..walk.stripes import check_bound
from . import families
from .analysis import difference

if TYPE_CHECKING:
    from .study import Study

_PAIRING = np.array([[0.0, 1.0], [1.0, 0.0]])  # in the basis (c↑, c†↓)
_SPIN = np.eye(2)  # 2 Sᶻ in that basis, up to a constant
LOSES_ITS_FIELD = 0.7  # below this J', a spiral that starts cold tends to


@dataclass(frozen=True)
class UnmirroredLiquid(ProjectedBCS):
    """`odd_pairing` adds its value to the pairing on a vector, and subtracts it on the vector's mirror image.

    With `mirror=False` the Jastrow factor would lose its symmetry too, and have twice as many terms.
    """

    _: KW_ONLY
    odd_pairing: Amplitudes = frozendict()

    table_parameters = (*ProjectedBCS.table_parameters, "odd_pairing")  # type: ignore[assignment]

    def terms(self) -> dict[str, list[Term]]:
        terms = super().terms()
        for key in self.odd_pairing:
            bonds = dict(zip(self.lattice.images(key), (_PAIRING, -_PAIRING), strict=True))
            terms[parameter_name("odd_pairing", key)] = self.repeated(bonds)
        return terms

    # Those of `ProjectedBCS` would leave the new terms as they are, and so give another state.
    def gauge_copies(self) -> list[dict[str, float]]:
        return []

    def inverted_copies(self) -> list[dict[str, float]]:
        return []


@dataclass(frozen=True)
class Collinear(UnmirroredLiquid):
    """A liquid of the 1×1 cell in a `field` along z whose sign alternates along each chain."""

    _: KW_ONLY
    field: float = 0.0

    scalar_parameters = ("mu", "field")  # type: ignore[assignment]

    @property
    def cell_width(self) -> int:
        return 2

    @property
    def is_singlet(self) -> bool:
        return not self.field and super().is_singlet

    def terms(self) -> dict[str, list[Term]]:
        field = [Term(origin, (0, 0), (-1) ** origin * _SPIN / 2) for origin in (0, 1)]
        return super().terms() | {"field": field}


def best_spirals(
    study: "Study", models: Mapping[float, Heisenberg]
) -> tuple[dict[float, Spiral], dict[float, dict[Spiral, xr.Dataset]]]:
    """For each J' in rising order, the optimum, and the short optimisations that chose its angle."""
    near = [f"jastrow({a},{b})" for a, b in families.SHORT[:5]]
    spirals: dict[float, Spiral] = {}
    scans = {}
    for j, model in reversed(list(models.items())):
        below = int(classical_wavevector(j) / 2 * model.lattice.l2 / (2 * math.pi) + 1e-9)
        trials = [families.spiral_state(model, turns) for turns in range(below - 1, below + 3)]
        if j < LOSES_ITS_FIELD:
            trials += list(spirals.values())[-1:]
        options = study.options("sr", "spiral trial", model, free=["field", "hopping(1,0)", *near])
        scans[j] = {trial: optimize(model, trial, **options) for trial in trials}
        winner, fit = min(scans[j].items(), key=lambda pair: float(pair[1].energy))
        start = winner.with_parameters(fit)
        spirals[j] = start.with_parameters(optimize(model, start, **study.options("sr", "spiral", model)))
        study.keep("spiral", model, spirals[j])
    return dict(sorted(spirals.items())), dict(sorted(scans.items()))


def best_boundary(study: "Study", model: Heisenberg, state: Ansatz) -> Ansatz:
    """The state with the fermions' boundary that gives the lowest energy in a short VMC run."""
    closed = []
    for boundary in product(BOUNDARIES, BOUNDARIES[: 1 if model.lattice.is_chain else 2]):
        trial = replace(state, boundary=boundary)  # type: ignore[type-var]
        with suppress(ValueError):  # an open shell, or a Jastrow factor that this boundary cannot bear
            trial.filled_levels()
            check_bound(trial)
            closed.append(trial)
    if len(closed) < 2:
        return closed[0] if closed else state  # whose first run will say why it is not defined
    options = study.options("vmc", "boundary trial", model)
    return min(closed, key=lambda trial: float(run_vmc(model, trial, **options).energy))


def crossing(one: xr.Dataset, other: xr.Dataset) -> tuple[float, float]:
    """The J' at which `other` first falls below `one` in energy, or NaN.

    It is interpolated linearly. The error includes how far a parabola through a third point would move it.
    """
    apart = difference(one, other, "energy").dropna("j_prime")
    j, gap, noise = apart.j_prime.values, apart.energy.values, apart.energy_error.values
    for n in np.flatnonzero((gap[:-1] < 0) & (gap[1:] >= 0))[:1]:
        slope = (gap[n + 1] - gap[n]) / (j[n + 1] - j[n])
        root = j[n] - gap[n] / slope
        statistical = np.hypot(gap[n + 1] * noise[n], gap[n] * noise[n + 1]) / (gap[n + 1] - gap[n])
        nearest = np.argsort(np.abs(j - root))[:3]
        bend = np.polyval(np.polyfit(j[nearest], gap[nearest], len(nearest) - 1), root)
        return root, np.hypot(statistical, bend) / slope
    return np.nan, np.nan
