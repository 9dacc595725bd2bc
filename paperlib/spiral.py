"""Magnetically ordered rivals of the spin liquids, after Ghorbani, Tocchio and Becca, PRB 93, 085111."""

import math
from dataclasses import KW_ONLY, dataclass

import numpy as np
from frozendict import frozendict

from . import checks
from .ansatz import Amplitudes, Ansatz, parameter_name
from .lattice import Lattice, Vector, images
from .meanfield import Term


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

    _scalars = ("field",)
    _tables = ("hopping", "jastrow")
    _paired = False
    _units = ("hopping(0,1)", "hopping(1,0)")

    def __post_init__(self) -> None:
        if not isinstance(self.lattice, Lattice) or self.lattice.is_chain:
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
            object.__setattr__(self, "jastrow", dict.fromkeys(_every_distance(self.lattice), 0.0))
        self._validate()

    @property
    def _width(self) -> int:
        return 2 if self.flux else 1

    @property
    def _gauge(self) -> np.ndarray:
        angle = self.pitch * (self.lattice.coordinates @ (2, 1))
        return np.exp(-1j * angle[:, None] * (1, 0))

    def _terms(self) -> dict[str, list[Term]]:
        # In the frame that turns with the field, up spins gain a phase as they hop.
        def hop(origin: int, m: Vector) -> Term:
            phase = np.exp(-1j * self.pitch * (2 * m[0] + m[1]))
            return Term(origin, m, (-1) ** (origin * m[1]) * np.diag([phase, 1]))

        origins = range(self._width)
        terms = {"field": [Term(o, (0, 0), np.array([[0, 0.5], [0.5, 0]], complex)) for o in origins]}
        for key in self.hopping:
            terms[parameter_name("hopping", key)] = [hop(o, m) for o in origins for m in images(key)]
        return terms

    def _orbitals(self) -> np.ndarray:
        """With the phase that makes the real part behave as a singlet does when all spins flip."""
        orbitals, sites = super()._orbitals(), self.lattice.sites
        rng = np.random.default_rng(0)
        rows = [rng.permutation(sites) % 2 for _ in range(8 if sites < 200 else 2)]
        phases, sizes = np.linalg.slogdet(orbitals[np.arange(sites), np.array([rows, 1 - np.array(rows)])])
        orbitals[..., 0] /= np.sqrt((-1) ** (sites // 2) * phases[:, sizes[0].argmax()].prod() or 1)
        return orbitals


def _every_distance(lattice: Lattice) -> list[Vector]:
    """One key for each class of displacements but the farthest, which S^z = 0 makes redundant."""
    reach = max(lattice.shape)
    candidates = [(a, b) for b in range(reach + 1) for a in range(-(b // 2), reach + 1)]
    keys, covered = [], {0}
    for a, b in sorted(candidates, key=lambda m: m[0] ** 2 + m[0] * m[1] + m[1] ** 2):
        if lattice.index(np.array([a, b])) not in covered:
            vectors = np.array(images((a, b)))
            covered |= set(lattice.index(np.vstack([vectors, -vectors])).tolist())
            keys.append((a, b))
    return keys[:-1]
