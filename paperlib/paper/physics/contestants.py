"""Two states that only the fair contest needs. Each is one of the paper's liquids with one more freedom."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
from frozendict import frozendict

from ...amplitudes import Amplitudes, parameter_name
from ...states.bcs import ProjectedBCS
from ...states.meanfield import Term

_PAIRING = np.array([[0.0, 1.0], [1.0, 0.0]])  # in the basis (c↑, c†↓)
_SPIN = np.eye(2)  # 2 Sᶻ in that basis, up to a constant


@dataclass(frozen=True)
class UnmirroredLiquid(ProjectedBCS):
    """`odd_pairing` adds its value to the pairing on a vector, and subtracts it on the vector's mirror image.

    With `mirror=False` the Jastrow factor would lose its symmetry too, and have twice as many terms.
    """

    _: KW_ONLY
    odd_pairing: Amplitudes = frozendict()

    table_parameters = (*ProjectedBCS.table_parameters, "odd_pairing")  # type: ignore[assignment]

    def terms(self) -> dict[str, list[Term]]:
        terms, has_signs = super().terms(), self.cell == "2x1"
        for key in self.odd_pairing:
            terms[parameter_name("odd_pairing", key)] = [
                Term(origin, m, sign * (-1) ** (has_signs * origin * m[1]) * _PAIRING)
                for origin in range(self.cell_width)
                for sign, m in zip((1, -1), self.lattice.images(key), strict=True)
            ]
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
        # Only the field doubles the cell, so its second site has the hopping and pairing of the first.
        liquid = {
            name: [term._replace(origin=origin) for term in group if not term.origin for origin in (0, 1)]
            for name, group in super().terms().items()
        }
        return liquid | {"field": [Term(origin, (0, 0), (-1) ** origin * _SPIN / 2) for origin in (0, 1)]}
