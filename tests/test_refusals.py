import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from cases import FOUR, A, B, gapped, ring

import paperlib
from paperlib import Heisenberg, Lattice, ProjectedBCS, Spiral, ground_state, optimize, run_gfmc, run_vmc

TWELVE = Lattice.triangular(12, 12)
OPEN_SHELL = ProjectedBCS(
    TWELVE, pairing={(1, 0): 1, (0, 1): 1}, cell="2x1", boundary=("periodic", "periodic")
)
EMPTY = ProjectedBCS(FOUR, {(1, 0): 1.0}, mu=-5.0)
# Pairing within sublattices of three sites each, which no dimers can cover.
UNPAIRABLE = Heisenberg(Lattice.chain(6)), ProjectedBCS(Lattice.chain(6), pairing={(2, 0): 1.0}, mu=-1.0)

MISTAKES = {
    "open shell.*Change the boundary": lambda: run_vmc(Heisenberg(TWELVE, 1), OPEN_SHELL),
    "mu=-5.0 puts 0 fermions.*vanishes.*Add pairing": lambda: run_vmc(A[0], EMPTY),
    "vanishes on every": lambda: run_vmc(*UNPAIRABLE),
    "vanishes on every spin": lambda: run_gfmc(*UNPAIRABLE, k=1),
    "nothing survives": lambda: optimize(*UNPAIRABLE),
    "pairing between neighbours": lambda: paperlib.exact_vmc(*UNPAIRABLE),
    "odd number of sites": lambda: run_vmc(
        Heisenberg(Lattice.chain(9)), ProjectedBCS(Lattice.chain(9), {(1, 0): 1})
    ),
    "mu=nan is not finite": lambda: ProjectedBCS(FOUR, mu=np.nan),
    r"pairing\(1,0\)=inf is not finite": lambda: ProjectedBCS(FOUR, pairing={(1, 0): np.inf}),
    "j_prime=nan": lambda: Heisenberg(FOUR, np.nan),
    "does not fit this lattice.*multiple of 2": lambda: ProjectedBCS(Lattice.triangular(5, 4), cell="2x1"),
    "mirror images.*Keep one": lambda: ProjectedBCS(FOUR, pairing={(0, 1): 1, (-1, 1): 1}),
    "is no bond": lambda: ProjectedBCS(FOUR, pairing={1: 1.0}),
    "leaves the chain": lambda: ProjectedBCS(Lattice.chain(6), pairing={(0, 1): 1.0}),
    r"\(6×6\) is not the model's \(4×4\)": lambda: run_vmc(A[0], gapped(6)[1]),
    "a model and then a state": lambda: run_vmc(A[1], A[0]),
    r"k=1.2 is outside \(0, 1\].*inverse": lambda: run_gfmc(*A, k=1.2),
    "k=0 is outside": lambda: run_gfmc(*A, k=0),
    "sweeps=0": lambda: run_vmc(*A, sweeps=0),
    "sweeps=2.5": lambda: run_vmc(*A, sweeps=2.5),
    "walkers=0": lambda: run_gfmc(*A, walkers=0),
    "time=0": lambda: run_gfmc(*A, time=0),
    "iterations=0": lambda: optimize(*A, iterations=0),
    "samples=0": lambda: optimize(*A, samples=0),
    "workers=0": lambda: run_vmc(*A, workers=0),
    "seed=-1": lambda: run_vmc(*A, seed=-1),
    "Did you mean 'dimer'": lambda: run_vmc(*A, measure=("dimers",)),
    "Ask run_gfmc": lambda: run_vmc(*A, measure="dynamics"),
    "Did you mean 'auto'": lambda: run_gfmc(*A, k="Auto"),
    "Did you mean '2x1'": lambda: ProjectedBCS(FOUR, cell="2X1"),
    "Did you mean 'antiperiodic'": lambda: ProjectedBCS(FOUR, boundary=("anti-periodic", "periodic")),
    "Did you mean 'pairing'": lambda: optimize(*A, free="paring"),
    "Did you mean 'float64'": lambda: run_vmc(*A, precision="float46"),
    "Did you mean 'mu'": lambda: A[1].with_parameters({"Mu": 1}),
    "spinon state cannot be optimised": lambda: optimize(*ring(11, momentum=3)),
    "does not close.*nearest": lambda: Spiral(FOUR, 2 * np.pi / 3),
    "flux=1 is not available": lambda: Spiral(FOUR, np.pi, flux=1),
    "lattice.*GB.*smaller lattice": lambda: run_vmc(*gapped(1002)),
    "walkers=100000000.*GB.*fewer walkers": lambda: run_gfmc(*gapped(18), walkers=10**8),
    "GB.*symmetric=True": lambda: ground_state(gapped(6)[0]),
    "too large to diagonalise": lambda: ground_state(gapped(18)[0]),
    "limit is 300 sites a side": lambda: Spiral(Lattice.triangular(3000, 3000), np.pi),
    "chains=10000000 is beyond the limit of 100,000": lambda: run_vmc(*A, chains=10**7),
    "populations=10000000 is beyond": lambda: run_gfmc(*A, populations=10**7),
    "samples=1000000000 is beyond the limit": lambda: optimize(*A, samples=10**9),
    "warmup=1000000000.*GB": lambda: optimize(*A, warmup=10**9),
    "years of CPU time": lambda: run_vmc(*A, sweeps=10**16),
    "Unknown importance True": lambda: run_gfmc(*A, importance=True),
    "importance=.* overflows": lambda: run_gfmc(*A, importance={(1, 0): 100}),
    "does not name one value": lambda: A[1].with_parameters([1.0, 2.0]),
    r"sz=1 .*open shell.*closes with boundary=\('periodic'.* at sz=-2, 0, 2, 4": lambda: run_vmc(
        *ring(12, sz=1)
    ),
    "16 spins cannot have sz=0.5. Give a whole number": lambda: replace(A[1], sz=0.5),
    "cannot have sz=9.*at most 8": lambda: ground_state(A[0], sz=9),
    "sz='1' is not a real": lambda: Spiral(FOUR, np.pi, sz="1"),
    "SpinonState has.*use a ProjectedBCS": lambda: ring(11, momentum=1, sz=1.5),
    "relies on flipping.*symmetric=False": lambda: ground_state(gapped(6)[0], symmetric=True, sz=1),
    "share no configuration.*run_vmc": lambda: paperlib.run_difference(*A, replace(A[1], sz=1)),
    "xxz=nan": lambda: Heisenberg(FOUR, 1, xxz=np.nan),
    "dm=0.1 is no dictionary": lambda: Heisenberg(FOUR, 1, dm=0.1),
    "of dm are opposite": lambda: Heisenberg(FOUR, 1, dm={(0, 1): 0.1, (0, -1): 0.1}),
    "twist=0.5 is no pair": lambda: Lattice.triangular(4, 4, twist=0.5),
    "a ring has none": lambda: Lattice.chain(4, twist=(0, 1)),
    r"does not close.*twist=\(1.716814693, -2.283185307\)": lambda: Spiral(
        Lattice.triangular(4, 4, twist=(1, 1)), 1
    ),
    r"\(4×4\) is not the model's \(4×4 with the twist": lambda: run_vmc(
        Heisenberg(Lattice.triangular(4, 4, twist=(1, 0)), 1), A[1]
    ),
    "no room for j_prime": lambda: Heisenberg(FOUR, 1, exchange={(1, 0): 1}),
    "are opposite": lambda: Heisenberg(FOUR, exchange={(1, 0): 1, (-1, 0): 1}),
    "joins a site to itself": lambda: Heisenberg(FOUR, exchange={(4, 0): 1}),
    "couples nothing": lambda: Heisenberg(FOUR, exchange={(1, 0): 0}),
    "holds no spiral": lambda: Spiral(Lattice.chain(4), np.pi),
    "is no scan": lambda: paperlib.scan_walkers(*B, walkers=[100]),
    "cannot run tasks": lambda: run_vmc(*A, executor=4),
    "is no folder": lambda: run_vmc(*A, store=True),
    "cannot be written to": lambda: run_vmc(*A, store=__file__),
    "Add points or drop a power": lambda: paperlib.extrapolate([1], [1], [1]),
    "of one shape": lambda: paperlib.extrapolate([1, 2], [[1, 2]], [1, 1]),
}


@pytest.fixture(scope="module", autouse=True)
def compiled():
    run_vmc(*A, 500)
    paperlib.exact_vmc(*ring(6))


@pytest.mark.parametrize("message", MISTAKES)
def test_mistakes_are_refused_before_any_large_allocation(message):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            MISTAKES[message]()
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
