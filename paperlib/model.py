"""The Hamiltonian, Eq. (1)."""

from dataclasses import dataclass

import numpy as np

from . import checks
from .lattice import Lattice


@dataclass(frozen=True)
class Heisenberg:
    """H = J Σ S_i·S_j along the chains + J' Σ S_i·S_j between them, for spins 1/2 and J = 1 (Eq. 1).

    J sits on the bond (1, 0), and J' = `j_prime` on (0, 1) and (−1, 1). A chain needs no `j_prime`.
    """

    lattice: Lattice
    j_prime: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.lattice, Lattice):
            raise ValueError(f"lattice={self.lattice!r} is no Lattice. Use Lattice.triangular or .chain.")
        if self.j_prime is not None:
            object.__setattr__(self, "j_prime", checks.positive("j_prime", self.j_prime, or_zero=True))
        elif not self.lattice.is_chain:
            raise ValueError("j_prime is missing. A triangular lattice needs it; the isotropic value is 1.")

    def __str__(self) -> str:
        return str(self.lattice) if self.lattice.is_chain else f"{self.lattice}, J' = {self.j_prime:g}"

    @property
    def couplings(self) -> np.ndarray:
        """The exchange along each of `lattice.directions`."""
        return np.array([1.0] if self.lattice.is_chain else [1.0, self.j_prime, self.j_prime])

    @property
    def twist_weights(self) -> np.ndarray:
        """Each direction's share in 1/K: the squared twist of Sec. II C 2, summed over g1 and g2."""
        return np.square(self.lattice.directions).sum(axis=1).astype(float)
