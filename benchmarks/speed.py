"""Speed of whole calls. Run it on an idle machine."""

import argparse
import json
import subprocess
import sys
import tempfile
import time
import timeit
import warnings
from pathlib import Path

import numpy as np
from against_commit import spiral

from paperlib import (
    Heisenberg,
    Lattice,
    ProjectedBCS,
    SimulationWarning,
    estimate,
    format_estimate,
    optimize,
    run_gfmc,
    run_lanczos,
    run_spectrum,
    run_vmc,
)
from paperlib.paper.families import starting_state
from paperlib.running.executors import one_blas_thread

# Error² × CPU seconds of a tuned mVMC 1.3 on the baseline case, and the dgemm rate of the core it ran on.
MVMC = 1.7e-5
MVMC_FLOPS = 47e9
SEEDS = range(1, 7)


def baseline(size, **more):
    """J' = 1 and the RVB state with μ = 0."""
    lattice = Lattice.triangular(size, size)
    state = ProjectedBCS(lattice, **{"pairing": {(1, 0): 1.0, (0, 1): 1.0}, "cell": "2x1"} | more)
    return Heisenberg(lattice, 1.0), state


def dgemm_rate():
    matrix, seconds = np.random.default_rng(0).random((1500, 1500)), []
    with one_blas_thread():
        for _ in range(5):
            start = time.perf_counter()
            matrix @ matrix
            seconds.append(time.perf_counter() - start)
    return 2 * 1500**3 / min(seconds)


def timed(call, *arguments, workers=1, seed=1, **options):
    """The result, its CPU time and its wall time."""
    cpu, wall = time.process_time(), time.perf_counter()
    result = call(*arguments, workers=workers, seed=seed, **options)
    return result, time.process_time() - cpu, time.perf_counter() - wall


def exchanges(flops, _):
    """CPU time per exchange over the floor: 4 L² flops at the dgemm rate."""
    cases = [
        ("VMC", 18, run_vmc, {"sweeps": 10_000}),
        ("VMC", 30, run_vmc, {"sweeps": 800, "chains": 1}),
        ("VMC", 42, run_vmc, {"sweeps": 300, "chains": 1, "warmup": 20}),
        ("GFMC, 500 walkers", 18, run_gfmc, {"k": 1.0, "walkers": 500, "time": 15, "warmup": 5}),
        ("GFMC, 100 walkers", 30, run_gfmc, {"k": 1.0, "walkers": 100, "time": 15, "warmup": 5}),
    ]
    for name, size, call, options in cases:
        result, cpu, _ = timed(call, *baseline(size), **options)
        flops = max(flops, dgemm_rate())  # a slow moment must not flatter us
        each, floor = cpu / int(result.moves), 4 * size**4 / flops
        print(f"{name:18} {size}×{size}: {1e6 * each:6.1f} µs per exchange, {each / floor:.2f} of the floor")
        if "walkers" in options:
            walker_time = options["walkers"] * (options["time"] + options["warmup"])
            print(f"{'':25} {1e3 * cpu / walker_time:6.2f} ms per walker and unit of time")
    print(f"the highest dgemm rate: {flops / 1e9:.1f} GFLOP/s")


def error_cost(run, cpu, name="energy"):
    return float(run[f"{name}_error"]) ** 2 * cpu


def report(label, costs):
    """The mean over the seeds, with its standard error."""
    error = np.std(costs, ddof=1) / np.sqrt(len(costs))
    print(f"{label:34} {np.mean(costs):.2g} ± {error:.1g} s", flush=True)


def efficiency(flops, arguments):
    """Error² × CPU time of the energy per site, for the RVB state and for the peer's spiral."""
    run_gfmc(*spiral(12), 1.0, 4, 1)  # compile
    for name, case, sweeps in (("RVB, 18×18", baseline(18), 20_000), ("spiral, 12×12", spiral(12), 40_000)):
        runs = [timed(run_vmc, *case, sweeps=sweeps, seed=seed)[:2] for seed in SEEDS]
        report(f"VMC, {name}", [error_cost(*run) for run in runs])
        report("  without control variates", [error_cost(*run, "plain_energy") for run in runs])
        print(*(format_estimate(run.energy, run.energy_error) for run, _ in runs))
    print(f"{'mVMC for RVB, scaled to this core':34} {MVMC * MVMC_FLOPS / flops:.2g} s")
    if arguments.quantax:
        _, error, seconds = quantax(arguments.quantax)
        print(f"{'Quantax for RVB':34} {error**2 * seconds:.2g} s")
    for name, case, walkers in (("RVB", baseline(12), 300), ("spiral", spiral(12), 200)):
        for importance in ("auto", None):
            options = {"k": 1.0, "walkers": walkers, "time": 100, "importance": importance}
            runs = [timed(run_gfmc, *case, seed=seed, **options)[:2] for seed in SEEDS]
            report(f"FN, {name}, importance={importance}", [error_cost(*run) for run in runs])
            print(*(format_estimate(run.energy, run.energy_error) for run, _ in runs))


