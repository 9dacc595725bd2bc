"""A search for a level of H_eff that lies wholly where the guide is small, so that no walker finds it.

The lowest level of the fixed-node Hamiltonian within any set of configurations is an upper bound on its true
lowest level. A bound below a run's energy therefore proves that energy wrong.
"""

import numpy as np

from ...model import Heisenberg
from ...states.ansatz import Ansatz
from ...walk.rare_moves import NODE, exchanged
from .missed import guide_ratios

SMALL = 0.1  # of the guide's typical size
KEPT, ROUNDS = 80, 5  # each round keeps so many configurations, and adds as many of their neighbours


def hidden_level(model: Heisenberg, state: Ansatz, typical: np.ndarray) -> float:
    """The lowest bound per site that turns up beside the (n, L) `typical` spins, or infinity."""
    ratios, logs = guide_ratios(model, state, typical)
    floor, ceiling = logs.max() + np.log(10 * NODE), np.median(logs) + np.log(SMALL)
    couplings, ends = np.repeat(model.couplings, model.lattice.sites), model.bonds.reshape(-1, 2)
    spins, vector, level = typical, np.ones(len(typical)), np.inf
    for _ in range(ROUNDS):
        with np.errstate(divide="ignore"):
            reached = logs[:, None] + np.log(np.abs(ratios))
        origin, bond = np.nonzero((floor < reached) & (reached < ceiling))
        neighbours, which = np.unique(exchanged(model, spins[origin], bond), axis=0, return_inverse=True)
        pull = np.bincount(which.ravel(), vector[origin])
        kept = spins[np.argsort(-vector)[:KEPT]] if level < np.inf else spins[:0]
        spins = np.unique(np.vstack([kept, neighbours[np.argsort(-pull)[:KEPT]]]), axis=0)
        if not len(spins):
            break
        ratios, logs = guide_ratios(model, state, spins)
        matrix = np.diag((spins[:, ends].prod(-1) / 4 + np.maximum(ratios, 0) / 2) @ couplings)
        origin, bond = np.nonzero(ratios < 0)
        move, target = np.nonzero(exchanged(model, spins[origin], bond) @ spins.T == spins.shape[1])
        np.add.at(matrix, (origin[move], target), -couplings[bond[move]] / 2)
        levels, vectors = np.linalg.eigh(matrix)
        level, vector = min(level, levels[0]), np.abs(vectors[:, 0])
    return level / model.lattice.sites
