"""Magnetically ordered states, after Ghorbani, Tocchio and Becca, PRB 93, 085111."""

import math
from dataclasses import KW_ONLY, dataclass

import numpy as np
from frozendict import frozendict

from .. import checks
from ..lattice import Amplitudes, Lattice, Vector, parameter_name, within_a_turn
from .ansatz import Ansatz
from .jastrow import every_distance
from .meanfield import Term

LONGEST_SIDE = 300
PITCHES_PER_STEP = {"triangular": (2, 1), "square": (1, 1)}  # along τ1 and along τ2


@dataclass(frozen=True)
class Spiral(Ansatz):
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
    table_parameters = ("hopping", "jastrow")
    paired = False
    unit_parameters = ("hopping(0,1)", "hopping(1,0)")

    def __post_init__(self) -> None:
        if not isinstance(self.lattice, Lattice) or self.lattice.is_chain:
            raise ValueError(f"lattice={self.lattice!r} holds no spiral. Use Lattice.triangular or .square.")
        if min(abs(checks.finite("flux", self.flux) - allowed) for allowed in (0, math.pi)) > 1e-6:
            raise ValueError(f"flux={self.flux!r} is not available. Give 0 or math.pi.")
        object.__setattr__(self, "pitch", _closing_pitch(self.lattice, checks.finite("pitch", self.pitch)))
        object.__setattr__(self, "flux", math.pi * round(self.flux / math.pi))
        if self.zeeman is not None or self.sz != 0:  # a cone has one parameter more
            object.__setattr__(self, "zeeman", 0.0 if self.zeeman is None else self.zeeman)
            object.__setattr__(self, "scalar_parameters", (*self.scalar_parameters, "zeeman"))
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
    def wavevector(self) -> np.ndarray:
        """(k_x, k_y) of its order."""
        return spiral_wavevector(self.lattice, self.pitch)

    @property
    def gauge(self) -> np.ndarray:
        r = self.lattice.coordinates
        angle = self._turn(r) - self.lattice.frame_angle(r)
        return np.exp(-1j * angle[:, None] * (1, 0))

    def _turn(self, coordinates: np.ndarray | Vector) -> np.ndarray:
        return self.pitch * np.dot(coordinates, PITCHES_PER_STEP[self.lattice.geometry])

    def terms(self) -> dict[str, list[Term]]:
        # In the frame that turns with the field, up spins gain a phase as they hop.
        def hop(origin: int, m: Vector) -> Term:
            phase = np.exp(-1j * self._turn(m))
            return Term(origin, m, (-1) ** (origin * m[1]) * np.diag([phase, 1]))

        origins = range(self.cell_width)
        terms = {"field": [Term(o, (0, 0), np.array([[0, 0.5], [0.5, 0]], complex)) for o in origins]}
        if self.zeeman is not None:
            terms["zeeman"] = [Term(o, (0, 0), np.diag([-0.5, 0.5])) for o in origins]
        for key in self.hopping:
            bonds = self.lattice.images(key)
            terms[parameter_name("hopping", key)] = [hop(o, m) for o in origins for m in bonds]
        return terms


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
