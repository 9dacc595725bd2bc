from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from cases import STATES, A, B, C, assert_within, ring, same_bits, spiral
from sums import summed_difference

from paperlib import SimulationWarning, exact_vmc, load_run, run_difference, summary

PAIRS = {
    "near": (*B, C[1]),
    "with exact nodes": (*A, B[1]),
    "with a jastrow factor": (*B, STATES["jastrow"][1]),
    "sz = 2 with dm": (*STATES["xxz and dm at sz = 2"], STATES["cone"][1]),
    "real and complex": (*B, STATES["spiral"][1]),
    "both complex": (*spiral(np.pi), spiral(np.pi, field=0.9)[1]),
    "orthogonal": (*ring(11, momentum=4), ring(11, momentum=5)[1]),
}


@pytest.mark.parametrize("name", PAIRS)
def test_every_pair_meets_its_exact_sums(name):
    run, sums = run_difference(*PAIRS[name], 4000, seed=1), summed_difference(*PAIRS[name])
    assert_within(run, "energy_difference", sums["energy_difference"], error_below=2e-3)
    assert_within(run, "fidelity", sums["fidelity"], error_below=0.02)


def test_the_noise_of_two_similar_states_cancels():
    run = run_difference(*PAIRS["near"], 2000, seed=1)
    independent = np.sqrt(2 * exact_vmc(*B).variance / 16 / 2000)
    assert run.energy_difference_error < independent / 4


@pytest.mark.slow
@pytest.mark.parametrize("name", ["near", "with exact nodes"])
def test_the_errors_are_calibrated(name):
    runs = [run_difference(*PAIRS[name], 500, seed=seed, chains=1) for seed in range(30)]
    for quantity, value in summed_difference(*PAIRS[name]).items():
        z = [(run[quantity] - value) / run[f"{quantity}_error"] for run in runs]
        assert abs(np.sqrt(np.mean(np.square(z))) - 1) < 0.4


def test_a_state_equals_itself():
    run = run_difference(*B, B[1], 300)
    assert_within(run, "energy_difference", 0, error_below=1e-6)
    assert_within(run, "fidelity", 1, error_below=1e-9)
    assert "squared overlap of the two states" in summary(run)


@pytest.mark.parametrize("samples", [1, 12])
def test_a_short_run_warns(samples):
    with pytest.warns(SimulationWarning, match="too short"):
        run_difference(*PAIRS["near"], samples)


def test_the_other_state_is_checked_too():
    with pytest.raises(ValueError, match="is not the model's"):
        run_difference(*B, ring(10)[1])
    with pytest.raises(ValueError, match="not Heisenberg and int"):
        run_difference(*B, 2000)


def test_stored_extended_and_shared_runs_have_the_same_bits(tmp_path):
    pair = PAIRS["near"]
    whole = run_difference(*pair, 600, chains=2, workers=1)
    run_difference(*pair, 300, chains=2, store=tmp_path)
    (first,) = tmp_path.glob("*.nc")
    assert same_bits(run_difference(*pair, 600, chains=2, store=tmp_path), whole)
    (second,) = set(tmp_path.glob("*.nc")) - {first}
    assert same_bits(load_run(second), whole)
    with ThreadPoolExecutor(2) as executor:
        assert same_bits(run_difference(*pair, 600, chains=2, executor=executor), whole)
