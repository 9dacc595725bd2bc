"""(estimate − exact) / error over many seeds. `benchmarks/` does the same with more."""

import numpy as np
import pytest
from cases import KNOWN, B, assert_within, chains, optimised_cone
from drawn import draw, draw_optimised, scores_or_refusal

from paperlib import (
    Heisenberg,
    Lattice,
    ProjectedBCS,
    Spiral,
    exact_gfmc,
    exact_vmc,
    run_gfmc,
    run_vmc,
)
from paperlib.paper.families import starting_state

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
@pytest.mark.parametrize(("kind", "cases"), [("plain", 40), ("optimised", 80)])
def test_drawn_systems(kind, cases):
    """`benchmarks/drawn_cases.py` does the same with 200. Optima have cautious errors, and need more."""
    for found in zip(*(scores_or_refusal(1000 + n, kind) for n in range(cases)), strict=True):
        z = [score.z for score in found if not score.warned]
        assert len(z) >= 0.8 * len(found)
        assert np.abs(z).max() < 5
        assert rms(z) == pytest.approx(1, abs=SPREAD)


def test_a_state_whose_excess_energy_lies_on_rare_configurations():
    """Dimers on a ladder, with a weight of 10⁻⁴ elsewhere."""
    model, state, exact = draw(1011)
    for seed in range(24):
        assert_within(run_vmc(model, state, seed=seed), "energy", float(exact.energy), error_below=1e-4)


def test_a_transverse_correlation_that_only_rare_configurations_change():
    """Two chains of five spins, with hardly any pairing between them."""
    model, state, exact = draw(12082, anisotropic=True)
    run = run_vmc(model, state, measure="transverse", seed=12082)
    assert (
        abs(run.transverse_correlation - exact.transverse_correlation) < 5 * run.transverse_correlation_error
    ).all()


def test_a_flat_walk_that_rounding_leads_onto_a_node():
    model, state, exact = draw(13057, anisotropic=True)
    for seed in (13057, *range(8)):
        assert_within(run_vmc(model, state, seed=seed), "energy", float(exact.energy), error_below=1e-4)


def test_vmc_of_an_optimised_cone():
    runs = [run_vmc(*optimised_cone(), seed=seed) for seed in SEEDS]
    z = [(run.energy + 0.3796314) / run.energy_error for run in runs]
    assert np.abs(z).max() < 4.5
    assert rms(z) == pytest.approx(1, abs=SPREAD)


def test_an_optimised_cone_is_projected_below_its_own_energy():
    exact = float(exact_gfmc(*optimised_cone()).energy)
    assert -0.386026 < exact < -0.37963
    assert_within(run_gfmc(*optimised_cone(), walkers=300), "energy", exact, error_below=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_projection_never_raises_an_energy(seed):
    model, state, exact = draw_optimised(seed)
    assert exact_gfmc(model, state).energy < exact.energy + 1e-9


def test_a_walk_ends_if_a_ratio_overflows_between_two_steps(monkeypatch):
    model = Heisenberg(Lattice.triangular(4, 4), 0.29, xxz=0.1, dm={(1, 0): -0.6})
    pairing = {(0, 1): 0.2133, (1, 0): 2.0063, (1, 1): 0.2462}
    jastrow = {(-1, 2): 0.3464, (0, 1): -10.169, (1, 0): -1.305, (1, 1): -8.5986, (2, 0): -0.8128}
    state = ProjectedBCS(model.lattice, {(1, 0): 1.0}, pairing, 0.3815, jastrow, sz=6)
    with pytest.raises(ValueError, match="rewards stripes"):  # GFMC's walkers may all start in one pocket
        run_gfmc(model, state)
    monkeypatch.setattr("paperlib.walk.stripes.SLACK", np.inf)
    assert_within(run_vmc(model, state), "energy", float(exact_vmc(model, state).energy), error_below=1e-4)


def test_a_jastrow_factor_that_overflows_single_precision(monkeypatch):
    monkeypatch.setattr("paperlib.walk.stripes.SLACK", np.inf)
    model = Heisenberg(Lattice.triangular(6, 2), 0.6)
    jastrow = {(0, 1): -11.6, (1, 0): -10.6, (2, 0): 0.1, (2, 1): 0.1}
    state = Spiral(model.lattice, np.pi, field=1.26, jastrow=jastrow, sz=3, zeeman=2.25)
    assert_within(run_vmc(model, state), "energy", float(exact_vmc(model, state).energy), error_below=1e-5)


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


@pytest.mark.filterwarnings("ignore:.*near nodes")  # it is, and some streams find its rare moves
def test_strong_couplings_branch_more_often():
    case = chains(4, 4, 1.5, 1.5, -0.2, j_prime=50)
    run = run_gfmc(*case, 1.0, 300, 4, warmup=1, seed=1)
    assert_within(run, "energy", float(exact_gfmc(*case, 1.0).energy), error_below=0.1)


@pytest.mark.filterwarnings("ignore:.*(too short|near nodes|small population|error missed)")
def test_moves_that_the_guide_all_but_forbids_are_sized_or_made():
    """Odd chains can share their spin in ways that this guide suppresses a thousandfold."""
    model, state, _ = draw(227)
    run, exact = run_gfmc(model, state, 1.0, 200, 100, seed=1), float(exact_gfmc(model, state).energy)
    assert run.energy_error > run.missed_energy > 1e-4
    assert_within(run, "energy", exact, error_below=0.01)
    flat = run_gfmc(model, state, error=1e-3, seed=1)
    assert '"importance": "flat"' in flat.inputs
    assert_within(flat, "energy", exact, error_below=0.01)  # ratios below 10⁻⁵ stay beyond its reach
