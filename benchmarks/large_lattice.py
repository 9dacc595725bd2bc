"""Table II's state on 30×30 with a few hundred walkers, and with half as many. It takes about a core-hour."""

import argparse
import resource
import time

from paperlib import Heisenberg, Lattice, format_estimate, run_gfmc
from paperlib.paper import Study, analysis, forward

# The lengths come from a pilot with another seed. The half population runs for 108 in both.
METHODS = {"FN": (1.0, 108), "FNE": ("auto", 188)}
WALKERS = 400

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=list(METHODS), help="FN or FNE")
    parser.add_argument("--out", default="results/large_lattice", help="an interrupted run resumes there")
    arguments = parser.parse_args()
    study = Study("table2", {"preset": "paper", "seed": 1, "out": arguments.out})
    model = Heisenberg(Lattice.triangular(30, 30), 1.0)
    state = study.optimized("isotropic", model)
    options = {"measure": "spin", "forward_time": 3, "warmup": 12, "importance": "auto", "seed": 1}
    for method in arguments.methods:
        k, length = METHODS[method]
        for walkers, duration in ((WALKERS, length), (WALKERS // 2, 108)):
            start = time.process_time()
            run = run_gfmc(model, state, k, walkers, duration, workers=1, store=study.store, **options)
            print(
                f"{run.title}: {format_estimate(run.energy, run.energy_error)} in "
                f"{(time.process_time() - start) / 60:.0f} CPU minutes, "
                f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.1f} GB so far; efficiency "
                f"{float(run.weight_efficiency):.2f}, {float(run.forward_families):.1f} families"
            )
            forward.by_size("S(Q*)/L", {30: run}, analysis.corner_order)
