import warnings
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from cases import CASES, FOUR, KNOWN, RING_14, RING_22, assert_within, chains, ring
from scipy.sparse import csr_array

from paperlib import (
    Heisenberg,
    Lattice,
    ProjectedBCS,
    SimulationWarning,
    exact_gfmc,
    exact_vmc,
    ground_state,
    ring_levels,
    run_gfmc,
)
from paperlib.exact.diagonalisation import apply_hamiltonian, build_basis
from paperlib.exact.sums import evolve, lowest_effective_level
from paperlib.paper.families import starting_state

ISOTROPIC = Heisenberg(FOUR, 1.0)


def near(value):
    return pytest.approx(value, abs=6e-8)


@pytest.mark.parametrize("name", CASES)
def test_known_values_on_sixteen_sites(name):
    model, state = CASES[name]
    vmc, fn = exact_vmc(model, state), exact_gfmc(model, state, k=1.0)
    found = {
        "vmc": vmc.energy,
        "k_inverse": vmc.k_inverse,
        "fn": fn.energy,
        "fne": exact_gfmc(model, state, "auto").lowest_level,
        "ground": ground_state(model).energy,
        "bond_vmc": vmc.spin_correlation[1, 0],
        "bond_fn": fn.spin_correlation[1, 0],
    }
    assert {key: float(value) for key, value in found.items()} == {
        key: near(KNOWN[key][name]) for key in KNOWN
    }


@pytest.mark.parametrize("case", [CASES["C"], (ISOTROPIC, starting_state("isotropic", ISOTROPIC))])
def test_above_a_trap_lies_the_level_on_which_the_walkers_stay(case):
    exact = exact_gfmc(*case, "auto")
    assert exact.lowest_level < ground_state(case[0]).energy - 0.1 < exact.energy - 0.1
    assert exact.guide_overlap > 0.9
    assert ground_state(case[0]).energy < exact_gfmc(*case).energy < exact_vmc(*case).energy
    with warnings.catch_warnings(action="ignore"):  # a run that does fall into the trap says so
        runs = [run_gfmc(*case, 1 / float(exact.k_inverse), 200, 60, seed=seed) for seed in range(4)]
    stayed = [run for run in runs if "collapsed" not in run.warnings]
    assert stayed
    for run in stayed:
        assert_within(run, "energy", float(exact.energy), error_below=5e-4)


def test_the_default_is_a_bound_and_a_wild_k_is_refused():
    model = Heisenberg(Lattice.chain(14), j2=0.5)
    state = ProjectedBCS(model.lattice, {(1, 0): 1.0}, {(1, 0): 2.9, (3, 0): 0.7})
    exact = float(exact_gfmc(model, state).energy)
    assert -0.375 < exact < exact_vmc(model, state).energy
    assert_within(run_gfmc(model, state), "energy", exact, error_below=1e-4)
    for call in (run_gfmc, exact_gfmc):
        with pytest.raises(ValueError, match=r"1/K = 5\.\d+ for this guide"):
            call(model, state, "auto")
        with pytest.raises(ValueError, match="1/K = -"):
            call(replace(model, j2=2.0), state, "auto")


@pytest.mark.parametrize(
    ("model", "degeneracy"),
    [
        (Heisenberg(Lattice.chain(8), j2=0.5), 2),
        (Heisenberg(Lattice.chain(9)), 2),
        (Heisenberg(Lattice.triangular(3, 3), 1.0, dm={(1, 0): 0.2}), 1),
        (Heisenberg(Lattice.triangular(3, 2), 0.0, dm={(1, 0): 0.2}), 2),
        (Heisenberg(Lattice.triangular(3, 2), 0.0), 8),
        (Heisenberg(Lattice.chain(10)), 1),
    ],
)
def test_a_degenerate_level_gives_its_mean(model, degeneracy):
    basis = build_basis(model)
    levels, states = np.linalg.eigh(
        [apply_hamiltonian(model, basis, row) for row in np.eye(len(basis.states))]
    )
    level = abs(states[:, levels < levels[0] + 1e-9]) ** 2
    power = abs(np.fft.fft2(basis.spins().reshape(-1, *model.lattice.shape) / 2, norm="ortho")) ** 2
    found = ground_state(model)
    assert found.degeneracy == level.shape[1] == degeneracy
    np.testing.assert_allclose(found.structure_factor, np.tensordot(level.mean(1), power, 1), atol=1e-6)
    if model.j2:
        assert float(found.structure_factor[4, 0]) == pytest.approx(0.47619, abs=1e-5)


@pytest.mark.parametrize("scale", [1, 1e-6, 1e3])
def test_a_level_at_zero_is_found(scale):
    model = Heisenberg(Lattice.chain(36), exchange={(1, 0): scale}, xxz=0.125)
    assert float(ground_state(model, sz=17).energy) / scale == near(0)


def test_ring_of_14():
    model, state = ring(14)
    assert float(exact_vmc(model, state).energy) == near(RING_14["vmc"])
    assert float(ground_state(model).energy) == near(RING_14["ground"])
    assert exact_gfmc(model, state, tau=(0, 1, 2)).decay[7, 0].values == pytest.approx(
        RING_14["decay"], abs=3e-7
    )


@pytest.mark.slow
def test_ring_of_22():
    model, state = ring(22)
    assert 22 * float(exact_vmc(model, state).energy) == near(RING_22["vmc"])
    assert 22 * float(ground_state(model).energy) == near(RING_22["ground"])


@pytest.mark.filterwarnings("ignore:.*upper bound")
@pytest.mark.parametrize("symmetric", [False, True])
def test_isotropic_ground_state_matches_varbench(symmetric, monkeypatch):
    monkeypatch.setattr("paperlib.exact.diagonalisation.MOST_SITES_IN_FULL", 8)
    assert float(ground_state(Heisenberg(FOUR, 1.0), symmetric=symmetric).energy) == near(-0.53471968)


