"""Magnetically ordered states, after Ghorbani, Tocchio and Becca, PRB 93, 085111."""

import math
from dataclasses import KW_ONLY, dataclass

import numpy as np
from frozendict import frozendict

from .. import checks
from ..amplitudes import Amplitudes, parameter_name
from ..lattice import Lattice, Vector, images
from .ansatz import Ansatz
from .jastrow import every_distance
from .meanfield import Term

LONGEST_SIDE = 300


@dataclass(frozen=True)
class Spiral(Ansatz):
    """The projected ground state of hopping plus an in-plane `field` that turns, times a Jastrow factor.

    The field turns by `pitch` from one chain to the next and by twice that along a chain, so on l × l
    the pitch is a multiple of 2π/l. `flux` is 0 or π, through every other triangle. `hopping`, `jastrow`
    and `boundary` read as in `ProjectedBCS`; `jastrow=None` starts a term at zero for every distance.
    """

    lattice: Lattice
    pitch: float
    _: KW_ONLY
    field: float = 1.0
    flux: float = math.pi
    hopping: Amplitudes = frozendict({(1, 0): 1.0, (0, 1): 1.0})
    jastrow: Amplitudes = None  # type: ignore[assignment]
    boundary: tuple[str, str] | None = None

    scalar_parameters = ("field",)
    table_parameters = ("hopping", "jastrow")
    paired = False
    unit_parameters = ("hopping(0,1)", "hopping(1,0)")

    def __post_init__(self) -> None:
        if (
            not isinstance(self.lattice, Lattice)
            or self.lattice.is_chain
            or self.lattice.geometry != "triangular"
        ):
            raise ValueError(f"lattice={self.lattice!r} holds no spiral. Use Lattice.triangular.")
        if min(abs(checks.finite("flux", self.flux) - allowed) for allowed in (0, math.pi)) > 1e-6:
            raise ValueError(f"flux={self.flux!r} is not available. Give 0 or math.pi.")
        steps = math.gcd(2 * self.lattice.l1, self.lattice.l2)
        turns = checks.finite("pitch", self.pitch) * steps / (2 * math.pi)
        if abs(turns - round(turns)) > 1e-6:
            raise ValueError(
                f"pitch={self.pitch!r} does not close on this lattice ({self.lattice}). Give a multiple of "
                f"2π/{steps}; the nearest is {round(turns)} * 2 * math.pi / {steps}."
            )
        # However they were computed, equal angles must name the same stored run.
        object.__setattr__(self, "pitch", 2 * math.pi * (round(turns) % steps) / steps)
        object.__setattr__(self, "flux", math.pi * round(self.flux / math.pi))
        if self.jastrow is None:
            if max(self.lattice.shape) > LONGEST_SIDE:
                raise ValueError(
                    f"This lattice ({self.lattice}) is too large for a Jastrow term at every distance: the "
                    f"limit is {LONGEST_SIDE} sites a side. Choose a smaller one, or list the terms."
                )
            object.__setattr__(self, "jastrow", dict.fromkeys(every_distance(self.lattice), 0.0))
        super().__post_init__()

    @property
    def cell_width(self) -> int:
        return 2 if self.flux else 1

    @property
    def gauge(self) -> np.ndarray:
        angle = self.pitch * (self.lattice.coordinates @ (2, 1))
        return np.exp(-1j * angle[:, None] * (1, 0))

    def terms(self) -> dict[str, list[Term]]:
        # In the frame that turns with the field, up spins gain a phase as they hop.
        def hop(origin: int, m: Vector) -> Term:
            phase = np.exp(-1j * self.pitch * (2 * m[0] + m[1]))
            return Term(origin, m, (-1) ** (origin * m[1]) * np.diag([phase, 1]))

        origins = range(self.cell_width)
        terms = {"field": [Term(o, (0, 0), np.array([[0, 0.5], [0.5, 0]], complex)) for o in origins]}
        for key in self.hopping:
            terms[parameter_name("hopping", key)] = [hop(o, m) for o in origins for m in images(key)]
        return terms
