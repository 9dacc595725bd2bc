"""(estimate − exact) / error over many seeds. `benchmarks/error_bars.py` does the same with 200."""

import numpy as np
import pytest
from cases import KNOWN, B

from paperlib import run_gfmc, run_vmc

SEEDS = range(40)
SPREAD = 3 / np.sqrt(2 * len(SEEDS))  # three standard deviations of the rms


def rms(z):
    return np.sqrt(np.mean(np.square(z)))


def test_vmc():
    runs = [run_vmc(*B, 8000, seed=seed) for seed in SEEDS]
    assert rms([(run.energy - KNOWN["vmc"]["B"]) / run.energy_error for run in runs]) == pytest.approx(
        1, abs=SPREAD
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::paperlib.SimulationWarning")
def test_fixed_node_and_forward_walking():
    runs = [
        run_gfmc(*B, 1.0, 60, 100, measure="spin", forward_time=5, seed=seed).isel(r1=1, r2=0)
        for seed in SEEDS
    ]
    assert rms([(run.energy - KNOWN["fn"]["B"]) / run.energy_error for run in runs]) == pytest.approx(
        1, abs=SPREAD
    )
    z = [(run.spin_correlation - KNOWN["bond_fn"]["B"]) / run.spin_correlation_error for run in runs]
    assert rms(z) == pytest.approx(1, abs=SPREAD)