def quantax(python):
    orbitals = baseline(18)[1].orbitals()
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "pairing.npy"), orbitals[:, 0] @ np.linalg.inv(orbitals[:, 1]))
        script = Path(__file__).with_name("quantax_peer.py")
        output = subprocess.run([python, script, path], check=True, stdout=subprocess.PIPE, text=True).stdout
    found = json.loads(output.splitlines()[-1])
    return *estimate(np.ravel(found["energies"])), found["cpu_time"]


def overheads(*_):
    """What derivatives and measurements add, on 18×18."""
    keys = [(1, 1), (-1, 2), (2, 0), (0, 2), (2, 1), (1, 2), (-2, 3), (3, 0)]
    pairing = {(1, 0): 1.0, (0, 1): 1.0} | dict.fromkeys(keys, 0.0)
    case = baseline(18, pairing=pairing, hopping=dict.fromkeys(list(pairing)[:9], 0.0))

    def per_exchange(call, **options):
        result, cpu, _ = timed(call, *case, **options)
        return cpu / int(result.moves)

    plain = per_exchange(run_vmc, sweeps=4000, chains=2)
    free = list(case[1].parameters)
    sr = per_exchange(optimize, iterations=4, samples=2000, free=free, step=0.01, warmup=10)
    print(f"SR with {len(free)} parameters: {sr / plain:.2f} times a plain sample")
    measured = per_exchange(run_vmc, sweeps=4000, chains=2, measure=("spin", "dimer"))
    print(f"VMC with all correlations: {measured / plain - 1:+.0%}")
    options = {"k": 1.0, "walkers": 200, "time": 20, "warmup": 10}
    measured = per_exchange(run_gfmc, measure=("spin", "dimer", "dynamics"), **options)
    print(f"GFMC with all correlations and dynamics: {measured / per_exchange(run_gfmc, **options) - 1:+.0%}")


def steering(*_):
    """What the importance function adds to an exchange, on 18×18."""
    options, each = {"k": 1.0, "walkers": 200, "time": 15, "warmup": 5}, []
    for importance in (None, {(1, 0): 1e-3}) * 2:
        result, cpu, _ = timed(run_gfmc, *baseline(18), importance=importance, **options)
        each.append(cpu / int(result.moves))
    print(f"{min(each[1::2]) / min(each[::2]) - 1:+.0%}")


def lanczos(*_):
    """A sample of the Lanczos step over a plain sweep, on 18×18."""
    run_lanczos(*baseline(6), 100, workers=1)  # compile
    for name, more in (("no Jastrow factor", {}), ("with one", {"jastrow": {(1, 0): -0.1}})):
        plain, step = (
            timed(call, *baseline(18, **more), 4000, chains=1)[1] for call in (run_vmc, run_lanczos)
        )
        print(f"{name}: {step / plain:.1f}")


def gemm_seconds(rows, inner, columns, dtype):
    left, right = np.ones((rows, inner), dtype), np.ones((inner, columns), dtype)
    with one_blas_thread():
        return min(timeit.repeat(lambda: left @ right, number=10, repeat=5)) / 10


