"""(estimate − exact) / error over many seeds. `benchmarks/` does the same with more."""

import numpy as np
import pytest
from cases import KNOWN, B, assert_within, chains
from drawn import draw, scores

from paperlib import Heisenberg, Lattice, SimulationWarning, exact_gfmc, run_gfmc, run_vmc
from paperlib.paper.physics.families import starting_state

SEEDS = range(40)
SPREAD = 3 / np.sqrt(2 * len(SEEDS))  # three standard deviations of the rms


def rms(z):
    return np.sqrt(np.mean(np.square(z)))


def table_one(size, j_prime):
    model = Heisenberg(Lattice.triangular(size, size), j_prime)
    return model, starting_state("gapless", model)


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


@pytest.mark.slow
def test_drawn_systems():
    """`benchmarks/drawn_cases.py` does the same with 200."""
    for found in zip(*map(scores, range(1000, 1040)), strict=True):
        z = [score.z for score in found if not score.warned]
        assert len(z) >= 0.8 * len(found)
        assert np.abs(z).max() < 5
        assert rms(z) == pytest.approx(1, abs=SPREAD)


@pytest.mark.filterwarnings("ignore:.*almost an eigenstate")
def test_a_state_whose_excess_energy_lies_on_rare_configurations_is_right_or_warns():
    """Dimers on a ladder, with a weight of 10⁻⁴ elsewhere that most runs never reach."""
    model, state, exact = draw(1011)
    runs = [run_vmc(model, state, seed=seed) for seed in range(24)]
    unwarned = [run for run in runs if not run.warnings]
    assert 0 < len(unwarned) < len(runs)
    assert all(abs(run.energy - exact.energy) < 4 * run.energy_error for run in unwarned)


@pytest.mark.parametrize(
    ("case", "exact"),
    [
        (chains(4, 4, 2, 0.05, -0.02, j_prime=0.1), -0.50000167),
        (chains(6, 3, 2, 0.01, -0.02, j_prime=0.1), -0.46666662),
        (chains(4, 2, 1.5, 0.7, -0.2, j_prime=0.7), -0.50787006),
    ],
)
def test_control_variates_do_not_fit_away_rare_configurations(case, exact):
    z = [
        float((run.energy - exact) / run.energy_error) for run in (run_vmc(*case, seed=n) for n in range(10))
    ]
    assert 0.3 < rms(z) < 1.8


@pytest.mark.slow
@pytest.mark.parametrize("case", [chains(8, 8, 2, 0.02, -0.02, j_prime=0.3), table_one(6, 0.1)])
def test_nearly_decoupled_chains_beyond_exact_sums(case):
    runs = [run_vmc(*case, seed=seed) for seed in range(16)]
    energies, errors, plain = (
        np.array([run[name] for run in runs]) for name in ("energy", "energy_error", "plain_energy")
    )
    assert 0.5 < energies.std(ddof=1) / np.median(errors) < 1.6
    assert abs(energies.mean() - plain.mean()) < 4 * plain.std(ddof=1) / np.sqrt(len(runs))


def test_an_exact_guide_is_right_within_its_rounding():
    run = run_gfmc(
        *chains(2, 4, 1.5, 0.7, -0.2, j_prime=0.7, jastrow={(1, 0): -0.2, (0, 1): 0.1}), walkers=100
    )
    assert abs(run.energy + 0.75) < 3 * run.energy_error < 1e-5


@pytest.mark.filterwarnings("ignore:.*guide is poor")  # it is, and some streams find its rare moves
def test_strong_couplings_branch_more_often():
    case = chains(4, 4, 1.5, 1.5, -0.2, j_prime=50)
    run = run_gfmc(*case, 1.0, 300, 4, warmup=1, seed=1)
    assert_within(run, "energy", float(exact_gfmc(*case, 1.0).energy), error_below=0.1)


@pytest.mark.filterwarnings("ignore:.*(too short|guide is poor)")
def test_moves_that_the_guide_all_but_forbids_are_reported():
    """Odd chains can share their spin in ways that this guide suppresses a thousandfold."""
    model, state, _ = draw(227)
    with pytest.warns(SimulationWarning, match="seldom reach|population is too small"):
        run = run_gfmc(model, state, 1.0, 200, 100, seed=1)
    assert run.missed_energy > 1e-4
