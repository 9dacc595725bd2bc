"""The energy that a run has missed, in moves that its guide all but forbids.

Where the guide nearly vanishes and the ground state of H_eff does not, a walker arrives rarely and then gains
a large weight. Runs that see such events have low blocks. A run that sees none is too high, and its error bar
does not show it. A run keeps what lies beyond each of a ladder of ratios, and how often it expects to get
there. Both add up over pieces, which are then judged as one run.
"""

import numpy as np
import scipy.linalg
import xarray as xr

from ...kernels import project
from ...kernels.project import Outcome
from ...kernels.walk import NODE_RATIO
from ...model import Heisenberg
from ...states.ansatz import Ansatz
from ...walk.determinants import exchange_ratios, log_amplitudes
from ...walk.guide import build_guide, single_walker

NODE = 1e-11  # a smaller ratio is rounding noise on a true node, which no walk enters
FEWEST_VISITS = 10  # in a whole run; moves that are made less often count as rare
SMALL_CLUSTER = 24  # sites; up to here a few configurations can hold a whole level
RATIOS = NODE * 10 ** (np.arange(89) / 8)  # up to one
SMALL = 0.1  # of the guide's typical size, for a hidden level
KEPT, SEARCHES = 80, 5  # each search keeps so many configurations, and adds the best of their neighbours


def exchanged(model: Heisenberg, spins: np.ndarray, bonds: np.ndarray) -> np.ndarray:
    """The (n, L) `spins`, each after the exchange on one of the (n,) `bonds`."""
    moved, ends = spins.copy(), model.bonds.reshape(-1, 2)[bonds]
    np.put_along_axis(moved, ends, np.take_along_axis(spins, ends[:, ::-1], axis=1), axis=1)
    return moved


