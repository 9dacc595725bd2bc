"""Do GFMC's own choices match the hand-tuned presets? Compares error² × CPU time for two runs on 18×18.

The preset's error is that of its committed run, which is as long as six to sixteen default runs. Its CPU time
is that run's exchanges, times what one takes here with the same settings.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from time import process_time

import numpy as np

from paperlib import Heisenberg, format_estimate, run_gfmc
from paperlib.paper import files, last_round, optimized_state

# The kind of state, J', the method and its k, what is measured, and which estimate counts.
CASES = {
    "table3": ("gapped", 0.8, "fne", "auto", (), "energy", {}),
    "table2": ("uniform", 1.0, "fn", 1.0, "spin", "structure_factor", {"n1": 12, "n2": 6}),
}


def timed(*arguments, **options):
    """The result, and its CPU seconds with all pilots."""
    start = process_time()
    return run_gfmc(*arguments, **options), process_time() - start


def default_run(model, state, k, measure, seed):
    return timed(model, state, k, measure=measure, seed=seed, workers=1)


def compare(kind, j_prime, method, k, measure, name, where, seeds):
    state = optimized_state(kind, j_prime, 18)
    model = Heisenberg(state.lattice, j_prime)
    preset = last_round.settings(method, kind, model)
    committed = run_gfmc(model, state, k, seed=last_round.SEED, store=files.committed_runs(), **preset)
    short = preset | {"time": 20, "warmup": preset["forward_time"], "pieces": 1, "importance": None}
    with ProcessPoolExecutor(2) as pool:
        paces = [pool.submit(timed, model, state, 1.0, workers=1, seed=n, **short) for n in range(2)]
        runs = list(pool.map(partial(default_run, model, state, k, measure), range(seeds)))
    pace = np.mean([seconds / float(run.moves) for run, seconds in (one.result() for one in paces)])

    def cost(label, run, seconds):
        value, error = (float(run[one].isel(where)) for one in (name, f"{name}_error"))
        print(f"  {label:8} {format_estimate(value, error)} in {seconds:.0f} s", run.warning_codes)
        return error**2 * seconds

    ratios = np.divide(
        [cost("default", *one) for one in runs], cost("preset", committed, pace * float(committed.moves))
    )
    print(f"  ratio {format_estimate(ratios.mean(), ratios.std(ddof=1) / np.sqrt(seeds))}", flush=True)


if __name__ == "__main__":
    for case in sys.argv[1:] or CASES:
        print(case)
        compare(*CASES[case], seeds=4)
