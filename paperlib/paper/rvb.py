"""The short-range RVB state on a torus, and how well it matches the exact ground state (App. D)."""

import itertools
import math

import numpy as np
import xarray as xr

from ..analysis.blocks import ratio_blocks, with_estimates
from ..exact.diagonalisation import build_basis, rising_states, symmetries
from ..lattice import Lattice
from ..model import Heisenberg
from ..running.executors import Pool
from ..running.loop import Method, Run, random_stream
from ..running.store import Store

TWISTS = np.array(list(itertools.product((0, 1), repeat=2)))  # 1 where the fermions are antiperiodic
# The sum in which all dimer coverings count alike, whichever way they wind round the torus.
KASTELEYN = np.array([-1, 1, 1, 1]) / 2
STATES = [
    "periodic",
    "antiperiodic along τ2",
    "antiperiodic along τ1",
    "antiperiodic along both",
    "sum of the four",
]


def pairing_matrix(lattice: Lattice, twist: np.ndarray) -> np.ndarray:
    """(L, L): f on the nearest neighbours, with the signs of the 2×1 cell and of the boundary."""
    r, f = lattice.coordinates, np.zeros((lattice.sites,) * 2)
    for m, (start, end) in zip(lattice.directions, lattice.bonds.transpose(0, 2, 1), strict=True):
        f[start, end] += (-1.0) ** (r[:, 0] * m[1] + (r + m) // lattice.shape @ twist)
    return f + f.T


def amplitudes(lattice: Lattice, spins: np.ndarray) -> np.ndarray:
    """(n, 5): each of `STATES` on (n, L) spins."""
    up, down = (np.nonzero(spins == s)[1].reshape(len(spins), -1) for s in (1, -1))
    reordering = (-1) ** up.sum(1)  # from "ups first" to the order of the sites, up to a constant
    determinants = [np.linalg.det(pairing_matrix(lattice, t)[up[..., None], down[:, None]]) for t in TWISTS]
    single = np.round(reordering * determinants).T  # whole numbers, so that a node is exactly zero
    return np.column_stack([single, single @ KASTELEYN])


def compare_with_ground_state(size: int, samples: int, seed: int, store: Store) -> xr.Dataset:
    """The exact `energy` on size × size at J' = 1, and the `overlap` squared and `sign` of each state."""
    model = Heisenberg(Lattice.triangular(size, size), 1.0)
    return with_estimates(Overlap(model, samples, seed).fetch(Pool(), store))


class Overlap(Method):
    """It has no parts, as nearly all of its time goes to one diagonalisation."""

    name, version = "overlap", 1

    def __init__(self, model: Heisenberg, samples: int, seed: int) -> None:
        self.model, self.samples, self.seed, self.title = model, samples, seed, f"exact ground state, {model}"

    def inputs(self) -> tuple[dict, dict]:
        return {"model": self.model, "seed": self.seed}, {"samples": self.samples}

    def plan(self, pool: Pool) -> float:
        sites = min(self.model.lattice.sites, 36)
        return 4e-8 * math.comb(sites, sites // 2) + 5e-5 * self.samples

    def collect(self, parts: list, run: Run) -> xr.Dataset:
        return _sample(self.model, self.samples, random_stream(self.seed))


def _sample(model: Heisenberg, samples: int, rng: np.random.Generator) -> xr.Dataset:
    """Independent draws, half of them uniform so that the RVB state's norm is sampled too."""
    basis, group = build_basis(model, symmetric=True), symmetries(model)
    energy, psi = next(rising_states(model, basis))
    density = (psi**2 + 1 / basis.sizes.sum()) / 2
    sums = []
    for drawn in np.array_split(rng.choice(len(psi), samples, p=basis.sizes * density), 100):
        spins = np.take_along_axis(basis.spins(drawn), rng.choice(group, len(drawn)), 1)
        rvb = amplitudes(model.lattice, spins * rng.choice([-1, 1], (len(drawn), 1)))
        truth = psi[drawn, None]
        terms = np.broadcast_arrays(truth * rvb, rvb**2, truth**2, truth**2 * np.sign(truth * rvb))
        sums.append(np.mean(terms / density[drawn, None], axis=1))
    cross, rvb_norm, exact_norm, sign = np.stack(sums, axis=1)
    one, two = ratio_blocks(cross, rvb_norm), ratio_blocks(cross, exact_norm)
    variables = {
        "energy": energy / model.lattice.sites,
        "classes": len(psi),
        "overlap_blocks": (("block", "state"), one * two.mean(0) + one.mean(0) * (two - two.mean(0))),
        "sign_blocks": (("block", "state"), np.sign(cross.sum(0)) * ratio_blocks(sign, exact_norm)),
    }
    return xr.Dataset(variables, {"state": STATES})
