import numpy as np
import pytest
from cases import CASES, KNOWN, RING_14, RING_22, STATES, B, assert_within, gapped, ring, spiral

from paperlib import (
    Heisenberg,
    Lattice,
    ProjectedBCS,
    SimulationWarning,
    Spiral,
    estimate,
    exact_vmc,
    run_vmc,
)
from paperlib.kernels import sample
from paperlib.walk.markov import Chain, walk_chain


@pytest.mark.parametrize("name", CASES)
def test_known_values(name):
    result = run_vmc(*CASES[name], 200_000, measure="spin", seed=1)
    assert_within(result, "energy", KNOWN["vmc"][name], error_below=1e-4)
    assert_within(result, "plain_energy", KNOWN["vmc"][name], error_below=1e-4)
    assert_within(result, "k_inverse", KNOWN["k_inverse"][name], error_below=1e-3)
    assert_within(result, "spin_correlation", KNOWN["bond_vmc"][name], error_below=5e-4, r1=1, r2=0)


@pytest.mark.parametrize(("length", "energy"), [(14, RING_14["vmc"]), (22, RING_22["vmc"] / 22)])
def test_rings(length, energy):
    assert_within(run_vmc(*ring(length), 50_000, seed=2), "energy", energy, error_below=2e-5)


@pytest.mark.parametrize("name", STATES)
def test_every_kind_of_state_matches_its_exact_sums(name):
    result, exact = (
        run_vmc(*STATES[name], 150_000, measure=("dimer", "transverse"), seed=3),
        exact_vmc(*STATES[name]),
    )
    limits = {"energy": 5e-4, "variance": 5e-3, "k_inverse": 5e-3, "spin_correlation": 2e-3}
    for quantity, limit in (
        limits | {"dimer_correlation": 5e-4, "structure_factor": 3e-2, "transverse_correlation": 2e-3}
    ).items():
        assert_within(result, quantity, exact[quantity].values, error_below=limit, sigmas=4.5)


def test_single_and_double_precision_agree():
    single, double = (run_vmc(*gapped(10), 10_000, precision=p, seed=4) for p in ("float32", "float64"))
    assert abs(single.energy - double.energy) < 4 * np.hypot(single.energy_error, double.energy_error) < 1e-3
    assert double.drift < 1e-9 < single.drift


def test_control_variates_shrink_the_error():
    result = run_vmc(*gapped(10), 10_000, seed=5)
    assert result.energy_error < 0.8 * result.plain_energy_error


def cone_with_dm():
    lattice = Lattice.triangular(6, 6)
    return Heisenberg(lattice, 0.8, dm={(0, 1): 0.2}), Spiral(lattice, 2 * np.pi / 3, field=0.5, sz=2)


@pytest.mark.parametrize("flat", [False, True])
def test_every_control_of_a_complex_state_has_a_mean_of_zero(flat):
    rng = np.random.default_rng(1)
    _, found = walk_chain(*cone_with_dm(), "auto", Chain(), rng, 40_100, controls=True, flat=flat)
    controls = np.delete(found.controls[100:], sample.ROTATION, axis=-1)
    mean, error = estimate(controls.reshape(400, 100, -1).mean(1))
    assert np.all(np.abs(mean) < 4.5 * error)


def test_a_checkpoint_without_moduli_goes_on_with_the_controls_that_it_had(tmp_path):
    """Its other controls have no mean of zero. Here they are spoilt outright."""
    run_vmc(*cone_with_dm(), 16_000, store=tmp_path)
    (path,) = tmp_path.glob("checkpoints/*.npz")
    saved = {name: values for name, values in np.load(path).items() if not name.endswith("has_moduli")}
    for name in [name for name in saved if name.endswith("controls")]:
        saved[name][..., : sample.LINEAR_FLOW] = saved[name][..., sample.DAMPED_FLOW :] = np.inf
    np.savez(path, **saved)
    resumed, fresh = (run_vmc(*cone_with_dm(), 40_000, store=store) for store in (tmp_path, None))
    assert resumed.plain_energy == fresh.plain_energy
    assert fresh.energy_error < resumed.energy_error < resumed.plain_energy_error


def test_structure_factor_is_the_transform_of_the_correlations():
    result = run_vmc(*STATES["oblong"], 2000, measure="spin", seed=6)
    np.testing.assert_allclose(np.fft.fft2(result.spin_correlation).real, result.structure_factor, atol=1e-6)
    assert float(result.spin_correlation[0, 0]) == pytest.approx(0.25)


def test_sweeps_count_over_all_chains_and_moves_include_the_warmup():
    assert run_vmc(*B, 1003, warmup=10, chains=4).moves == (1003 + 4 * 10) * 5


@pytest.mark.parametrize("sweeps", [1, 12])
def test_a_short_run_warns(sweeps):
    with pytest.warns(SimulationWarning, match="too short"):
        run_vmc(*B, sweeps)


def test_a_frozen_chain_is_flagged():
    with pytest.warns(SimulationWarning, match="frozen"):
        run_vmc(*ring(10, jastrow={(1, 0): -12.0}), 2000)


def test_an_exact_eigenstate_is_not_flagged():
    lattice = Lattice.chain(4)
    result = run_vmc(Heisenberg(lattice), ProjectedBCS(lattice, {(1, 0): 1.0}), 500)
    assert float(result.energy) == pytest.approx(-0.5, abs=1e-6)
    assert result.attrs["warnings"] == ""


def test_a_collinear_spiral_reaches_configurations_a_quarter_turn_away():
    """Many of its ratios have no real part."""
    model, state = spiral(np.pi, Lattice.triangular(2, 6), np.pi)
    assert_within(
        run_vmc(model, state, 40_000, seed=7),
        "energy",
        float(exact_vmc(model, state).energy),
        error_below=1e-4,
    )


def test_a_few_flipped_spins_on_a_large_lattice():
    """The amplitudes of this flat walk lie far below the smallest float."""
    model = Heisenberg(Lattice.triangular(18, 18), 1.0)
    state = Spiral(model.lattice, 2 * np.pi / 3, sz=161, zeeman=3.0, jastrow={(1, 0): -8.0, (0, 1): -8.0})
    run = run_vmc(model, state, 200, chains=1, warmup=1)
    assert (run.flat, float(run.energy)) == (1, pytest.approx(0.75 - 4.5 / 324, abs=1e-6))
