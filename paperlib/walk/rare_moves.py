"""Weight that a walk never visits.

A walk makes a move at a rate proportional to its amplitude ratio. What lies beyond a tiny ratio may never be
seen, and the scatter of the samples cannot show what they lack. Yet the rate of every move is known, whether
it is made or not. So each method lists the moves that are too rare for its run, forces a few of them, and
measures what they would have added.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..model import Heisenberg
from ..states.ansatz import Ansatz
from .determinants import exchange_ratios
from .markov import Chain, walk_chain

NODE = 1e-11  # a smaller ratio is rounding noise on a true node, which no walk enters
FEWEST_VISITS = 10  # in a whole run; moves that are made less often count as rare
SMALL_CLUSTER = 24  # sites; up to here a few configurations can hold much of an estimate
UNCOMMON = 0.05  # the share of all steps that lead to uncommon configurations
UNLIKELY = 0.3  # of the chance of an ordinary move; likelier ones are met by following the walk
STEPS = 6  # that are followed after a forced move

Ratios = Callable[[np.ndarray], np.ndarray]  # from (n, L) spins to the (n, bonds) sizes of their ratios


def count_origins(model: Heisenberg) -> int:
    """Of configurations whose moves are listed. A large lattice has many moves from each."""
    return int(np.clip(2e6 / model.lattice.sites**2, 4, 200))


def count_forced(model: Heisenberg) -> int:
    return int(np.clip(2000 / model.lattice.sites, 6, 128))


def exchanged(model: Heisenberg, spins: np.ndarray, bonds: np.ndarray) -> np.ndarray:
    """The (n, L) `spins`, each after the exchange on one of the (n,) `bonds`."""
    moved, ends = spins.copy(), model.bonds.reshape(-1, 2)[bonds]
    np.put_along_axis(moved, ends, np.take_along_axis(spins, ends[:, ::-1], axis=1), axis=1)
    return moved


class Unvisited(NamedTuple):
    """n configurations that stand for what a run on |ψ|² has missed."""

    spins: np.ndarray  # (n, L)
    share: np.ndarray  # (n,) of the run's total weight, by which each is uncertain
    orbitals: np.ndarray  # of the state, with their blur


def unvisited(
    model: Heisenberg,
    state: Ansatz,
    precision: str,
    chain: Chain,
    snapshots: int,
    rng: np.random.Generator,
    *,
    blur: float = 0.0,
) -> Unvisited:
    """For a run of so many `snapshots`, one of whose chains ended at `chain`.

    Moves that the run expects to make n times are uncertain by 1/√(1 + n) of their weight: by all of it if
    they are never made, and by their Poisson noise if they are made often.

    A `blur` is the relative noise to add to the orbitals. That turns nodes into configurations of a tiny
    amplitude, for estimates to which the nodes contribute.
    """
    orbitals, node = state.orbitals(), max(NODE, blur**1.5)  # a double node has a ratio of about blur²
    orbitals = orbitals + blur * orbitals.std() * rng.normal(size=orbitals.shape)

    def ratios(spins: np.ndarray) -> np.ndarray:
        sizes = np.abs(exchange_ratios(model, state, orbitals, spins))
        return np.where(sizes > node * sizes.max(1, keepdims=True, initial=1), sizes, 0)

    _, found = walk_chain(model, state, precision, chain, rng, count_origins(model))
    common = np.ones(len(found.spins))
    near = _moves_from(ratios, found.spins, common / len(common), common)

    # A rare move may start from an uncommon configuration, which none of these few snapshots holds.
    doors = _few(near, np.cumsum(near.chance) < UNCOMMON, count_origins(model))
    far = _moves_from(ratios, doors.targets(model), doors.chance, doors.rarity, below=UNLIKELY)
    moves = _sorted(Moves._make(map(np.concatenate, zip(near, far, strict=True))))

    visits = snapshots * np.cumsum(moves.chance)
    uncertain = moves._replace(chance=moves.chance / np.sqrt(1 + visits))
    forced = _few(uncertain, visits < FEWEST_VISITS, count_forced(model))
    spins, visited, shares = forced.targets(model), [], []
    for _ in range(STEPS):
        cumulative = ratios(spins).cumsum(1)
        escape = cumulative[:, -1]  # a visit lasts 1/escape
        visited.append(spins)
        shares.append(forced.chance / np.where(escape > 0, escape, np.inf) / found.weight.mean())
        spins = exchanged(model, spins, (cumulative > (rng.random(len(spins)) * escape)[:, None]).argmax(1))
    share = np.concatenate(shares)  # it is zero where rounding has led onto a node
    return Unvisited(np.concatenate(visited)[share > 0], share[share > 0], orbitals)


class Moves(NamedTuple):
    """n moves, with the rarest first."""

    origin: np.ndarray  # (n, L) spins
    bond: np.ndarray  # (n,)
    chance: np.ndarray  # (n,) that a step of the walk makes it, or one of those for which it stands
    rarity: np.ndarray  # (n,) its chance over that of an ordinary move

    def targets(self, model: Heisenberg) -> np.ndarray:
        return exchanged(model, self.origin, self.bond)


def _sorted(moves: Moves) -> Moves:
    order = np.argsort(moves.rarity, kind="stable")
    return Moves._make(field[order] for field in moves)


def _moves_from(
    ratios: Ratios,
    spins: np.ndarray,
    chance: np.ndarray,
    rarity: np.ndarray,
    below: float = np.inf,
) -> Moves:
    """The moves from (n, L) `spins` that have this `chance` and `rarity`, if their own rarity is `below`."""
    rates = ratios(spins)
    step = rates / rates.sum(1, keepdims=True).clip(NODE)
    relative = step * np.count_nonzero(rates, axis=1, keepdims=True)
    origin, bond = made = np.nonzero((rates > 0) & (relative < below))
    return _sorted(Moves(spins[origin], bond, chance[origin] * step[made], rarity[origin] * relative[made]))


def _few(moves: Moves, wanted: np.ndarray, most: int) -> Moves:
    """At most so many of the `wanted` moves, evenly spread, which stand for them all."""
    every = np.flatnonzero(wanted)
    chosen = every[np.linspace(0, len(every) - 1, min(len(every), most)).round().astype(int)]
    few = Moves._make(field[chosen] for field in moves)
    return few._replace(chance=few.chance * len(every) / max(len(chosen), 1))
