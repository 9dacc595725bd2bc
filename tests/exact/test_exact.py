import numpy as np
import pytest
from cases import CASES, FOUR, KNOWN, RING_14, RING_22, ring

from paperlib import Heisenberg, Lattice, exact_gfmc, exact_vmc, ground_state, ring_levels
from paperlib.exact.basis import build_basis
from paperlib.kernels.basis import apply_hamiltonian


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
        "fne": exact_gfmc(model, state).energy,
        "ground": ground_state(model).energy,
        "bond_vmc": vmc.spin_correlation[1, 0],
        "bond_fn": fn.spin_correlation[1, 0],
    }
    assert {key: float(value) for key, value in found.items()} == {
        key: near(KNOWN[key][name]) for key in KNOWN
    }


def test_the_lowest_effective_level_can_be_a_trap():
    assert float(exact_gfmc(*CASES["C"]).guide_overlap) == pytest.approx(6e-5, rel=0.1)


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


@pytest.mark.parametrize("symmetric", [False, True])
def test_isotropic_ground_state_matches_varbench(symmetric):
    assert float(ground_state(Heisenberg(FOUR, 1.0), symmetric=symmetric).energy) == near(-0.53471968)


@pytest.mark.parametrize(("shape", "j_prime"), [((4, 4), 1.0), ((4, 4), 0.5), ((6, 2), 0.5), ((12, 1), None)])
def test_symmetry_classes_cover_every_configuration(shape, j_prime):
    model = Heisenberg(Lattice(*shape), j_prime)
    assert build_basis(model, symmetric=True).sizes.sum() == len(build_basis(model).states)


def test_two_spins_form_a_singlet():
    assert float(ground_state(Heisenberg(Lattice.chain(2))).energy) == near(-0.75)  # two bonds, two sites


def levels_by_momentum(length):
    """(momenta, levels) of the sector with the lowest |S^z|, by dense diagonalisation."""
    basis = build_basis(Heisenberg(Lattice.chain(length)))
    unit = np.eye(len(basis.states))
    h = np.array([apply_hamiltonian(basis.partners, np.ones(length), row) for row in unit])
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
