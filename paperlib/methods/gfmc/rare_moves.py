"""The energy that a run has missed, in moves that its guide all but forbids.

Where the guide nearly vanishes and the ground state of H_eff does not, a walker arrives rarely and then gains
a large weight. Runs that see such events have low blocks. A run that sees none is too high, and its error bar
does not show it. So moves are tried at random, to see what the rare ones would gain.
"""

import numpy as np

from ...kernels import project
from ...kernels.project import Outcome
from ...model import Heisenberg
from ...states.ansatz import Ansatz
from ...walk.determinants import log_amplitudes
from ...walk.guide import build_guide
from ...walk.walkers import single_walker

FEWEST_VISITS = 10  # in the whole run; moves that are made less often count as missed
NODE = 1e-9  # a smaller ratio is a true node, which H_eff leaves out
MOST_LOOKS = 32


def missed_energy(
    model: Heisenberg,
    state: Ansatz,
    spins: np.ndarray,
    walker_time: float,
    energy: float,
    rng: np.random.Generator,
) -> float:
    """Per site, for fixed node: a rough size, from (n, L) `spins` and the run's total `energy`."""
    sites = model.lattice.sites
    tries = int(np.clip(4e6 / sites**2, 16, 2000))
    starts = rng.integers(len(spins), size=tries)
    bonds = rng.integers(model.bonds[..., 0].size, size=tries)
    moved, ends = spins[starts], model.bonds.reshape(-1, 2)[bonds]
    np.put_along_axis(moved, ends, np.take_along_axis(moved, ends[:, ::-1], axis=1), axis=1)
    (phases, logs), (new_phases, new_logs) = (log_amplitudes(state, x) for x in (spins[starts], moved))
    with np.errstate(all="ignore"):
        ratios = new_phases.real / phases.real * np.exp(new_logs - logs)

    # Each try stands for its share of all the bonds.
    share = model.bonds[..., 0].size / tries
    rates = share * model.couplings[bonds // sites] / 2 * np.where(ratios < -NODE, -ratios, 0)
    slowest = np.array([n for n in np.argsort(rates) if rates[n] > 0], int)
    rare = slowest[walker_time * np.cumsum(rates[slowest]) < FEWEST_VISITS]
    if not len(rare):
        return 0.0
    looked = rng.permutation(rare)[:MOST_LOOKS]
    gains = np.array([_gain(model, state, moved[n], energy) for n in looked])
    return float(len(rare) * np.mean(rates[looked] * np.maximum(gains - 1, 0)) / sites)


def _gain(model: Heisenberg, state: Ansatz, spins: np.ndarray, energy: float) -> float:
    """The mean factor by which a walker's weight grows during a stay there: escape / (H_eff(x, x) − E)."""
    guide = build_guide(model, state, False)
    walker = single_walker(guide, spins)
    if walker is None:
        return 0.0
    outcome = Outcome.empty(1)
    project.propagate(guide, walker, 1.0, 0.0, 0.0, energy, np.zeros(1, np.uint64), outcome, np.arange(1))
    return outcome.escape[0] / max(outcome.diagonal[0] - energy, 0.5)
