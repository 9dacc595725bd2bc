import numpy as np
import pytest
from cases import CASES, KNOWN, RING_14, STATES, B, C, assert_within, gapped, ring
from hypothesis import given
from hypothesis import strategies as st

from paperlib import Heisenberg, Lattice, ProjectedBCS, SimulationWarning, exact_gfmc, run_gfmc, scan_walkers
from paperlib.analysis.blocks import noise_of
from paperlib.methods.gfmc.population import choose_parents
from paperlib.paper.families import starting_state


@pytest.mark.parametrize("name", "AB")
def test_fixed_node_energy_and_forward_walked_correlation(name):
    result = run_gfmc(*CASES[name], 1.0, 600, 400, measure="spin", forward_time=6, seed=1)
    assert_within(result, "energy", KNOWN["fn"][name], error_below=1e-4)
    assert_within(result, "spin_correlation", KNOWN["bond_fn"][name], error_below=2.5e-4, r1=1, r2=0)
    mixed = result.isel(forward_time=0, r1=1, r2=0)
    assert (
        abs(mixed.forward_spin_correlation - KNOWN["bond_fn"][name])
        > 4 * mixed.forward_spin_correlation_error
    )


@pytest.mark.parametrize("name", "AB")
def test_effective_hamiltonian_with_automatic_k(name):
    result = run_gfmc(*CASES[name], "auto", 500, 400, seed=2)
    assert_within(result, "k_inverse", KNOWN["k_inverse"][name], error_below=1e-3)
    assert_within(result, "energy", KNOWN["fne"][name], error_below=7e-5)


@pytest.mark.parametrize(
    "name",
    [
        "jastrow",
        "one spinon",
        "spiral",
        "spiral without flux",
        "square with j2",
        "long bonds",
        "ring with j2",
    ],
)
def test_other_guides_match_their_diagonalised_hamiltonian(name):
    exact = exact_gfmc(*STATES[name], 1.0)
    result = run_gfmc(*STATES[name], 1.0, 300, 200, measure="dimer", forward_time=6, seed=3)
    assert_within(result, "energy", float(exact.energy), error_below=5e-4)
    assert_within(
        result, "dimer_correlation", float(exact.dimer_correlation[2, 0]), error_below=1e-3, r1=2, r2=0
    )


def test_ring_energy_and_decay():
    result = run_gfmc(*ring(14), "auto", 300, 600, measure="dynamics", forward_time=6, seed=4)
    assert result.k_inverse == 1
    assert_within(result, "energy", RING_14["ground"], error_below=2e-5)
    assert_within(result, "decay", RING_14["decay"], error_below=1e-2, n1=7, n2=0, tau=[0, 4, 8])
    assert result.excitation_status[0, 0] == "no weight at this momentum"
    assert result.excitation_status[7, 0] == "fitted"


def test_decay_at_every_momentum_in_two_dimensions():
    exact = exact_gfmc(*B, 1.0, tau=(0.5,))
    result = run_gfmc(*B, 1.0, 300, 200, measure="dynamics", forward_time=4, seed=5)
    assert_within(result, "decay", exact.decay[..., 0].values, error_below=1e-2, tau=2)


def test_single_and_double_precision_agree():
    single, double = (
        run_gfmc(*gapped(6), 1.0, 200, 100, precision=p, seed=6) for p in ("float32", "float64")
    )
    assert abs(single.energy - double.energy) < 4 * np.hypot(single.energy_error, double.energy_error) < 1e-3


def test_independent_populations_add_up():
    result = run_gfmc(*B, 1.0, 100, 150, populations=4, seed=7)
    assert_within(result, "energy", KNOWN["fn"]["B"], error_below=1e-4)


def test_correcting_factors_remove_the_bias_of_a_tiny_population():
    model, state = B
    poor = model, state.with_parameters({"pairing(0,1)": 0.7})
    result = run_gfmc(*poor, 1.0, 6, 3000, seed=8)
    exact = float(exact_gfmc(*poor, 1.0).energy)
    assert_within(result, "energy", exact, error_below=1e-3)
    assert result.population_bias > 3 * result.population_bias_error


@pytest.mark.slow
def test_scan_extrapolates_the_bias_away():
    model, state = B
    poor = model, state.with_parameters({"pairing(0,1)": 0.7})
    scan = scan_walkers(*poor, 1.0, walkers=(2, 48), time=7000, correction_time=0, seed=9)
    exact = float(exact_gfmc(*poor, 1.0).energy)
    assert scan.scanned_energy[0] - exact > 3 * scan.scanned_energy_error[0]
    assert_within(scan, "energy", exact, error_below=3e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::paperlib.SimulationWarning")
def test_a_hundred_walkers_on_table_three_warn_or_are_right():
    model = Heisenberg(Lattice.triangular(18, 18), 0.8)
    result = run_gfmc(model, starting_state("gapped", model), 1 / 1.2242, 100, 80, seed=1)
    right = abs(result.energy + 0.48691) < 3 * result.energy_error
    assert right or "population is too small" in result.attrs["warnings"]


@pytest.mark.filterwarnings("ignore:.*too short")
def test_a_population_far_too_small_warns():
    model, state = gapped(8)
    with pytest.warns(SimulationWarning, match="population is too small"):
        run_gfmc(model, state.with_parameters({"pairing(0,1)": 0.7}), 1.0, 3, 300, seed=1)


def test_walkers_normally_stay_clear_of_the_trap():
    result = run_gfmc(*C, 1 / KNOWN["k_inverse"]["C"], 300, 100, seed=10)
    assert result.energy == pytest.approx(-0.5133, abs=5e-4)


@pytest.mark.filterwarnings("ignore:.*too short")
def test_collapse_is_reported_and_not_clipped():
    with pytest.warns(SimulationWarning, match="collapsed"):
        result = run_gfmc(*C, 0.3, 2000, 60, seed=11)
    assert result.energy < KNOWN["ground"]["C"]


def test_forward_walking_that_stops_early_has_that_in_its_errors():
    run = run_gfmc(*STATES["jastrow"], 1.0, 500, 100, measure="spin", forward_time=0.5, seed=12)
    exact = exact_gfmc(*STATES["jastrow"]).structure_factor.values
    assert (abs(run.structure_factor - exact) > 5 * noise_of(run, "structure_factor") + 1e-6).any()
    assert_within(run, "structure_factor", exact, error_below=0.05, sigmas=5)


def test_a_short_run_warns():
    with pytest.warns(SimulationWarning, match="too short"):
        run_gfmc(*B, 1.0, 100, 3)


def test_an_exact_guide_gives_the_exact_energy_without_warnings():
    lattice = Lattice.chain(4)
    result = run_gfmc(Heisenberg(lattice), ProjectedBCS(lattice, {(1, 0): 1.0}), "auto", 20, 20)
    assert float(result.energy) == pytest.approx(-0.5, abs=1e-6)


@given(st.lists(st.floats(1e-6, 1e3), min_size=2, max_size=30), st.floats(0, 1, exclude_max=True))
def test_branching_is_fair_and_parents_survive(weights, offset):
    weights = np.array(weights)
    parents = choose_parents(weights, offset)
    children = np.bincount(parents, minlength=len(weights))
    assert np.all(np.abs(children - len(weights) * weights / weights.sum()) < 1 + 1e-9)
    assert np.all(parents[parents] == parents)
