"""Table II's signed state on 30×30 as the paper preset runs it, and with half the walkers: 2.5 core-hours."""

import argparse
import resource

from paperlib import Heisenberg, Lattice, format_estimate, run_gfmc
from paperlib.paper import Study, analysis, criteria

K = {"FN": 1.0, "FNE": "auto"}
HALF_TIME = {"FN": 108, "FNE": 188}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=list(K), help="FN or FNE")
    parser.add_argument("--out", default="results/large_lattice", help="an interrupted run resumes there")
    arguments = parser.parse_args()
    study = Study("table2", {"preset": "paper", "seed": 1, "out": arguments.out, "workers": 1})
    model = Heisenberg(Lattice.triangular(30, 30), 1.0)
    state = study.optimized("isotropic", model)
    for method in arguments.methods:
        whole = study.options(
            method.lower(), "isotropic", model, store=study.store[0]
        )  # not the committed runs
        # Half the walkers have twice the bias, and get twice the time to correct it.
        half = {"walkers": whole["walkers"] // 2, "correction_time": 2 * whole["correction_time"]}
        for options in (whole, whole | half | {"time": HALF_TIME[method], "pieces": 1}):
            run = run_gfmc(model, state, K[method], **options)
            print(
                f"{run.title}: {format_estimate(run.energy, run.energy_error)} in {run.cpu_time / 60:.0f} "
                f"CPU minutes, {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.1f} GB so far; "
                f"efficiency {float(run.weight_efficiency):.2f}, {float(run.forward_families):.1f} families"
            )
            criteria.forward_walked("S(Q*)/L", {30: run}, analysis.corner_order)
