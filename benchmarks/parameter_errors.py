"""Do the errors of `optimize` hold? Starts scattered by 20 % should end as far apart as they say."""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from paperlib import Heisenberg, Lattice, SimulationWarning, optimize, run_vmc
from paperlib.paper.families import starting_state

ERROR = 2e-5


def one_start(kind, j_prime, seed):
    warnings.simplefilter("ignore", SimulationWarning)
    model = Heisenberg(Lattice.triangular(10, 10), j_prime)
    state, rng = starting_state(kind, model), np.random.default_rng(seed)
    scattered = {
        name: value * rng.normal(1, 0.2) for name, value in state.parameters.items() if "hop" not in name
    }
    fit = optimize(model, state.with_parameters(scattered), error=ERROR, seed=seed, workers=1)
    return fit, run_vmc(model, state.with_parameters(fit), 40_000, seed=seed, workers=1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("couplings", nargs="*", type=float, default=[0.33])
    parser.add_argument("--kind", default="gapless")
    parser.add_argument("--seeds", nargs=2, type=int, default=[0, 10], metavar=("FIRST", "STOP"))
    arguments = parser.parse_args()
    for j_prime in arguments.couplings:
        with ProcessPoolExecutor() as pool:
            ends = list(pool.map(partial(one_start, arguments.kind, j_prime), range(*arguments.seeds)))
        fits, runs = zip(*ends, strict=True)
        values, errors = (
            np.array([fit[name] for fit in fits]) for name in ("parameters", "parameters_error")
        )
        ratios = values.std(0, ddof=1) / np.median(errors, axis=0)
        warned = sum(bool(fit.attrs["warnings"]) for fit in fits)
        print(
            f"J' = {j_prime}: scatter/error {np.median(ratios):.2f}, most {ratios.max():.2f}; {warned} warn"
        )
        energies, noise = (np.array([run[name] for run in runs]) for name in ("energy", "energy_error"))
        print(f"  energies scatter by {energies.std(ddof=1):.1e}, with VMC errors of {noise.mean():.1e}")
        for name, mean, error, ratio in zip(
            fits[0].parameter.values, values.mean(0), np.median(errors, 0), ratios, strict=True
        ):
            print(f"  {name:14} {mean:+.3f} ± {error:.3f}  {ratio:.2f}")
