"""Error² × CPU time of FN for Table III's state at J' = 0.8, with the importance function's fit included.

It uses nothing that commit 30d3f91 lacks, so `--plain` also runs in an installation of that commit.
"""

import argparse
import time
import warnings

from paperlib import Heisenberg, Lattice, SimulationWarning, format_estimate, run_gfmc
from paperlib.paper.families import starting_state

RUNS = {10: (300, 700), 18: (200, 260)}  # walkers and time

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plain", action="store_true", help="without an importance function")
    options = {"workers": 1, "seed": 1} | ({} if parser.parse_args().plain else {"importance": "auto"})
    for size, (walkers, length) in RUNS.items():
        model = Heisenberg(Lattice.triangular(size, size), 0.8)
        state = starting_state("gapped", model)
        with warnings.catch_warnings(action="ignore", category=SimulationWarning):
            run_gfmc(model, state, 1.0, 2, 1, warmup=0)  # compile
        start = time.process_time()
        run = run_gfmc(model, state, 1.0, walkers, length, **options)
        cpu, energy = time.process_time() - start, format_estimate(run.energy, run.energy_error)
        print(
            f"{size}×{size}: {energy} in {cpu:.0f} s, {float(run.energy_error) ** 2 * cpu:.2g} s", flush=True
        )