def spectrum(*_):
    """Twenty momenta with every R, for Table I's state at J' = 0.33 on 18×18."""
    model = Heisenberg(Lattice.triangular(18, 18), 0.33)
    momenta, sweeps, sites = [(n, n // 2) for n in range(1, 18)] + [(5, 3), (5, 5), (5, 7)], 65_536, 324
    run_spectrum(*baseline(6), [(1, 0)], 1000, workers=1)  # compile
    result, cpu, _ = timed(run_spectrum, model, starting_state("gapless", model), momenta, sweeps)
    errors = result.excitation_energy_error
    print(f"lowest poles' errors after {cpu:.0f} CPU s: median {errors.median():.4f}; by momentum")
    print(errors.values.round(4))
    gemms = {
        "action of H": 2 * gemm_seconds(sites // 2, sites, sites, np.float32),
        "Fourier sums": gemm_seconds(2 * len(momenta), sites, 2 * sites, np.float32),
        "matrices": len(momenta) * gemm_seconds(sites, 256, 2 * sites, np.complex64) / 256,
    }
    total, parts = sum(gemms.values()), ", ".join(f"{name} {1e3 * t:.2f}" for name, t in gemms.items())
    print(f"a sample: {1e3 * cpu / sweeps:.2f} ms, {cpu / sweeps / total:.1f} times its gemms ({parts} ms)")
    # The walk between two samples is mostly gemms too: 4 L² flops per exchange, at best at this rate.
    walk = int(result.moves) / sweeps * 2 * gemm_seconds(sites, sites, sites, np.float32) / sites
    print(f"with the walk's own ({1e3 * walk:.2f} ms): {cpu / sweeps / (total + walk):.1f} times")


def scaling(*_):
    """Wall time on one core over that on two, on 18×18."""
    cases = [
        ("VMC", run_vmc, {"sweeps": 10_000}),
        ("GFMC", run_gfmc, {"k": 1.0, "walkers": 500, "time": 15, "warmup": 5}),
    ]
    for name, call, options in cases:
        one, two = (timed(call, *baseline(18), workers=n, **options)[2] for n in (1, 2))
        print(f"{name}: two cores give {one / two:.2f} times one")


def in_new_process(code):
    start = time.perf_counter()
    script = f"import resource; from speed import *; {code}; print(resource.getrusage(0).ru_maxrss)"
    output = subprocess.check_output([sys.executable, "-Wignore", "-c", script], cwd=Path(__file__).parent)
    return time.perf_counter() - start, int(output) * (1 if sys.platform == "darwin" else 1024)


def latency(*_):
    """A first result in a new process, once compiled, and the slowest refusals."""
    print(f"first result: {in_new_process('run_vmc(*baseline(6), 2000)')[0]:.1f} s")
    lattice = Lattice.triangular(42, 42)
    mistakes = {
        "a vanishing state on 18×18": lambda: run_vmc(
            baseline(18)[0], ProjectedBCS(baseline(18)[0].lattice, {(1, 0): 1}, mu=-5)
        ),
        "a vanishing state on 42×42": lambda: run_vmc(
            Heisenberg(lattice, 1), ProjectedBCS(lattice, {(1, 0): 1}, mu=-5)
        ),
        "an open shell on 48×48": lambda: run_vmc(*baseline(48, boundary=("periodic", "periodic"))),
        "a million walkers": lambda: run_gfmc(*baseline(30), walkers=10**6),
    }
    for name, mistake in mistakes.items():
        start = time.perf_counter()
        try:
            mistake()
        except ValueError:
            print(f"refusing {name}: {time.perf_counter() - start:.2f} s")


def memory(*_):
    """Peak resident memory. Forward walking with every measurement adds 30 MB per unit of its time."""
    call = (
        "run_gfmc(*baseline(30), 1.0, 1000, 0.25, warmup=0, forward_time=0.25, measure=('dimer', 'dynamics'))"
    )
    print(f"1,000 walkers on 30×30: {in_new_process(call)[1] / 1e9:.2f} GB")


SECTIONS = {
    f.__name__: f
    for f in (exchanges, efficiency, overheads, steering, lanczos, spectrum, scaling, latency, memory)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(SECTIONS)}")
    parser.add_argument(
        "--quantax", metavar="PYTHON", help="the Python of an environment with quantax==0.4.0"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"no section {unknown.pop()!r}; choose from {', '.join(SECTIONS)}")
    warnings.simplefilter("ignore", SimulationWarning)  # these runs are for timing alone
    run_gfmc(*baseline(6), 1.0, 10, 1, measure="dynamics", forward_time=1)  # compile
    flops = dgemm_rate()
    print(f"dgemm on one core: {flops / 1e9:.1f} GFLOP/s")
    for name in arguments.sections or SECTIONS:
        print(f"\n{SECTIONS[name].__doc__}")
        SECTIONS[name](flops, arguments)
