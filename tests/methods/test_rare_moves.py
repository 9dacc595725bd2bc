"""Weight that a walk never visits: the estimate is right within its error, or the run warns."""

import numpy as np
import pytest
import xarray as xr
from cases import STATES, B, assert_within, bcs, chains
from drawn import draw, draw_widely
from sums import summed_difference, summed_poles

from paperlib import (
    Heisenberg,
    Lattice,
    ProjectedBCS,
    Spiral,
    combine,
    estimate,
    exact_gfmc,
    exact_vmc,
    optimize,
    run_difference,
    run_gfmc,
    run_spectrum,
    run_vmc,
)
from paperlib.exact.diagonalisation import build_basis
from paperlib.exact.sums import amplitudes
from paperlib.methods.gfmc.analysis import needs_longer_forward
from paperlib.methods.poles import analyse
from paperlib.walk.determinants import exchange_ratios
from paperlib.walk.markov import Chain, walk_chain

pytestmark = pytest.mark.filterwarnings("ignore::paperlib.SimulationWarning")


@pytest.mark.parametrize("name", STATES)
def test_the_ratios_of_all_moves_are_those_of_the_amplitudes(name):
    model, state = STATES[name]
    basis = build_basis(model, ups=state.ups)
    psi = amplitudes(state, basis.spins())
    largest = np.argsort(-np.abs(psi))[:20]
    expected = (
        (basis.partners[largest] != largest[:, None]) * psi[basis.partners[largest]] / psi[largest, None]
    )
    found = exchange_ratios(model, state, basis.spins(largest))
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize(("j_prime", "exact"), [(0, 0.05184), (0.02, 0.02856)])
def test_a_flat_forward_curve_does_not_hide_a_slow_mode(j_prime, exact):
    case = chains(3, 4, 1.7, 0.6, 0, j_prime=j_prime)
    assert exact_gfmc(*case, 1.0).spin_correlation[1, 2] == pytest.approx(exact, abs=1e-5)
    for run in (run_gfmc(*case, 1.0, 300, 100, measure="spin"), run_gfmc(*case, measure="spin", error=1e-3)):
        is_covered = abs(run.spin_correlation[1, 2] - exact) < 4 * run.spin_correlation_error[1, 2] < 0.2
        assert is_covered or "frozen" in run.warning_codes


def test_a_longer_forward_time_outlasts_a_slow_mode():
    case = chains(3, 4, 1.7, 0.6, 0, j_prime=0.3)
    run = run_gfmc(*case, 1.0, 1000, 200, measure="spin", forward_time=20)
    assert "frozen" not in run.warning_codes
    exact = exact_gfmc(*case, 1.0).spin_correlation.values
    assert_within(run, "spin_correlation", exact, error_below=3e-3, sigmas=5)


def test_walkers_forget_their_ancestors_where_no_mode_is_slow():
    run = run_gfmc(*B, 1.0, 300, measure="spin")
    assert run.forward_memory[0] == pytest.approx(1)
    assert abs(run.forward_memory[-1]) < 0.02 < run.forward_memory[1]
    assert run.spin_correlation_error.max() < 2 * estimate(run.spin_correlation_blocks)[1].max()


def test_a_guide_that_confines_its_walkers_warns():
    """An eigenstate of dimers, with amplitudes of 10⁻⁸ where the lowest level of H_eff lies."""
    model, state, _ = draw(5012)
    run = run_gfmc(model, state, 1.0, 50, 20)
    assert run.energy > exact_gfmc(model, state, 1.0).energy + 0.1
    assert "H_eff has a level" in run.warnings


