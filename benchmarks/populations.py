"""Do GFMC's error bars hold on 18×18? Independent runs should scatter as they say."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from paperlib import Heisenberg, Lattice, SimulationWarning, combine, format_estimate, run_gfmc
from paperlib.paper.families import starting_state

SEEDS = range(16)
CASES = [("gapless", 0.33, 1 / 1.0286, None), ("gapped", 0.8, 1.0, "auto")]


def one_run(kind, j_prime, k, importance, seed):
    warnings.simplefilter("ignore", SimulationWarning)
    model = Heisenberg(Lattice.triangular(18, 18), j_prime)
    state = starting_state(kind, model)
    return run_gfmc(model, state, k, 100, 60, warmup=12, importance=importance, seed=seed, workers=1)


if __name__ == "__main__":
    for case in CASES:
        with ProcessPoolExecutor() as pool:
            runs = list(pool.map(partial(one_run, *case), SEEDS))
        joined = combine(runs)
        z = np.array([(run.energy - joined.energy) / run.energy_error for run in runs])
        warned = sum(bool(run.attrs["warnings"]) for run in runs)
        print(
            f"{joined.title}: {format_estimate(joined.energy, joined.energy_error)}, rms z "
            f"{np.sqrt(np.sum(z**2) / (len(z) - 1)):.2f}, largest {np.abs(z).max():.1f}; {warned} warn",
            flush=True,
        )