@pytest.mark.parametrize(("shape", "j_prime"), [((4, 4), 1.0), ((4, 4), 0.5), ((6, 2), 0.5), ((12, 1), None)])
def test_symmetry_classes_cover_every_configuration(shape, j_prime):
    model = Heisenberg(Lattice(*shape), j_prime)
    assert build_basis(model, symmetric=True).sizes.sum() == len(build_basis(model).states)


def test_two_spins_form_a_singlet():
    assert float(ground_state(Heisenberg(Lattice.chain(2))).energy) == near(-0.75)  # two bonds, two sites


def levels_by_momentum(length):
    """(momenta, levels) of the sector with the lowest |S^z|, by dense diagonalisation."""
    model = Heisenberg(Lattice.chain(length))
    basis = build_basis(model)
    unit = np.eye(len(basis.states))
    h = np.array([apply_hamiltonian(model, basis, row) for row in unit])
    number = {state: n for n, state in enumerate(basis.states)}
    shift = unit[[number[(s << 1 | s >> length - 1) % 2**length] for s in basis.states]]
    powers = [np.linalg.matrix_power(shift, n) for n in range(length)]
    projectors = np.fft.fft(powers, axis=0) / length
    return np.array([np.linalg.eigvalsh(h @ p)[:2] for p in projectors])


def test_bethe_ansatz_gives_the_lowest_levels_of_an_odd_ring():
    np.testing.assert_allclose(ring_levels(11).level, levels_by_momentum(11)[:, 0], atol=1e-9)


def test_bethe_ansatz_gives_the_lowest_triplets_of_an_even_ring():
    levels, dense = ring_levels(10), np.roll(levels_by_momentum(10), 5, axis=0)  # the ground state has k = π
    assert float(levels.ground_energy) == near(dense[0, 0])
    assert all(np.abs(dense[n] - float(levels.level[n])).min() < 1e-9 for n in range(1, 10))
    assert float(levels.level[5]) == near(dense[5, 0])
    assert float(ring_levels(22).ground_energy) == near(RING_22["ground"])


@pytest.mark.parametrize(("spinons", "good", "poor"), [(1, 6, 1), (3, 1, 6)])
def test_each_spinon_state_is_accurate_on_its_own_half(spinons, good, poor):
    level = ring_levels(15).level
    excess = {
        n: 15 * float(exact_vmc(*ring(15, momentum=n, spinons=spinons)).energy) - level[n]
        for n in (good, poor)
    }
    assert 0 < excess[good] < 0.15 < excess[poor]


def test_symmetric_searches_every_sector_where_it_can():
    assert float(
        ground_state(Heisenberg(Lattice.triangular(3, 4), 0.7), symmetric=True).energy
    ) == pytest.approx(-0.469555, abs=1e-6)


def test_one_sector_alone_warns(monkeypatch):
    monkeypatch.setattr("paperlib.exact.diagonalisation.MOST_SITES_IN_FULL", 8)
    with pytest.warns(SimulationWarning, match="upper bound"):
        assert ground_state(Heisenberg(Lattice.triangular(3, 4), 0.7), symmetric=True).energy > -0.44
    assert float(ground_state(Heisenberg(Lattice.chain(12)), symmetric=True).energy) == near(
        float(ring_levels(12).ground_energy) / 12
    )


def test_decay_with_a_huge_diagonal():
    """The reference is GFMC's."""
    decay = exact_gfmc(*chains(4, 4, 1.5, 0.7, -0.2, j_prime=0.5), 1.0, tau=[1]).decay
    assert float(decay[2, 0, 0]) == pytest.approx(0.235, abs=3 * 0.003)


@pytest.mark.parametrize("time", [0.01, 1, 30])
def test_stiff_algebra_against_dense_matrices(time):
    rng = np.random.default_rng(1)
    hops = -0.5 * np.triu(rng.random((200, 200)) < 0.05, 1)
    dense = hops + hops.T + np.diag(10 ** rng.uniform(0, 7, 200))
    values, vectors = scipy.linalg.eigh(dense)
    guide = 1 / np.diag(dense)
    energy, level = lowest_effective_level(csr_array(dense), guide / np.linalg.norm(guide))
    assert (energy, abs(level @ vectors[:, 0])) == pytest.approx((values[0], 1), abs=1e-7)
    start = rng.normal(size=(200, 2))
    expected = vectors * np.exp(-time * (values - values[0])) @ vectors.T @ start
    np.testing.assert_allclose(
        evolve(csr_array(dense - values[0] * np.eye(200)), time, start), expected, atol=1e-6
    )


def test_islands_of_equal_energy_keep_the_guides_share():
    """The allowed moves split this guide's configurations, and two parts have the same lowest level."""
    model = Heisenberg(Lattice.chain(8), xxz=-0.009, dm={(1, 0): -0.165})
    pairing, jastrow = {(1, 0): 1.57, (2, 0): 0.073, (3, 0): 0.236}, {(1, 0): 0.146, (2, 0): -0.188}
    state = ProjectedBCS(model.lattice, {(1, 0): 1.0}, pairing, jastrow=jastrow, sz=-1)
    exact = exact_gfmc(model, state, 1.0)
    assert exact.guide_overlap > 0.9
    run = run_gfmc(model, state, 1.0, 200, measure="transverse", seed=1)
    miss = abs(run.transverse_correlation - exact.transverse_correlation)
    assert (miss < 4 * run.transverse_correlation_error + 1e-6).all()
    assert run.transverse_correlation_error.max() < 2e-3