def test_a_level_on_two_configurations_that_no_walker_reaches():
    """Its chains are fully polarised, and lie two rare moves away."""
    model, state = bcs(1.778, "2x1", -1.0, 0, (2.03, 0.02, 0.22), Lattice.triangular(4, 2))
    run, exact = run_gfmc(model, state, 1.0, 50, 20), exact_gfmc(model, state, 1.0).energy
    assert exact - 1e-9 < run.hidden_level < exact + 0.01
    assert "H_eff has a level" in run.warnings or abs(run.energy - exact) < 0.01


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_the_nodes_of_a_complex_guide_do_not_disable_the_checks():
    run = run_gfmc(*STATES["spiral without flux"], 1.0, 10, 1, seed=3)
    assert np.isfinite(run.rare_visits).all()


@pytest.mark.parametrize("name", ["1x1 cell", "oblong", "one spinon", "long bonds", "spiral", "twisted cone"])
def test_the_hidden_level_is_an_upper_bound(name):
    assert run_gfmc(*STATES[name], 1.0, 10, 1).hidden_level > exact_gfmc(*STATES[name], 1.0).energy - 1e-9


def test_the_search_for_a_hidden_level_copes_with_degenerate_levels():
    model, state, _, _ = draw_widely(10_029)
    run = run_gfmc(model, state, 1.0, 10, 1 / model.unit, seed=10_029)
    assert exact_gfmc(model, state, 1.0).energy - 1e-9 < run.hidden_level < np.inf


def test_a_correlation_that_no_sample_holds_keeps_an_error():
    case = chains(4, 2, 1.8, 0.01, 0, j_prime=0.1)
    run, exact = run_vmc(*case, 1000, measure="spin"), exact_vmc(*case).structure_factor.values
    assert exact[0, 1] > 0
    assert run.structure_factor_error[0, 1] > exact[0, 1] / 4
    assert_within(run, "structure_factor", exact, error_below=0.1, sigmas=5)


@pytest.mark.slow
def test_pieces_are_judged_as_one_run_of_their_total_length():
    case = chains(4, 3, 1.3, 0.6, 0.2, j_prime=0.6, jastrow={(1, 0): -0.3})
    pieces = [run_gfmc(*case, 1.0, 100, 40, importance="auto", seed=seed) for seed in range(8)]
    for run in (combine(pieces), run_gfmc(*case, 1.0, 100, 40, importance="auto", pieces=8)):
        assert "nearly vanishes" not in run.warnings
        assert run.missed_energy < np.mean([piece.missed_energy for piece in pieces]) / 3
        assert_within(run, "energy", -0.50588, error_below=6e-5)


def test_poles_that_rare_configurations_shift():
    lattice = Lattice.chain(12)
    case = Heisenberg(lattice, j2=0.3), ProjectedBCS(lattice, {(1, 0): 1}, {(1, 0): 0.4, (2, 0): 0.7}, 0.2)
    runs = [run_spectrum(*case, [3, 6], 40_000, seed=seed) for seed in range(4)]
    for n, exact in enumerate((0.6895, 2.139)):
        assert np.abs(summed_poles(*case, (3 + 3 * n, 0))[0] - exact).min() < 1e-3
        for run in (run.isel(momentum=n) for run in runs):
            nearest = run.isel(pole=int(abs(run.pole_energy - exact).argmin("pole")))
            assert abs(nearest.pole_energy - exact) < 4 * nearest.pole_energy_error


@pytest.mark.parametrize("precision", ["auto", "float32"])
def test_a_spectrum_that_single_precision_would_garble(precision):
    lattice = Lattice.triangular(3, 4)
    state = ProjectedBCS(lattice, {(1, 0): -1}, {(1, 0): 1.456, (0, 1): 0.035, (1, 1): 0.047})
    run = run_spectrum(Heisenberg(lattice, 0.085), state, [(1, 3)], precision=precision)
    if precision == "float32":
        assert "rounding" in run.warning_codes
    else:
        levels, weights = summed_poles(Heisenberg(lattice, 0.085), state, (1, 3))
        strongest = int(run.pole_weight[0].argmax("pole"))
        assert_within(
            run, "pole_energy", levels[weights.argmax()], error_below=0.05, pole=strongest, sigmas=5
        )


