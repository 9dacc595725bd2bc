"""From a model and a state to the arrays that the kernels walk on, and to the walkers that start there."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..cell import Key, ends, upwards
from ..kernels import table
from ..kernels.blas import check_blas
from ..kernels.sample import SHELLS
from ..kernels.table import VECTOR, Factor, Guide, Walkers
from ..lattice import Lattice
from ..model import Heisenberg
from ..states import jastrow
from ..states.ansatz import Ansatz

LEAST_COSINE = 1e-9  # of the phase of T, which keeps its tangent finite


class PaddedGrid(NamedTuple):
    """A plane of padded rows for each sublattice. It repeats as many rows and columns as a bond crosses."""

    pitch: int  # positions in a row
    plane: int  # from one plane to the next; `Factor.rows` needs a gap of l1 rows between them
    site: np.ndarray  # (Q,) the site at each position
    images: np.ndarray  # (L, 4) the positions of each site
    ends: np.ndarray  # (D, 2) the bond p joins the positions p + ends[d]
    slots: int  # P: bonds per direction, the padding included
    bonds: np.ndarray  # (cells,) those that are no padding

    @property
    def joined(self) -> np.ndarray:
        """(D, 2, cells): the two sites of each of `bonds`."""
        return self.site[self.bonds + self.ends[..., None]]

    def where(self, positions: int) -> tuple[np.ndarray, np.ndarray]:
        """The (positions, 2) cells and the sublattices of the first so many."""
        sublattice, in_plane = np.divmod(np.arange(positions), self.plane)
        return np.stack(np.divmod(in_plane, self.pitch), axis=1), sublattice


def padded_grid(model: Heisenberg) -> PaddedGrid:
    lattice = model.lattice
    a, b, m1, m2 = ends(upwards(_shortest(key, lattice)) for key in model.directions).T
    margin1, margin2 = np.abs(m1).max(), m2.max()
    pitch, has_planes = lattice.l2 + margin2, lattice.sublattices > 1
    slots = -(-(lattice.l1 * pitch + has_planes) // VECTOR) * VECTOR  # `Guide.touching` may need a spare one
    length = slots + margin1 * pitch + margin2
    plane, (r1, r2) = length + lattice.l1 * pitch, lattice.coordinates.T
    copy1, copy2 = np.where(r1 < margin1, r1 + lattice.l1, r1), np.where(r2 < margin2, r2 + lattice.l2, r2)
    images = [lattice.sublattice * plane + one * pitch + two for one in (r1, copy1) for two in (r2, copy2)]
    grid = PaddedGrid(
        pitch=pitch,
        plane=plane,
        site=np.empty(0),
        images=np.stack(images, axis=1),
        ends=np.stack(
            [a * plane + np.maximum(-m1, 0) * pitch, b * plane + np.maximum(m1, 0) * pitch + m2], 1
        ),
        slots=slots,
        bonds=images[0][: lattice.cells],
    )
    return grid._replace(site=lattice.index(*grid.where((lattice.sublattices - 1) * plane + length)))


def _shortest(key: Key, lattice: Lattice) -> Key:
    """No bond need reach farther than half way round."""
    return *key[:-2], *(n - side * round(n / side) for n, side in zip(key[-2:], lattice.shape, strict=True))


@lru_cache(maxsize=2)
def build_guide(model: Heisenberg, state: Ansatz, double: bool, as_complex: bool = False) -> Guide:
    """`as_complex` keeps the imaginary part of H for a real state too, whose energy does not need it."""
    lattice, real = model.lattice, np.float64 if double else np.float32
    grid = padded_grid(model)
    v = jastrow.by_displacement(lattice, state.jastrow, mirror=state.mirror)
    shells, shell_overlap = _shells(model, grid)
    touching = np.full((len(grid.ends), 2, lattice.sites), grid.slots - 1)
    np.put_along_axis(touching, grid.joined, grid.bonds, axis=-1)
    is_real, transverse = state.is_real and not as_complex, _transverse(model)
    orbitals = state.orbitals().astype(float if is_real else complex, copy=False)
    probe = orbitals @ np.cos(np.arange(orbitals.shape[2]) ** 2.0)  # any irregular combination will do
    probe *= np.sqrt(2) / (np.linalg.norm(probe) or 1)
    return Guide(
        orbitals=orbitals,
        probe=probe.astype(real if is_real else np.result_type(real, np.complex64)),
        paired=state.paired,
        ups=state.ups,
        cells=lattice.cells,
        site=grid.site,
        images=grid.images,
        ends=grid.ends,
        touching=np.ascontiguousarray(touching.transpose(2, 0, 1)),
        row_start=_row_start(lattice, grid),
        jastrow=_factor(model, grid, v, real),
        importance=_factor(model, grid, np.zeros(lattice.pair_shape), real),
        is_flat=False,
        longitudinal=model.longitudinal,
        transverse=transverse.real.copy() if is_real else transverse,
        tangent=transverse.imag / np.where(transverse.real, transverse.real, 1),
        twist=model.twist_weights,
        shells=shells,
        shell_overlap=shell_overlap,
        # It balances gemm's efficiency against catching up.
        delay=max(4, round((0.6 if is_real else 0.9) * lattice.sites**0.5)),
    )


def _transverse(model: Heisenberg) -> np.ndarray:
    """(D,) complex T along the grid's bonds, which may run the other way than the model's."""
    shortest = [_shortest(m, model.lattice) for m in model.directions]
    real, imaginary = model.transverse.real, model.transverse.imag
    real = np.where(np.abs(real) < LEAST_COSINE * np.abs(imaginary), LEAST_COSINE * np.abs(imaginary), real)
    return real + 1j * np.where([m == upwards(m) for m in shortest], imaginary, -imaginary)


def with_importance(model: Heisenberg, guide: Guide, u: np.ndarray) -> Guide:
    """The guide, steered by exp(Σ_{i<j} u_ij Sᶻ_i Sᶻ_j) for a function u of `pair_shape`."""
    return guide._replace(importance=_factor(model, padded_grid(model), u, guide.jastrow.across.dtype))


def _row_start(lattice: Lattice, grid: PaddedGrid) -> np.ndarray:
    """The sites of one chain share a strip of `Factor.rows`, and each starts one row of the grid earlier."""
    r1, r2 = lattice.coordinates.T
    chain = lattice.sublattice * lattice.l2 + r2
    return chain * lattice.sublattices * grid.plane + (lattice.l1 - r1) * grid.pitch


def _factor(model: Heisenberg, grid: PaddedGrid, v: np.ndarray, real: DTypeLike) -> Factor:
    lattice, across = model.lattice, np.zeros((len(grid.ends), grid.slots), real)
    across[:, grid.bonds] = np.exp(-v.ravel()[lattice.pair(ends(model.directions))[0]])[:, None]
    if not v.any():
        return Factor(np.empty(0, real), across)
    cells, b = grid.where(lattice.sublattices * grid.plane)
    steps = cells - np.outer(np.arange(lattice.l2), (0, 1))[:, None]
    strips = v.reshape(lattice.sublattices, -1)[:, lattice.index(steps, b)]
    return Factor(np.exp(strips).astype(real).ravel(), across)


def _shells(model: Heisenberg, grid: PaddedGrid) -> tuple[np.ndarray, np.ndarray]:
    """The four neighbours of each position in each shell, and `Guide.shell_overlap`.

    Here a shell holds the bonds of one length and one slope. With fewer than four, some count twice.
    """
    lattice, (bonds, lengths, angles) = model.lattice, model.lattice.cell.nearby
    slopes = np.abs(np.sin(angles)).round(2)
    chosen = []
    for a in range(lattice.sublattices):
        kinds = np.unique((lengths + slopes / 2)[bonds[:, 0] == a])[:SHELLS]
        chosen.append(
            [np.resize(bonds[(bonds[:, 0] == a) & (lengths + slopes / 2 == n)], (4, 4)) for n in kinds]
        )
    from_site = np.array(chosen)[lattice.sublattice].swapaxes(0, 1)  # (S, L, 4, 4)
    near = lattice.index(lattice.coordinates[:, None] + from_site[..., 2:], from_site[..., 1])
    pair = grid.joined[..., 0]  # (D, 2)
    hits_partner, hits_itself = (
        (near[:, pair] == one[..., None]).sum((2, 3)) for one in (pair[:, ::-1], pair)
    )
    return np.ascontiguousarray(near[:, grid.site], np.uint32), hits_partner - hits_itself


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
    model: Heisenberg, state: Ansatz, rng: np.random.Generator, as_complex: bool = False
) -> tuple[Guide, Walkers, np.ndarray]:
    """A guide whose orbitals a kernel may blur, a walker and a stream. Near a node, every digit is needed."""
    guide = build_guide(model, state, True, as_complex)
    # Scaling one row of every site changes no ratio. With equal rows, a large table means a node.
    norms = np.linalg.norm(guide.orbitals, axis=2).mean(0)
    guide = guide._replace(orbitals=guide.orbitals / np.where(norms, norms, 1)[:, None])
    walker = allocate_walkers(guide, np.ones((1, model.lattice.sites)))
    return guide, walker, rng.integers(2**64, size=1, dtype=np.uint64)


def starting_walker(lattice: Lattice, guide: Guide, rng: np.random.Generator) -> Walkers:
    """A walker on spins where the state does not vanish.

    Random spins can be too unlikely for a stable table, so the first tries are Néel chains.
    """
    r1, r2 = (lattice.places * lattice.zone / lattice.shape).round().astype(int).T
    for attempt in range(60 if lattice.sites < 200 else 12):
        neel = (r1 + rng.integers(2, size=lattice.zone[1]).take(r2, mode="wrap")) % 2
        disorder = 1 + 0.05 * attempt**2
        spins = np.full(lattice.sites, -1, np.int8)
        spins[np.argsort(neel + disorder * rng.random(lattice.sites))[: guide.ups]] = 1
        if walker := single_walker(guide, spins):
            return walker
    raise ValueError(
        "The state vanishes on every spin configuration tried: nothing survives the projection. "
        "Add pairing between neighbours, or a stronger field along z if sz is large."
    )
