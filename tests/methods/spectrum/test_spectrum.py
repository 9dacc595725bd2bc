from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from cases import STATES, assert_within, bcs, chains, cone, gapped, ring, same_bits
from drawn import draw_widely
from sums import summed_poles

from paperlib import (
    Heisenberg,
    Lattice,
    Ordered,
    ProjectedBCS,
    SimulationWarning,
    broaden,
    load_run,
    ring_levels,
    run_spectrum,
)
from paperlib.methods.poles import analyse

OBLONG = Lattice.triangular(6, 2)
TWO_BY_ONE = bcs(0.8, "2x1", -1.0, 0.243, (2.33, 1.42, 0.215), OBLONG, boundary=("periodic", "antiperiodic"))
LONG_BONDS = {(1, 0): 1.0, (0, 1): 0.8, (-1, 1): 0.7, (2, 0): 0.2, (2, 1): 0.1}
NEEL = Ordered(Lattice.square(6, 2), np.multiply.outer([[1, -1], [-1, 1]], (0.3, 0, 0.2)))
CASES = {
    "ring": ring(10),
    "antiperiodic ring with jastrow": ring(12, jastrow={(1, 0): -0.2}),
    "1x1 cell with jastrow": chains(4, 3, 1.6, 0.6, -0.1, j_prime=0.4, jastrow={(0, 1): 0.1}),
    "2x1 cell": TWO_BY_ONE,
    "long bonds": (Heisenberg(OBLONG, exchange=LONG_BONDS), TWO_BY_ONE[1]),
    "dimerised": bcs(0.8, "2x1", -1.0, 0.243, (2.33, 1.42, 0.215), OBLONG, cell_pairing={(0, 1, 0): 3.0}),
    "uniform hopping": bcs(0.8, "2x1", -1.0, 0.243, (2.33, 1.42, 0.215), OBLONG, uniform_hopping=True),
    "cone": cone(Lattice.triangular(6, 2), np.pi, 1, xxz=0.7),
    "twisted spiral": cone(Lattice.triangular(6, 2, twist=(12 * 1.9, 2 * 1.9)), 1.9, 0),
    "Néel state with flux": (Heisenberg(NEEL.lattice), NEEL),
    "liquid at sz = 2": (TWO_BY_ONE[0], replace(TWO_BY_ONE[1], sz=2)),
} | {
    name: STATES[name]
    for name in ("ring with dm", "twisted liquid", "kagome", "canted honeycomb", "ladder", "Y state")
}


def assert_matches(run, n, levels, weights):
    """Within the jackknife's errors, without what the lower cut adds to them."""
    found = analyse(run.drop_dims("probe")).isel(momentum=n)
    assert_within(found, "structure_factor", weights.sum(), error_below=0.02)
    assert_within(
        found, "excitation_energy", levels[np.argmax(weights >= 0.05 * weights.sum())], error_below=0.03
    )
    has_all = np.isfinite(found.pole_energy).sum() == len(levels)  # then order tells close poles apart
    for rank, (level, weight) in enumerate(zip(levels, weights, strict=True)):
        if weight > 0.05 * weights.sum():
            pole = rank if has_all else int(np.nanargmin(np.abs(found.pole_energy.values - level)))
            assert_within(found, "pole_energy", level, error_below=0.05, pole=pole)
            assert_within(found, "pole_weight", weight, error_below=0.03, pole=pole)
    omega = np.linspace(0, 4, 9)
    exact = np.exp(-0.5 * ((omega[:, None] - levels) / 0.4) ** 2) @ weights / (0.4 * np.sqrt(2 * np.pi))
    assert_within(broaden(found, omega, 0.4), "spectral_function", exact, error_below=0.02, sigmas=4.5)


