"""Stripes of aligned spins, which a Jastrow factor can favour over everything that a walk visits.

Let v(q) be the Fourier transform of the Jastrow factor, less its mean. Stripes of wave vector q gain about
v(q) L/8 in log ψ, and their determinant loses c(q) L. They take over at v = 8c, so v ≤ 4c is a safe bound.
Both count against Néel chains, on which every walk starts.
"""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from scipy.optimize import linprog

from ..analysis.correlations import over_zone
from ..analysis.fits import constrained_minimum
from ..lattice import Lattice
from ..states import jastrow
from ..states.ansatz import Ansatz
from .determinants import log_determinants

LEAST_BOUND = 4.0  # a state with a smaller c leans towards that order by degrees, and a walk follows it
LARGEST_LOSS = 5.0  # c; beyond it the stripes tried are nodes, and say nothing of their neighbours
SLACK = 1.25  # over the bound, so that an optimum may be rounded, or carried to another boundary
PHASE = 0.5  # keeps the nodes of a wave off the sites
FLAWS = 2  # exchanges that spoil the stripes, since perfect ones can be a node of the state

State = TypeVar("State", bound=Ansatz)


def transformed(lattice: Lattice, v: np.ndarray) -> np.ndarray:
    """(..., momenta): v(q) of couplings of `pair_shape`. The total Sᶻ is fixed, so q = 0 is left out."""
    reward = over_zone(lattice, v)
    reward = reward.reshape(*reward.shape[:-2], -1)[..., 1:]
    return reward - reward.mean(-1, keepdims=True)


def rewards(state: Ansatz) -> np.ndarray:
    lattice = state.lattice
    return transformed(lattice, jastrow.by_displacement(lattice, state.jastrow, mirror=state.mirror))


def reward_slopes(state: Ansatz, names: Sequence[str]) -> np.ndarray:
    """(momenta, names): how v(q) depends on each of these parameters."""
    patterns, none = jastrow.patterns(state), np.zeros(state.lattice.pair_shape)
    return transformed(state.lattice, np.array([patterns.get(name, none) for name in names])).T


def bounds(state: Ansatz) -> np.ndarray:
    """The largest safe v(q). Its c costs determinants, and is left out where v is far below."""
    lattice, reward = state.lattice, rewards(state)
    neel = lattice.zone[0] // 2 * lattice.zone[1] + np.array([0, lattice.zone[1] // 2]) - 1
    result = np.full(len(reward), LEAST_BOUND + (0 if state.sz else reward[neel].max(initial=0)))
    near = np.flatnonzero(reward > result - 1)
    if len(near):
        # Wave vectors that symmetry relates have equal rewards, and one of them stands for all.
        _, first, alike = np.unique(reward[near].round(9), return_index=True, return_inverse=True)
        stripes = _stripes(state, np.concatenate([near[first], neel]))
        logs = log_determinants(state, stripes)[1].reshape(1 + FLAWS, -1).max(0)
        loss = np.minimum((logs.max() - logs[: len(first)]) / lattice.sites, LARGEST_LOSS)
        result[near] += np.fmax(4 * loss - LEAST_BOUND, 0)[alike]
    return result


def excess(state: Ansatz) -> float:
    """The largest ratio of v(q) to its bound."""
    if not any(state.jastrow.values()) or min(state.ups, state.lattice.sites - state.ups) < 2:
        return 0.0
    return float(np.max(rewards(state) / bounds(state)))


def check_bound(state: Ansatz) -> None:
    if (ratio := excess(state)) > SLACK:
        raise ValueError(
            f"The Jastrow factor rewards stripes of aligned spins {ratio:.2g} times as much as is safe, so a "
            "walk may miss most of the state. Choose smaller Jastrow terms, or let optimize change them all."
        )


def clipped(state: State, names: Sequence[str]) -> State:
    """The state within its bound, by the least change of v(q) that the parameters `names` can make."""
    names = [name for name in names if name.startswith("jastrow(")]
    if not names or excess(state) < 1.02:
        return state
    slopes, room = reward_slopes(state, names), bounds(state) - rewards(state)
    metric = slopes.T @ slopes + 1e-6 * np.eye(len(names))
    if not linprog(np.zeros(len(names)), slopes, room, bounds=(None, None)).success:
        return state
    change = constrained_minimum(metric, np.zeros(len(names)), slopes, room)
    values = np.array([state.parameters[name] for name in names]) + change
    return state.with_parameters(dict(zip(names, values, strict=True)))


def _stripes(state: Ansatz, which: np.ndarray) -> np.ndarray:
    """Spins that point up on the crests of these waves, and then again after each of a few exchanges."""
    lattice = state.lattice
    waves = np.cos(lattice.momenta.reshape(-1, 2)[1 + which] @ lattice.positions.T + PHASE)
    # Rounding keeps the sites of one crest in their order, and so together.
    ranks = np.argsort(np.argsort(-waves.round(9), kind="stable"))
    rng, versions = np.random.default_rng(0), [np.where(ranks < state.ups, 1, -1)]
    for _ in range(FLAWS):
        versions.append(versions[-1].copy())
        for spins in versions[-1]:
            spins[[rng.choice(np.flatnonzero(spins == sign)) for sign in (1, -1)]] *= -1
    return np.concatenate(versions)
