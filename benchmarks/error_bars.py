"""Are the error bars right? The rms of (estimate − exact) / error over 200 seeds should be one."""

import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from paperlib import (
    Heisenberg,
    Lattice,
    ProjectedBCS,
    SimulationWarning,
    exact_gfmc,
    exact_vmc,
    run_gfmc,
    run_vmc,
)

SEEDS = range(200)
LATTICE = Lattice.triangular(4, 4)
MODEL = Heisenberg(LATTICE, 0.8)
STATE = ProjectedBCS(LATTICE, {(1, 0): -1.0}, {(1, 0): 2.33, (0, 1): 1.42, (1, 1): 0.215}, 0.243, cell="2x1")
NAMES = ["VMC energy", "VMC 1/K", "FN energy", "forward-walked C(τ1)"]


def quantities(vmc, fn, suffix=""):
    variables = (vmc, "energy"), (vmc, "k_inverse"), (fn, "energy"), (fn.isel(r1=1, r2=0), "spin_correlation")
    return np.array([run[name + suffix] for run, name in variables])


def one_seed(seed):
    warnings.simplefilter("ignore", SimulationWarning)
    vmc = run_vmc(MODEL, STATE, 10_000, seed=seed, workers=1)
    fn = run_gfmc(MODEL, STATE, 1.0, 100, 100, measure="spin", forward_time=6, seed=seed, workers=1)
    return quantities(vmc, fn), quantities(vmc, fn, "_error")


if __name__ == "__main__":
    exact = quantities(exact_vmc(MODEL, STATE), exact_gfmc(MODEL, STATE, 1.0))
    with ProcessPoolExecutor() as pool:
        values, errors = np.stack(list(pool.map(one_seed, SEEDS)), axis=1)
    for name, z in zip(NAMES, ((values - exact) / errors).T, strict=True):
        print(f"{name:22} rms {np.sqrt(np.mean(z**2)):.2f}, mean {z.mean():+.2f}")