@pytest.mark.parametrize("name", CASES)
def test_poles_and_weights_match_a_direct_summation(name):
    model, state = CASES[name]
    momenta = [(1, 0), (model.lattice.l1 // 2, 0), (model.lattice.l1 - 2, model.lattice.l2 - 1)]
    run = run_spectrum(model, state, momenta, 60_000 if state.is_real else 180_000, chains=32, seed=1)
    for n, momentum in enumerate(momenta):
        assert_matches(run, n, *summed_poles(model, state, momentum))


@pytest.mark.parametrize("name", ["1x1 cell with jastrow", "twisted spiral"])
def test_the_plain_walk_of_large_lattices(name):
    run = run_spectrum(*CASES[name], [(1, 0)], 60_000, chains=32, precision="float32")
    assert_matches(run, 0, *summed_poles(*CASES[name], (1, 0)))


def test_the_blur_of_a_detour_makes_no_pole():
    model, state, _, _ = draw_widely(40_171, ProjectedBCS)
    assert run_spectrum(model, state, [(0, 2)], 20_000).excitation_status == "no weight at this momentum"


@pytest.mark.slow
def test_a_shorter_reach_is_a_smaller_basis():
    run = run_spectrum(*gapped(4), [(1, 0)], 40_000, reach=0, chains=32, seed=2)
    assert run.sizes["pole"] <= 4
    assert_matches(run, 0, *summed_poles(*gapped(4), (1, 0), reach=0))


def test_the_weight_on_exact_nodes_is_sampled():
    case = chains(3, 4, 1.7, 0.6, 0, j_prime=0.5)
    run, (levels, weights) = run_spectrum(*case, [(1, 0)], 40_000), summed_poles(*case, (1, 0))
    assert_matches(run, 0, levels, weights)
    omega = np.linspace(0, 3, 7)
    exact = np.exp(-0.5 * ((omega[:, None] - levels) / 0.4) ** 2) @ weights / (0.4 * np.sqrt(2 * np.pi))
    assert_within(broaden(run, omega, 0.4), "spectral_function", exact, error_below=0.03, sigmas=4.5)


def test_a_run_without_detours_warns_of_its_nodes():
    run = run_spectrum(*ring(10), [5], 2000).drop_dims("probe")
    assert "missed the state's nodes" in analyse(run.assign(node_share=0.01)).warnings


def test_the_ring_of_22_meets_the_bethe_ansatz():
    run, levels = run_spectrum(*ring(22), range(12), 100_000, seed=3), ring_levels(22)
    exact = (levels.level - levels.ground_energy).values[1:12]
    assert np.all(np.abs(run.excitation_energy[1:] - exact) < 0.01)
    assert np.isnan(run.excitation_energy[0])


@pytest.mark.slow
def test_error_bars_over_many_seeds():
    levels, weights = summed_poles(*CASES["1x1 cell with jastrow"], (2, 1))
    exact = levels[np.argmax(weights >= 0.05 * weights.sum())]
    runs = [
        run_spectrum(*CASES["1x1 cell with jastrow"], [(2, 1)], 8000, seed=seed).squeeze("momentum")
        for seed in range(40)
    ]
    z = [(run.excitation_energy - exact) / run.excitation_energy_error for run in runs]
    assert np.sqrt(np.mean(np.square(z))) == pytest.approx(1.07, abs=0.35)  # Student's t for 16 chains


@pytest.mark.parametrize(("distance", "is_resolved"), [(2, False), (10, True)])
def test_a_line_split_within_its_error_widens_the_error_of_the_share(distance, is_resolved):
    run = analyse(run_spectrum(*ring(10), [5], 4000).drop_dims("probe"))
    whole = float(run.continuum_share[0])
    # Half of the lowest pole's weight moves up by `distance` standard errors, alike in every replica.
    poles, weights = (run[f"pole_{name}_replicas"].values for name in ("energy", "weight"))
    poles, weights = np.insert(poles, 0, poles[..., 0], -1), np.insert(weights, 0, weights[..., 0], -1)
    poles[..., 1] += distance * float(run.excitation_energy_error[0])
    weights[..., :2] /= 2
    dims = run.pole_energy_replicas.dims
    split = analyse(
        run.drop_dims("pole").assign(pole_energy_replicas=(dims, poles), pole_weight_replicas=(dims, weights))
    )
    assert split.continuum_share[0] == pytest.approx((1 + whole) / 2)
    expected = run.continuum_share_error[0] / 2 if is_resolved else (1 - whole) / 2
    assert float(split.continuum_share_error[0]) == pytest.approx(float(expected), rel=1e-3)


def test_curves_integrate_to_the_structure_factor():
    run = run_spectrum(*ring(10), [0, 3, 5], 4000)
    curves = broaden(run, np.linspace(-2, 8, 500), 0.1)
    np.testing.assert_allclose(curves.spectral_function.integrate("omega"), run.structure_factor, atol=1e-6)
    np.testing.assert_allclose(curves.kx, [0, 0.6 * np.pi, np.pi])


def test_store_checkpoints_and_executors_change_no_bit(tmp_path, caplog):
    def run(sweeps, **options):
        return run_spectrum(*CASES["2x1 cell"], [(1, 0), (3, 1)], sweeps, chains=8, **options)

    caplog.set_level("INFO", "paperlib")
    shorter = run(20_000, store=tmp_path)
    assert same_bits(load_run(next(tmp_path.glob("*.nc"))), shorter)
    with ThreadPoolExecutor(3) as executor:
        assert same_bits(run(40_000, store=tmp_path, executor=executor), run(40_000, workers=1))
    assert "resuming" in caplog.text


def test_a_checkpoint_holds_half_of_the_states_and_one_with_all_of_them_resumes(
    tmp_path, monkeypatch, caplog
):
    def run(sweeps, **options):
        return run_spectrum(*CASES["2x1 cell"], [(1, 0), (3, 1)], sweeps, chains=8, **options)

    def stored_states():
        (path,) = tmp_path.glob("checkpoints/*.npz")
        with np.load(path) as checkpoint:
            return checkpoint["0/packed"].shape[-1]

    with monkeypatch.context() as earlier:
        earlier.setattr("paperlib.methods.spectrum.independent_states", lambda *_: np.array([np.eye(12)] * 2))
        run(8 * 2048, store=tmp_path)
    assert stored_states() == 12
    caplog.set_level("INFO", "paperlib")
    resumed, unbroken = run(16 * 2048, store=tmp_path), run(16 * 2048)
    assert "resuming" in caplog.text
    assert stored_states() in (6, 7)
    for name in ("excitation_energy", "structure_factor", "continuum_share"):
        np.testing.assert_allclose(resumed[name], unbroken[name], atol=1e-4)


def test_a_short_run_warns():
    with pytest.warns(SimulationWarning, match="too short"):
        run_spectrum(*ring(10), [5], 100)


MISTAKES = {
    "all spins point one way": lambda: run_spectrum(*cone(OBLONG, np.pi, 6), [(1, 0)]),
    "A SpinonState has no": lambda: run_spectrum(*STATES["one spinon"], [1]),
    "no list of pairs": lambda: run_spectrum(*gapped(4), (1, 0)),
    r"momenta=\[\] is no list": lambda: run_spectrum(*gapped(4), []),
    "not on the lattice's grid": lambda: run_spectrum(*gapped(4), [(np.pi, 0)]),
    "chains=2 will not do": lambda: run_spectrum(*gapped(4), [(1, 0)], chains=2),
    "matrices of 1764 momenta.*GB.*reach": lambda: run_spectrum(*gapped(42), list(np.ndindex(42, 42))),
    "needs a result of run_spectrum": lambda: broaden(ring_levels(6), [1.0], 0.1),
    "width=0": lambda: broaden(run_spectrum(*ring(6), [3], 1000), [1.0], 0),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_refusals(message):
    with pytest.raises(ValueError, match=message):
        MISTAKES[message]()
