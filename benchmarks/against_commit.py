"""Is this checkout faster than an earlier commit? Measures both in turns, so run it on an idle machine.

Each measurement has a process of its own, and each turn a seed of its own. The cases use only what
commit 919a80b has too.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from functools import partial
from inspect import signature
from pathlib import Path

import numpy as np

from paperlib import Heisenberg, Lattice, Spiral, format_estimate, optimize, run_gfmc, run_spectrum, run_vmc
from paperlib.paper.analysis import cut_momenta
from paperlib.paper.families import starting_state

ROOT = Path(__file__).resolve().parents[1]
# The optimum of VarBench's entry triangular_144_P (varbench/methods), by squared distance, for spins of ±1.
SPIRAL_FIELD = 0.535208
SPIRAL_JASTROW = {1: -0.068893, 3: -0.043095, 4: -0.042657, 7: -0.035921, 9: -0.025007, 12: -0.019314}
SPIRAL_JASTROW |= {13: -0.018253, 16: -0.013980, 19: -0.010281, 21: -0.007951, 25: -0.005780, 27: -0.003666}
SPIRAL_JASTROW |= {28: -0.003972, 31: -0.003655, 36: -0.003166, 37: -0.001239, 39: -0.001665}


def liquid(kind, j_prime, size=18):
    """The model, and the state with the published parameters."""
    model = Heisenberg(Lattice.triangular(size, size), j_prime)
    return model, starting_state(kind, model)


def spiral(size):
    """The isotropic model, and the Fortran peer's 120° spiral. Its parameters are best on 12×12."""
    lattice, jastrow = Lattice.triangular(size, size), {}
    for m1, m2 in Spiral(Lattice.triangular(12, 12), 2 * np.pi / 3).jastrow:
        ways_round = 2 if size == 12 and (m1, m2) in ((6, 0), (0, 6), (5, 2)) else 1
        jastrow[m1, m2] = 4 * SPIRAL_JASTROW[m1**2 + m1 * m2 + m2**2] / ways_round
    state = Spiral(lattice, 2 * np.pi / 3, field=SPIRAL_FIELD, jastrow=jastrow, boundary=("periodic",) * 2)
    return Heisenberg(lattice, 1.0), state


def timed(method, kind, j_prime, **options):
    """The result on 18×18 and its wall time. A small run before it compiles the kernels."""
    run_gfmc(*liquid(kind, j_prime, 6), 1.0, 4, 1, measure="spin", forward_time=1)
    start = time.perf_counter()
    result = method(*liquid(kind, j_prime), **options)
    return result, time.perf_counter() - start


def first_answer(seed):
    """Seconds for the first `optimize` and `run_gfmc` of a new installation, on 6×6."""
    start = time.perf_counter()
    model, guess = liquid("gapless", 0.33, 6)
    best = guess.with_parameters(optimize(model, guess, 20, 200, seed=seed))
    run_gfmc(model, best, "auto", walkers=100, time=60, seed=seed)
    return time.perf_counter() - start


