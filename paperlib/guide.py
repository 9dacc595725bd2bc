"""From a model and a state to the arrays that the kernel walks on."""

from functools import lru_cache

import numpy as np

from . import checks
from .ansatz import Ansatz
from .kernels import table
from .kernels.arrays import VECTOR, Guide, Walkers
from .kernels.controls import SHELLS
from .lattice import Lattice, images
from .model import Heisenberg

PRECISIONS = ("auto", "float32", "float64")
DRIFT_LIMIT = 1e-3


def check_pair(model: Heisenberg, state: Ansatz) -> None:
    if not isinstance(model, Heisenberg) or not isinstance(state, Ansatz):
        raise ValueError(
            f"Expected a model and then a state, not {type(model).__name__} and {type(state).__name__}."
        )
    if model.lattice != state.lattice:
        raise ValueError(
            f"The state's lattice ({state.lattice}) is not the model's ({model.lattice}). "
            "Build both from one Lattice."
        )


def check_run(
    model: Heisenberg, state: Ansatz, precision: str, walkers: int, threads: int, history: int = 0
) -> None:
    """Refuse what cannot run, before anything large is allocated. A walker keeps `history` past spectra."""
    check_pair(model, state)
    checks.choice("precision", precision, PRECISIONS)
    size = model.lattice.sites**2 * (4 if state._paired else 8)
    fixed = (24 + 4 * threads) * size  # the orbitals as they are built, and each thread's rebuild
    checks.fits_in_memory(f"The lattice ({model.lattice})", fixed, "Choose a smaller lattice.")
    each = size * (2 if precision == "float64" else 1) + (100 + 4 * history) * model.lattice.sites
    checks.fits_in_memory(
        f"walkers={walkers} on this lattice ({model.lattice})",
        fixed + walkers * each,
        "Use fewer walkers or a smaller lattice.",
    )
    state._filled()