def guide_ratios(model: Heisenberg, state: Ansatz, spins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The (n, bonds) ratios of the guide, and the (n,) log of its size."""
    return exchange_ratios(model, state, spins), log_amplitudes(state, spins)[1]


def _phased_elements(model: Heisenberg, spins: np.ndarray, ratios: np.ndarray) -> np.ndarray:
    """(n, bonds): Re ⟨x|H|x'⟩ with the guide's phases taken out. H_eff keeps the negative ones."""
    return (model.off_diagonal(spins) * np.sign(ratios)).real


def force_rare_moves(
    model: Heisenberg,
    state: Ansatz,
    walker_time: float,
    energy: float,
    is_flat: bool,
    spins: np.ndarray,
    rng: np.random.Generator,
) -> xr.Dataset:
    """For the allowed moves below each `ratio`, seen from (n, L) `spins` in a run of this total `energy`.

    `rare_visits` is how often fixed node makes them, `rare_share` their share of the couplings of all allowed
    moves, and `rare_energy` roughly what they gain per site. That is measured only as far as they are rare.
    """
    sites = model.lattice.sites  # a large lattice has many moves from each origin
    origins = spins[rng.permutation(len(spins))[: int(np.clip(2e6 / sites**2, 4, 200))]]
    ratios = exchange_ratios(model, state, origins)
    ratios, elements = np.abs(ratios), -_phased_elements(model, origins, ratios)
    origin, bond = np.nonzero((ratios > NODE) & (elements > 0))
    order = np.argsort(ratios[origin, bond])
    origin, bond = origin[order], bond[order]
    ratios, elements = ratios[origin, bond], elements[origin, bond]
    rates = elements * ratios / len(origins)
    visits = walker_time * rates * ((ratios > NODE_RATIO) / np.sqrt(ratios) if is_flat else 1)

    rare, gains = np.flatnonzero(np.cumsum(visits) < FEWEST_VISITS), np.zeros(len(rates))
    forced = min(len(rare), int(np.clip(2000 / sites, 6, 128)))
    for alike in np.array_split(rare, forced) if forced else ():
        one = rng.choice(alike, 1)
        gain = _gain(model, state, exchanged(model, origins[origin[one]], bond[one])[0], energy)
        gains[alike] = rates[one] * max(gain - 1, 0)

    below = ratios <= RATIOS[:, None]
    variables = {
        "rare_visits": below @ visits,
        "rare_share": below @ elements / (elements.sum() or 1),
        "rare_energy": below @ gains / sites,
    }
    return xr.Dataset({name: ("ratio", values) for name, values in variables.items()}, {"ratio": RATIOS})


def _gain(model: Heisenberg, state: Ansatz, spins: np.ndarray, energy: float) -> float:
    """The mean factor by which a walker's weight grows during a stay there: escape / (H_eff(x, x) − E)."""
    guide = build_guide(model, state, False)
    walker = single_walker(guide, spins)
    if walker is None:
        return 0.0
    outcome = Outcome.empty(1)
    project.propagate(guide, walker, 1.0, 0.0, 0.0, energy, np.zeros(1, np.uint64), outcome, np.arange(1))
    return outcome.escape[0] / max(outcome.diagonal[0] - energy, 0.5 * model.unit)


def missed(run: xr.Dataset, name: str) -> float:
    """The variable `name` for the moves that were too rare for the whole run, from the worse viewpoint."""
    return float(run[name].where(run.rare_visits < FEWEST_VISITS, 0).max())


def with_missed_energy(run: xr.Dataset) -> xr.Dataset:
    """The run with its `missed_energy`, if it has the ladder to find that from."""
    return run.assign(missed_energy=missed(run, "rare_energy")) if "rare_energy" in run else run


def hidden_level(model: Heisenberg, state: Ansatz, typical: np.ndarray) -> float:
    """Search beside the (n, L) `typical` spins for a level of H_eff that lies where the guide is small.

    The lowest level of the fixed-node Hamiltonian within any set of configurations is an upper bound on its
    true lowest level. Returns the lowest such bound per site, or infinity. One below a run's energy proves
    that energy wrong.
    """
    ratios, logs = guide_ratios(model, state, typical)
    floor, ceiling = logs.max() + np.log(10 * NODE), np.median(logs) + np.log(SMALL)
    spins, vector, level = typical, np.ones(len(typical)), np.inf
    for _ in range(SEARCHES):
        with np.errstate(divide="ignore"):
            reached = logs[:, None] + np.log(np.abs(ratios))
        origin, bond = np.nonzero((floor < reached) & (reached < ceiling))
        neighbours, which = np.unique(exchanged(model, spins[origin], bond), axis=0, return_inverse=True)
        pull = np.bincount(which.ravel(), vector[origin])
        kept = spins[np.argsort(-vector)[:KEPT]] if level < np.inf else spins[:0]
        # A level several moves away has a low Ising energy, so the search descends that too.
        lowest = np.argsort(model.diagonal(neighbours))[: KEPT // 2]
        spins = np.unique(np.vstack([kept, neighbours[np.argsort(-pull)[:KEPT]], neighbours[lowest]]), axis=0)
        if not len(spins):
            break
        ratios, logs = guide_ratios(model, state, spins)
        elements = _phased_elements(model, spins, ratios)
        matrix = np.diag(model.diagonal(spins) + np.sum(np.maximum(elements, 0) * np.abs(ratios), axis=1))
        origin, bond = np.nonzero(elements < 0)
        move, target = np.nonzero(exchanged(model, spins[origin], bond) @ spins.T == spins.shape[1])
        np.add.at(matrix, (origin[move], target), elements[origin[move], bond[move]])
        try:
            levels, vectors = np.linalg.eigh(matrix)
        except np.linalg.LinAlgError:  # its method can fail on many equal levels, where plain QR does not
            levels, vectors = scipy.linalg.eigh(matrix, driver="ev")
        level, vector = min(level, levels[0]), np.abs(vectors[:, 0])
    return level / model.lattice.sites
