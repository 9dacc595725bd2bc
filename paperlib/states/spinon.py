"""Spinons on an odd ring (Sec. III B)."""

import math
from dataclasses import dataclass

import numpy as np

from .. import checks
from .bcs import ProjectedBCS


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