@lru_cache(maxsize=2)
def build_guide(model: Heisenberg, state: Ansatz, double: bool) -> Guide:
    lattice, real = model.lattice, np.float64 if double else np.float32
    # Padded position q = r1 pitch + r2. A chain needs no padding across.
    pitch = 1 if lattice.is_chain else lattice.l2 + 1
    padded = np.indices((lattice.l1 + 1, pitch)).reshape(2, -1).T
    bonds = np.arange(-(-lattice.l1 * pitch // VECTOR) * VECTOR)
    site = np.resize(lattice.index(padded), len(bonds) + pitch + 1)
    ends = np.array([(0, pitch), (0, 1), (pitch, 1)][: len(lattice.directions)])
    r = lattice.coordinates
    copies = np.where(r == 0, (lattice.l1, pitch - 1), r)
    places = np.stack([a * pitch + b for a in (r[:, 0], copies[:, 0]) for b in (r[:, 1], copies[:, 1])], 1)

    live = bonds[(bonds % pitch < lattice.l2) & (bonds // pitch < lattice.l1)]
    joined = site[live + ends[..., None]]  # (D, 2, L)
    touching = live[np.argsort(joined, axis=-1)].transpose(2, 0, 1)
    bond_factor = np.zeros((len(ends), len(bonds)), real)
    bond_factor[:, live] = 1
    jastrow = np.empty((0, len(site)), real)
    if state.jastrow:
        v = state._jastrow_matrix()
        if np.abs(v[0]).sum() > 80:
            raise ValueError(f"jastrow={dict(state.jastrow)} overflows. Useful values are below about 1.")
        jastrow = np.exp(v).astype(real).take(site, axis=1)
        bond_factor[:, live] = np.exp(-v[joined[:, 0], joined[:, 1]])

    delay = max(4, round(0.75 * lattice.sites**0.5))  # balances gemm's efficiency against catching up
    return Guide(
        state._orbitals(), state._paired, site, places, ends, np.ascontiguousarray(touching),
        bond_factor, jastrow, model.couplings, model.twist_weights, *_shells(lattice, site), delay,
    )  # fmt: skip


def _shells(lattice: Lattice, site: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    near = [(1, 0), (0, 1), (1, 1), (-1, 2), (2, 0), (0, 2)]
    keys = [(n + 1, 0) for n in range(SHELLS)] if lattice.is_chain else near
    vectors = np.array([np.resize(images(key), (2, 2)) for key in keys])  # a shell of two counts twice
    vectors = np.concatenate([vectors, -vectors], axis=1)
    neighbours = lattice.index(lattice.coordinates[site, None] + vectors[:, None])
    reached = lattice.index(vectors)[..., None]
    overlap = 2 * (reached == lattice.index(np.array(lattice.directions))).sum(1) - 2 * (reached == 0).sum(1)
    return np.ascontiguousarray(neighbours, np.uint32), overlap


def allocate_walkers(guide: Guide, spins: np.ndarray) -> Walkers:
    """Walkers with a copy of the (n, L) `spins`; `table.rebuild` fills in the rest."""
    (n, sites), fermions, padded = spins.shape, guide.orbitals.shape[2], len(guide.site)
    real = guide.bond_factor.dtype
    dtype = real if np.isrealobj(guide.orbitals) else np.result_type(real, np.complex64)
    directions, bonds = guide.bond_factor.shape
    return Walkers(
        spins=np.array(spins, np.int8),
        table=np.empty((n, 2 * sites - fermions, fermions), dtype),
        legs=np.zeros((n, 2, padded), np.uint32),
        blocks=np.empty((n, directions, 4, bonds), dtype),
        onsite=np.empty((n, padded), dtype),
        flip=np.empty((n, padded), real),
        phase=np.empty(n, complex),
    )


def single_walker(guide: Guide, spins: np.ndarray) -> Walkers | None:
    """A walker ready to go from the (L,) `spins`, or None if the state vanishes there."""
    walker = allocate_walkers(guide, spins[None])
    return walker if table.rebuild(guide, walker, np.arange(1)) else None


def starting_spins(model: Heisenberg, guide: Guide, rng: np.random.Generator) -> np.ndarray:
    """(L,) spins on which the state does not vanish.

    Random spins can be too unlikely for a stable table, so the first tries are Néel chains.
    """
    lattice = model.lattice
    ups = guide.orbitals.shape[2] // 2
    r1, r2 = lattice.coordinates.T
    for attempt in range(60 if lattice.sites < 200 else 12):
        neel = (r1 + rng.integers(2, size=lattice.l2)[r2]) % 2
        disorder = 1 + 0.05 * attempt**2
        spins = np.full(lattice.sites, -1, np.int8)
        spins[np.argsort(neel + disorder * rng.random(lattice.sites))[:ups]] = 1
        if single_walker(guide, spins):
            return spins
    raise ValueError(
        "The state vanishes on every spin configuration tried: nothing survives the projection. "
        "Add pairing between neighbours."
    )


def count_strikes(strikes: int, drift: float) -> int:
    """Rebuilds in a row that found a high drift. At two the count sticks, and `use_double` says yes."""
    return strikes if strikes >= 2 else (strikes + 1) * (not drift < DRIFT_LIMIT)


def use_double(precision: str, strikes: int = 0) -> bool:
    return precision == "float64" or bool(precision == "auto" and strikes >= 2)


def measure_drift(guide: Guide, walkers: Walkers, w: int) -> float:
    probe = np.cos(np.arange(guide.orbitals.shape[2]) ** 2.0)  # any irregular combination will do
    return table.measure_drift(guide, walkers, w, probe)


def seconds_per_exchange(state: Ansatz) -> float:
    """A forecast for one core of a recent laptop; `benchmarks/` measures the real figure."""
    sites = state.lattice.sites
    return (7e-7 + 1.2e-8 * sites + 4.8e-11 * sites**2) * (1 if state._paired else 3.5)