def test_a_spectrums_table_is_checked_on_a_lattice_whose_sweeps_never_fill_the_buffer():
    model, state = bcs(0.42, "1x1", -1.0, 0, (2.71, 0.121, 0.207), Lattice.triangular(5, 2))
    lowest = summed_poles(model, state, (2, 0))[0][0]
    for seed in range(3):
        run = run_spectrum(model, state, [(2, 0)], seed=seed)
        assert_within(run, "excitation_energy", lowest, error_below=0.1, sigmas=5)


def test_an_excitation_that_lives_where_the_walk_does_not_go():
    """Two chains that the state all but decouples, although J' is large."""
    model, state = bcs(1.82, "1x1", -1.0, 0, (1.44, 0.02, 0), Lattice.triangular(8, 2))
    run = analyse(run_spectrum(model, state, [(1, 1)], 60_000).drop_dims("probe"))
    assert_within(run, "pole_energy", summed_poles(model, state, (1, 1))[0], error_below=0.05)


def test_a_second_state_with_weight_where_the_first_has_none():
    (model, state), (_, other) = (chains(4, 3, 1.3, d, 0.2, j_prime=0.6) for d in (0, 0.05))
    exact, run = summed_difference(model, state, other), run_difference(model, state, other)
    assert exact["energy_difference"] == pytest.approx(-3.316e-5, abs=1e-8)
    for name, value in exact.items():
        assert abs(run[name] - value) < 4 * run[f"{name}_error"] < 2e-4


def test_a_difference_that_lies_near_nodes():
    (model, state), (_, other) = (chains(4, 3, 1.3, d, 0.2, j_prime=0.6) for d in (0, 0.02))
    exact = summed_difference(model, state, other)["energy_difference"]
    runs = [run_difference(model, state, other, 500, seed=seed) for seed in range(3)]
    assert all(abs(run.energy_difference - exact) < 4 * run.energy_difference_error for run in runs)


@pytest.mark.parametrize("seed", [20_002, 20_006])
def test_a_mixed_estimate_across_chains_that_the_guide_all_but_separates(seed):
    model, state, _ = draw(seed, anisotropic=True)
    run = run_gfmc(model, state, 1.0, 256, 200, measure="transverse", importance="flat")
    exact = exact_gfmc(model, state).transverse_correlation.values
    assert_within(run, "transverse_correlation", exact, error_below=3e-3)


@pytest.mark.parametrize(("memory", "is_slow"), [(0.003, True), (0.0005, False)])
def test_a_faint_memory_that_fades_slowly_lengthens_the_forward_time(memory, is_slow):
    """The last half moved S(q) by half of its noise, but took only a fifth of that memory away."""
    noise = np.random.default_rng(0).normal(size=400)
    blocks = noise[:, None] + [0, 0.2, 0.2 + 0.5 * estimate(noise)[1]]
    run = xr.Dataset({"structure_factor": 0.0, "effective_walkers": 1000}, {"forward_time": [0, 4, 8]})
    run["structure_factor_blocks"] = "block", blocks[:, -1]
    run["forward_structure_factor_blocks"] = ("block", "forward_time"), blocks
    run["forward_memory"] = "forward_time", [1, memory / 0.8, memory]
    run["forward_memory_error"] = "forward_time", [0, 1e-4, 1e-4]
    assert needs_longer_forward(run) == is_slow


def test_a_rare_move_is_made_although_its_ratio_is_almost_imaginary():
    """The ratio is 5 × 10⁻⁵, and the part of it that fixed phase keeps is below the threshold of a node."""
    model, state, _ = draw(40094, anisotropic=True)
    run = run_gfmc(model, state, 1.0, 1024, 460, importance="flat", measure="transverse", forward_time=1)
    exact = exact_gfmc(model, state).transverse_correlation.values
    assert_within(run, "transverse_correlation", exact, error_below=2e-4)


