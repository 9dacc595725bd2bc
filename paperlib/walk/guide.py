"""From a model and a state to the arrays that the kernels walk on, and to the walkers that start there."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..kernels import table
from ..kernels.blas import check_blas
from ..kernels.sample import SHELLS
from ..kernels.table import VECTOR, Factor, Guide, Walkers
from ..lattice import Lattice, Vector, upwards
from ..model import Heisenberg
from ..states import jastrow
from ..states.ansatz import Ansatz

LEAST_COSINE = 1e-9  # of the phase of T, which keeps its tangent finite
NEAREST_SHELLS = {
    "triangular": ((1, 0), (0, 1), (1, 1), (-1, 2), (2, 0), (0, 2)),
    "square": ((1, 0), (0, 1), (1, 1), (2, 0), (0, 2), (2, 1)),
}


class PaddedGrid(NamedTuple):
    """The sites in padded rows, with as many rows and columns repeated after the last as a bond crosses."""

    pitch: int  # positions in a row
    site: np.ndarray  # (Q,) the site at each position
    images: np.ndarray  # (L, 4) the positions of each site
    ends: np.ndarray  # (D, 2) the bond p joins the positions p + ends[d]
    slots: int  # P: bonds per direction, the padding included
    bonds: np.ndarray  # (L,) those that are no padding

    @property
    def joined(self) -> np.ndarray:
        """(D, 2, L): the two sites of each of `bonds`."""
        return self.site[self.bonds + self.ends[..., None]]


def _coordinates(positions: int, pitch: int) -> np.ndarray:
    return np.stack(np.divmod(np.arange(positions), pitch), axis=1)


def padded_grid(model: Heisenberg) -> PaddedGrid:
    lattice = model.lattice
    # No bond need reach farther than half way round.
    m1, m2 = np.transpose([upwards(_shortest(m, lattice)) for m in model.directions])
    margin1, margin2 = np.abs(m1).max(), m2.max()
    pitch = lattice.l2 + margin2
    slots = -(-lattice.l1 * pitch // VECTOR) * VECTOR
    r1, r2 = lattice.coordinates.T
    copy1, copy2 = np.where(r1 < margin1, r1 + lattice.l1, r1), np.where(r2 < margin2, r2 + lattice.l2, r2)
    return PaddedGrid(
        pitch=pitch,
        site=lattice.index(_coordinates(slots + margin1 * pitch + margin2, pitch)),
        images=np.stack([a * pitch + b for a in (r1, copy1) for b in (r2, copy2)], axis=1),
        ends=np.stack([np.maximum(-m1, 0) * pitch, np.maximum(m1, 0) * pitch + m2], axis=1),
        slots=slots,
        bonds=r1 * pitch + r2,
    )


def _shortest(m: Vector, lattice: Lattice) -> Vector:
    a, b = (n - side * round(n / side) for n, side in zip(m, lattice.shape, strict=True))
    return a, b


@lru_cache(maxsize=2)
def build_guide(model: Heisenberg, state: Ansatz, double: bool) -> Guide:
    lattice, real = model.lattice, np.float64 if double else np.float32
    grid = padded_grid(model)
    v = jastrow.by_displacement(lattice, state.jastrow, mirror=state.mirror)
    shells, shell_overlap = _shells(model, grid)
    touching = grid.bonds[np.argsort(grid.joined, axis=-1)]  # (D, 2, L)
    orbitals, transverse = state.orbitals(), _transverse(model)
    probe = orbitals @ np.cos(np.arange(orbitals.shape[2]) ** 2.0)  # any irregular combination will do
    probe *= np.sqrt(2) / (np.linalg.norm(probe) or 1)
    return Guide(
        orbitals=orbitals,
        probe=probe.astype(real if state.is_real else np.result_type(real, np.complex64)),
        paired=state.paired,
        ups=state.ups,
        site=grid.site,
        images=grid.images,
        ends=grid.ends,
        touching=np.ascontiguousarray(touching.transpose(2, 0, 1)),
        row_start=_row_start(lattice, grid),
        jastrow=_factor(model, grid, v, real),
        importance=_factor(model, grid, np.zeros(lattice.shape), real),
        is_flat=False,
        longitudinal=model.longitudinal,
        transverse=transverse.real.copy() if state.is_real else transverse,
        tangent=transverse.imag / np.where(transverse.real, transverse.real, 1),
        twist=model.twist_weights,
        shells=shells,
        shell_overlap=shell_overlap,
        delay=max(4, round(0.6 * lattice.sites**0.5)),  # balances gemm's efficiency against catching up
    )


def _transverse(model: Heisenberg) -> np.ndarray:
    """(D,) complex T along the grid's bonds, which may run the other way than the model's."""
    shortest = [_shortest(m, model.lattice) for m in model.directions]
    real, imaginary = model.transverse.real, model.transverse.imag
    real = np.where(np.abs(real) < LEAST_COSINE * np.abs(imaginary), LEAST_COSINE * np.abs(imaginary), real)
    return real + 1j * np.where([m == upwards(m) for m in shortest], imaginary, -imaginary)


def with_importance(model: Heisenberg, guide: Guide, u: np.ndarray) -> Guide:
    """The guide, steered by exp(Σ_{i<j} u_ij Sᶻ_i Sᶻ_j) for an (l1, l2) function u of the displacement."""
    return guide._replace(importance=_factor(model, padded_grid(model), u, guide.jastrow.across.dtype))


def _row_start(lattice: Lattice, grid: PaddedGrid) -> np.ndarray:
    """The sites of one chain share a strip of `Factor.rows`, and each starts one row of the grid earlier."""
    r1, r2 = lattice.coordinates.T
    strip = len(grid.site) + lattice.l1 * grid.pitch
    return r2 * strip + (lattice.l1 - r1) * grid.pitch


def _factor(model: Heisenberg, grid: PaddedGrid, v: np.ndarray, real: DTypeLike) -> Factor:
    lattice, across = model.lattice, np.zeros((len(grid.ends), grid.slots), real)
    across[:, grid.bonds] = np.exp(-v.ravel()[lattice.index(np.array(model.directions))])[:, None]
    if not v.any():
        return Factor(np.empty(0, real), across)
    strip = _coordinates(len(grid.site) + lattice.l1 * grid.pitch, grid.pitch)
    displacements = strip - np.outer(np.arange(lattice.l2), (0, 1))[:, None]
    return Factor(np.exp(v.ravel()[lattice.index(displacements)]).astype(real).ravel(), across)


def _shells(model: Heisenberg, grid: PaddedGrid) -> tuple[np.ndarray, np.ndarray]:
    """The four neighbours of each position in each shell, and `Guide.shell_overlap`."""
    lattice = model.lattice
    keys = [(n + 1, 0) for n in range(SHELLS)] if lattice.is_chain else NEAREST_SHELLS[lattice.geometry]
    vectors = np.array(
        [np.resize(lattice.images(key), (2, 2)) for key in keys]
    )  # a shell of two counts twice
    vectors = np.concatenate([vectors, -vectors], axis=1)
    neighbours = lattice.index(lattice.coordinates[grid.site, None] + vectors[:, None])
    reached = lattice.index(vectors)[..., None]
    hits_partner = (reached == lattice.index(np.array(model.directions))).sum(1)
    hits_itself = (reached == 0).sum(1)
    return np.ascontiguousarray(neighbours, np.uint32), 2 * (hits_partner - hits_itself)


def allocate_walkers(guide: Guide, spins: np.ndarray) -> Walkers:
    """Walkers with a copy of the (n, L) `spins`; `table.rebuild` fills in the rest."""
    check_blas()
    (n, sites), fermions, padded = spins.shape, guide.orbitals.shape[2], len(guide.site)
    real, dtype = guide.jastrow.across.dtype, guide.probe.dtype
    directions, bonds = guide.jastrow.across.shape
    return Walkers(
        spins=np.array(spins, np.int8),
        table=np.empty((n, 2 * sites - fermions, fermions), dtype),
        legs=np.zeros((n, 2, padded), np.uint32),
        blocks=np.empty((n, directions, 4, bonds), dtype),
        onsite=np.empty((n, padded), dtype),
        flip=np.empty((n, padded), real),
        steer=np.empty((n, padded), real),
        drift=np.zeros(n),
        spoiled=np.zeros(n, int),
    )


def single_walker(guide: Guide, spins: np.ndarray) -> Walkers | None:
    """A walker ready to go from the (L,) `spins`, or None if the state vanishes there."""
    walker = allocate_walkers(guide, spins[None])
    return walker if table.rebuild(guide, walker, np.arange(1)) else None


def for_detours(
    model: Heisenberg, state: Ansatz, rng: np.random.Generator
) -> tuple[Guide, Walkers, np.ndarray]:
    """A guide whose orbitals a kernel may blur, a walker and a stream. Near a node, every digit is needed."""
    guide = build_guide(model, state, True)
    # Scaling one row of every site changes no ratio. With equal rows, a large table means a node.
    norms = np.linalg.norm(guide.orbitals, axis=2).mean(0)
    guide = guide._replace(orbitals=guide.orbitals / np.where(norms, norms, 1)[:, None])
    walker = allocate_walkers(guide, np.ones((1, model.lattice.sites)))
    return guide, walker, rng.integers(2**64, size=1, dtype=np.uint64)


def starting_walker(lattice: Lattice, guide: Guide, rng: np.random.Generator) -> Walkers:
    """A walker on spins where the state does not vanish.

    Random spins can be too unlikely for a stable table, so the first tries are Néel chains.
    """
    r1, r2 = lattice.coordinates.T
    for attempt in range(60 if lattice.sites < 200 else 12):
        neel = (r1 + rng.integers(2, size=lattice.l2)[r2]) % 2
        disorder = 1 + 0.05 * attempt**2
        spins = np.full(lattice.sites, -1, np.int8)
        spins[np.argsort(neel + disorder * rng.random(lattice.sites))[: guide.ups]] = 1
        if walker := single_walker(guide, spins):
            return walker
    raise ValueError(
        "The state vanishes on every spin configuration tried: nothing survives the projection. "
        "Add pairing between neighbours."
    )