def spiral_optimum(size, seed):
    """CPU seconds to optimise the spiral at J' = 0.7 from its default start. VMC then prints its energy."""
    small, model = (Heisenberg(Lattice.triangular(side, side), 0.7) for side in (6, size))
    optimize(small, Spiral(small.lattice, 2 * np.pi / 3), 2, 20)  # compiles the kernels
    guess = Spiral(model.lattice, 2 * np.pi * round(size / 3.6) / size)
    length = {} if "error" in signature(optimize).parameters else {"iterations": 20, "samples": 200}
    start = time.process_time()
    fit = optimize(model, guess, seed=seed, workers=1, **length)
    seconds = time.process_time() - start
    run = run_vmc(model, guess.with_parameters(fit), 2_000_000 // size**2, seed=seed, chains=2)
    print(f"    energy {format_estimate(run.energy, run.energy_error)}", file=sys.stderr)
    return seconds


def table1_optimum(seed):
    """Error² × CPU seconds of Table I's parameters at J' = 0.33, as the geometric mean over them."""
    optimize(*liquid("gapless", 0.33, 6), 2, 20)
    length = (
        {"error": 1e-6} if "error" in signature(optimize).parameters else {"iterations": 60, "samples": 800}
    )
    start = time.process_time()
    fit = optimize(*liquid("gapless", 0.33), seed=seed, chains=2, workers=1, **length)
    return (time.process_time() - start) * float(np.exp(2 * np.log(fit.parameters_error).mean()))


def two_cores(seed):
    """Wall time of one GFMC population on one core, over that on two."""
    options = {"k": 1.0, "walkers": 500, "time": 15, "warmup": 5, "seed": seed}
    one, two = (timed(run_gfmc, "gapped", 0.8, workers=n, **options)[1] for n in (1, 2))
    return one / two


def projection(kind, j_prime, **options):
    return timed(run_gfmc, kind, j_prime, walkers=200, time=100, importance="auto", workers=2, **options)


def energy_cost(kind, j_prime, k, seed):
    """Error² × wall time of the energy on two cores."""
    run, seconds = projection(kind, j_prime, k=k, seed=seed)
    return float(run.energy_error) ** 2 * seconds


def peak_cost(kind, j_prime, seed):
    """The same for the peak of FN's forward-walked S(q)."""
    run, seconds = projection(kind, j_prime, k=1.0, measure="spin", seed=seed)
    return float(run.structure_factor_error[run.structure_factor.argmax(...)]) ** 2 * seconds


def vmc_exchange(seed):
    """Seconds per exchange of VMC on one core."""
    run, seconds = timed(run_vmc, "gapped", 0.8, sweeps=6000, workers=1, seed=seed)
    return seconds / int(run.moves)


def gfmc_exchange(seed):
    """The same for fixed node."""
    options = {"k": 1.0, "walkers": 100, "time": 20, "warmup": 2, "workers": 1, "seed": seed}
    run, seconds = timed(run_gfmc, "gapped", 0.8, **options)
    return seconds / int(run.moves)


def timed_spiral(method, size, **options):
    """The result for that spiral, and its CPU time on one core."""
    small = Heisenberg(Lattice.triangular(6, 6), 1.0)
    run_gfmc(small, Spiral(small.lattice, 2 * np.pi / 3), 1.0, 4, 1)  # compiles the kernels
    start = time.process_time()
    result = method(*spiral(size), workers=1, **options)
    return result, time.process_time() - start


def spiral_vmc(size, seed):
    """Seconds per exchange of the spiral's VMC."""
    run, seconds = timed_spiral(run_vmc, size, sweeps=10**10 // size**5, chains=1, seed=seed)
    return seconds / int(run.moves)


def spiral_gfmc(size, seed):
    """The same for fixed node. The run is short, and pays for its start and its checks."""
    run, seconds = timed_spiral(run_gfmc, size, k=1.0, walkers=100, time=20, warmup=2, seed=seed)
    return seconds / int(run.moves)


def spiral_energy(seed):
    """Error² × CPU seconds of the spiral's VMC energy on 12×12."""
    run, seconds = timed_spiral(run_vmc, 12, sweeps=40_000, seed=seed)
    return float(run.energy_error) ** 2 * seconds


def spectrum_sample(seed):
    """Seconds for 2,048 samples of a spectrum with ten momenta."""
    run_spectrum(*liquid("gapped", 0.8, 6), [(1, 0)], 16)
    momenta = [(2 * n, n) for n in range(10)]
    return timed(run_spectrum, "gapped", 0.8, momenta=momenta, sweeps=2048, chains=8, workers=1, seed=seed)[1]


def peak_memory(seed):
    """The largest resident memory of GFMC with 1,000 walkers, in the system's unit."""
    timed(run_gfmc, "gapped", 0.8, k=1.0, time=1, warmup=1, measure="spin", forward_time=1, seed=seed)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def checkpoint(seed):
    """Megabytes that a spectrum with every R saves on 18×18, for the 46 momenta of Figure 22."""
    with tempfile.TemporaryDirectory() as store:
        run_spectrum(*liquid("gapped", 0.8), cut_momenta(18), 16 * 256, seed=seed, store=store)
        return sum(path.stat().st_size for path in Path(store).glob("checkpoints/*")) / 1e6


def make(target, seed):
    """Seconds for a command of the README in a fresh clone of the last commit, with its installation."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    with tempfile.TemporaryDirectory() as clone:
        subprocess.run(["git", "clone", "--quiet", os.environ["PYTHONPATH"], clone], check=True)
        start = time.perf_counter()
        subprocess.run(["make", target], cwd=clone, env=environment, stdout=sys.stderr, check=True)
        return time.perf_counter() - start


CASES = {case.__name__: case for case in (first_answer, two_cores, vmc_exchange, peak_memory, checkpoint)}
CASES |= {case.__name__: case for case in (gfmc_exchange, spectrum_sample, table1_optimum, spiral_energy)}
CASES |= {f"{one.__name__}_{n}": partial(one, n) for one in (spiral_vmc, spiral_gfmc) for n in (12, 18, 24)}
CASES |= {f"spiral_{size}": partial(spiral_optimum, size) for size in (18, 24)}
CASES |= {target: partial(make, target) for target in ("reproduce", "test")}
for table, state in {"table1": ("gapless", 0.33), "table3": ("gapped", 0.8)}.items():
    CASES[f"{table}_fn"] = partial(energy_cost, *state, 1.0)
    CASES[f"{table}_fne"] = partial(energy_cost, *state, "auto")
    CASES[f"{table}_peak"] = partial(peak_cost, *state)


def measure(checkout, case, seed):
    code = f"from against_commit import CASES; print(CASES[{case!r}]({seed}))"
    environment = os.environ | {"PYTHONPATH": str(checkout), "PAPERLIB_PROGRESS": "0"}
    command = [sys.executable, "-Wignore", "-c", code]
    with tempfile.TemporaryDirectory() as nothing_compiled:
        if case == "first_answer":
            environment["NUMBA_CACHE_DIR"] = nothing_compiled
        return float(subprocess.check_output(command, cwd=ROOT / "benchmarks", env=environment))


def compare(earlier, case, turns):
    """Prints both geometric means, and their ratio with its standard error."""
    turns_done = []
    for seed in range(turns):
        turns_done.append([measure(checkout, case, seed) for checkout in (earlier, ROOT)])
        print("  {:.3g} before, {:.3g} now".format(*turns_done[-1]), flush=True)
    logs = np.log(turns_done)
    before, now = np.exp(logs.mean(0))
    error = now / before * np.diff(logs).std(ddof=1) / np.sqrt(turns)
    print(
        f"{case:14} before {before:9.3g}  now {now:9.3g}  ratio {now / before:.2f} ± {error:.2f}", flush=True
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(CASES)}")
    parser.add_argument("--turns", type=int, default=8)
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"no case {unknown.pop()!r}; choose from {', '.join(CASES)}")
    if arguments.turns < 2:
        parser.error("an error bar needs at least two turns")
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["git", "clone", "--quiet", "--no-checkout", ROOT, folder], check=True)
        subprocess.run(["git", "-C", folder, "checkout", "--quiet", arguments.commit], check=True)
        for name in arguments.cases or CASES:
            compare(folder, name, arguments.turns)