@pytest.mark.parametrize("seed", range(8))
def test_the_weights_of_a_flat_walk_stay_level_among_exact_nodes(seed):
    """In single precision it steps onto them, and its weights then wander by many powers of ten."""
    model, state, _ = draw(40122, anisotropic=True)
    rng = np.random.default_rng(seed)
    _, found = walk_chain(model, state, "auto", Chain(), rng, 2000, exchanges=True, flat=True)
    levels = found.weight.reshape(10, -1).mean(1)
    assert levels.max() < 2 * levels.min()


def test_a_level_several_rare_moves_away_is_found():
    """It lies on two configurations, in which the two chains are fully polarised against each other."""
    model, state, scale, _ = draw_widely(44165)
    run, exact = run_gfmc(model, state, 1.0, 200, 50 / scale), exact_gfmc(model, state)
    assert run.hidden_level == pytest.approx(float(exact.energy), rel=0.01)
    assert "near nodes" in run.warning_codes
    assert abs(run.energy - exact.energy) == pytest.approx(float(run.energy_error), rel=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_the_error_covers_levels_that_slow_walkers_cannot_tell_apart(seed):
    """The guide is nearly exact, and H_eff has islands whose levels lie 0.0001 per site apart."""
    lattice = Lattice(2, 6, twist=(-1.506725, -2.392025))
    dm = {(-1, 1): -0.648753, (0, 1): 0.528535, (1, 0): -0.296755}
    model = Heisenberg(lattice, 0.810212, xxz=1.610334, dm=dm)
    pairing = {(0, 1): 1.098482, (1, 0): 1.45593, (1, 1): 0.27295}
    jastrow = {(-1, 2): -0.013791, (0, 1): 0.007063, (0, 2): -0.000122}
    state = ProjectedBCS(lattice, {(1, 0): 1.0}, pairing, -0.75, jastrow, sz=-4)
    run = run_gfmc(model, state, error=6e-4, seed=seed)
    miss = abs(run.energy - exact_gfmc(model, state).energy)
    assert 10 * estimate(run.energy_blocks)[1] < miss < run.energy_error < 6e-4


def test_a_tiny_mixed_estimate_covers_the_exchanges_that_it_never_sees_reversed():
    """Between nearly decoupled chains the ratios are 0.001, so their reverses come once in a million."""
    model, state, _ = draw(49077, anisotropic=True)
    run, exact = run_gfmc(model, state, measure="transverse", seed=49077), exact_gfmc(model, state)
    miss = abs(run.transverse_correlation - exact.transverse_correlation)
    assert (miss < 3 * run.transverse_correlation_error + 1e-6).all()
    assert run.transverse_correlation_error.max() < 1e-4


@pytest.mark.parametrize("seed", range(3))
def test_a_liquid_on_the_square_lattice_says_how_much_its_walkers_may_miss(seed):
    """Its signs are right, and it vanishes only in places. So FN should come close to the exact energy."""
    model = Heisenberg(Lattice.square(8, 8))
    liquid = ProjectedBCS(
        model.lattice, {(1, 0): -1.0, (0, 1): -1.0}, {(1, 0): 0.5, (0, 1): -0.5}, mirror=False
    )
    run = run_gfmc(model, liquid, 1.0, 512, 200, importance="auto", measure="spin", seed=seed)
    assert "near nodes" in run.warning_codes
    assert np.isinf(run.structure_factor_error).all() and np.isinf(run.spin_correlation_error).all()
    assert abs(run.energy + 0.67349) < run.energy_error < 0.012  # the next test finds that value


def test_a_guide_without_nodes_gives_the_exact_energy_of_the_square_lattice():
    model = Heisenberg(Lattice.square(8, 8))
    start = Spiral(model.lattice, np.pi, field=100.0)
    state = start.with_parameters(optimize(model, start, free="jastrow", seed=1))
    run = run_gfmc(model, state, error=2e-4, seed=1)
    assert not run.warnings
    assert_within(run, "energy", -0.67349, error_below=2e-4)
