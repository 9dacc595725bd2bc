import numpy as np
import pytest
from cases import STATES, B, assert_within, gapped, same_bits

from paperlib import SimulationWarning, exact_gfmc, load_run, run_gfmc
from paperlib.analysis.blocks import with_estimates
from paperlib.exact.diagonalisation import build_basis
from paperlib.exact.sums import amplitudes, effective_hamiltonian

POOR = {(1, 0): 0.2, (2, 0): -0.1}  # it weakens the correlations that projection strengthens


@pytest.mark.parametrize("importance", ["auto", POOR], ids=["fitted", "poor"])
@pytest.mark.parametrize(
    ("name", "k"),
    [
        ("1x1 cell", 1.0),
        ("2x1 cell", 0.89),
        ("jastrow", 1.0),
        ("oblong", 1.0),
        ("one spinon", 1.0),
        ("spiral", 1.0),
        ("long bonds", 1.0),
    ],
)
def test_levels_and_forward_walked_values_stay_the_same(name, k, importance):
    exact = exact_gfmc(*STATES[name], k)
    run = run_gfmc(*STATES[name], k, 300, 250, measure="dimer", forward_time=8, importance=importance, seed=1)
    assert_within(run, "energy", float(exact.energy), error_below=6e-4)
    for quantity in ("spin_correlation", "dimer_correlation"):
        assert_within(run, quantity, exact[quantity].values, error_below=4e-3, sigmas=4.5)


@pytest.mark.slow
@pytest.mark.parametrize("importance", ["auto", {(1, 0): 0.08}], ids=["fitted", "poor"])
def test_decay_rates_stay_the_same(importance):
    """The amplitude of S(k, τ) changes, but not the rate at which its tail falls."""
    exact = exact_gfmc(*B, 1.0, tau=(1.5, 3)).decay[2, 0]
    run = run_gfmc(*B, 1.0, 400, 900, measure="dynamics", forward_time=3, importance=importance, seed=2)
    blocks = run.decay_blocks[:, 2, 0].sel(tau=[1.5, 3])
    ratio = float(exact[1] / exact[0])
    run["miss_blocks"] = (blocks[:, 1] - ratio * blocks[:, 0]) / blocks[:, 0].mean()
    assert_within(with_estimates(run), "miss", 0, error_below=0.01)


@pytest.mark.parametrize("name", ["jastrow", "spiral"])
def test_the_fit_takes_most_of_what_a_jastrow_factor_can_gain(name):
    model, state = STATES[name]
    basis = build_basis(model)
    psi = amplitudes(state, basis.spins()).real
    psi[np.abs(psi) < 1e-11 * np.abs(psi).max()] = 0
    matrix, spins = effective_hamiltonian(model, basis, psi, 1.0), basis.spins(np.flatnonzero(psi))
    fitted = run_gfmc(model, state, 1.0, 100, importance="auto", seed=3).importance.values

    def energy(u):
        exponent = np.sum(spins @ model.lattice.between_sites(u) * spins, axis=1) / 8
        steering = np.abs(psi[psi != 0]) * np.exp(exponent)
        return steering @ matrix @ steering / (steering @ steering)

    assert energy(fitted) < min(energy(0.5 * fitted), energy(1.5 * fitted)) < energy(0 * fitted) - 0.01


def test_it_is_stored_and_a_longer_run_goes_on(tmp_path):
    def run(time, **options):
        return run_gfmc(*B, 1.0, 60, time, importance="auto", measure="spin", forward_time=5, **options)

    run(70, store=tmp_path, workers=1)
    (fit,) = tmp_path.glob("importance-*.nc")
    longer = run(140, store=tmp_path, workers=2)
    assert same_bits(longer, run(140))
    np.testing.assert_array_equal(load_run(fit).importance, longer.importance)


@pytest.mark.filterwarnings("ignore:.*(too short|near nodes)")
def test_a_population_that_is_too_small_is_told_of_it():
    model, state = gapped(8)
    with pytest.warns(SimulationWarning, match="too small.*Raise walkers"):
        run_gfmc(model, state.with_parameters({"pairing(0,1)": 0.7}), 1.0, 3, 300, seed=1)
