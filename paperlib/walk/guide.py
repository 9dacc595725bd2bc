"""From a model and a state to the arrays that the kernel walks on. `kernels/arrays.py` describes them."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..kernels.arrays import VECTOR, Guide
from ..kernels.controls import SHELLS
from ..lattice import Lattice, images
from ..model import Heisenberg
from ..states import jastrow
from ..states.ansatz import Ansatz

NEAREST_SHELLS = ((1, 0), (0, 1), (1, 1), (-1, 2), (2, 0), (0, 2))


class PaddedGrid(NamedTuple):
    """The sites in rows of one more than l2, with the first row and column repeated after the last."""

    site: np.ndarray  # (Q,) the site at each position
    images: np.ndarray  # (L, 4) the positions of each site
    ends: np.ndarray  # (D, 2) the bond p joins the positions p + ends[d]
    slots: int  # P: bonds per direction, the padding included
    bonds: np.ndarray  # (L,) those that are no padding

    @property
    def joined(self) -> np.ndarray:
        """(D, 2, L): the two sites of each of `bonds`."""
        return self.site[self.bonds + self.ends[..., None]]


def padded_grid(lattice: Lattice) -> PaddedGrid:
    pitch = 1 if lattice.is_chain else lattice.l2 + 1  # a chain needs no padding across
    slots = -(-lattice.l1 * pitch // VECTOR) * VECTOR
    padded = np.indices((lattice.l1 + 1, pitch)).reshape(2, -1).T
    r1, r2 = lattice.coordinates.T
    copy1, copy2 = np.where(r1 == 0, lattice.l1, r1), np.where(r2 == 0, pitch - 1, r2)
    return PaddedGrid(
        site=np.resize(lattice.index(padded), slots + pitch + 1),
        images=np.stack([a * pitch + b for a in (r1, copy1) for b in (r2, copy2)], axis=1),
        ends=np.array([(0, pitch), (0, 1), (pitch, 1)][: len(lattice.directions)]),
        slots=slots,
        bonds=r1 * pitch + r2,
    )


@lru_cache(maxsize=2)
def build_guide(model: Heisenberg, state: Ansatz, double: bool) -> Guide:
    lattice, real = model.lattice, np.float64 if double else np.float32
    grid = padded_grid(lattice)
    factors, bond_factor = _jastrow_factors(state, grid)
    shells, shell_overlap = _shells(lattice, grid)
    touching = grid.bonds[np.argsort(grid.joined, axis=-1)]  # (D, 2, L)
    return Guide(
        orbitals=state.orbitals(),
        paired=state.paired,
        is_complex=not state.is_real,
        site=grid.site,
        images=grid.images,
        ends=grid.ends,
        touching=np.ascontiguousarray(touching.transpose(2, 0, 1)),
        bond_factor=bond_factor.astype(real),
        jastrow=factors.astype(real),
        coupling=model.couplings,
        twist=model.twist_weights,
        shells=shells,
        shell_overlap=shell_overlap,
        delay=max(4, round(0.75 * lattice.sites**0.5)),  # balances gemm's efficiency against catching up
    )


def _jastrow_factors(state: Ansatz, grid: PaddedGrid) -> tuple[np.ndarray, np.ndarray]:
    """(L, Q) exp(v), with no rows if there is no Jastrow factor, and (D, P) exp(−v) across each bond."""
    across = np.zeros((len(grid.ends), grid.slots))
    if not state.jastrow:
        across[:, grid.bonds] = 1
        return np.empty((0, len(grid.site))), across
    v = jastrow.matrix(state)
    if np.abs(v[0]).sum() > 80:
        raise ValueError(f"jastrow={dict(state.jastrow)} overflows. Useful values are below about 1.")
    across[:, grid.bonds] = np.exp(-v[grid.joined[:, 0], grid.joined[:, 1]])
    return np.exp(v).take(grid.site, axis=1), across


def _shells(lattice: Lattice, grid: PaddedGrid) -> tuple[np.ndarray, np.ndarray]:
    """The four neighbours of each position in each shell, and `Guide.shell_overlap`."""
    keys = [(n + 1, 0) for n in range(SHELLS)] if lattice.is_chain else NEAREST_SHELLS
    vectors = np.array([np.resize(images(key), (2, 2)) for key in keys])  # a shell of two counts twice
    vectors = np.concatenate([vectors, -vectors], axis=1)
    neighbours = lattice.index(lattice.coordinates[grid.site, None] + vectors[:, None])
    reached = lattice.index(vectors)[..., None]
    hits_partner = (reached == lattice.index(np.array(lattice.directions))).sum(1)
    hits_itself = (reached == 0).sum(1)
    return np.ascontiguousarray(neighbours, np.uint32), 2 * (hits_partner - hits_itself)
