import dataclasses
import pickle

import numpy as np
import pytest
from cases import STATES, A, ring, spiral

from paperlib import Lattice, ProjectedBCS, Spiral, optimize, run_vmc
from paperlib.exact.diagonalisation import build_basis
from paperlib.exact.sums import amplitudes
from paperlib.states import jastrow


@pytest.mark.parametrize(
    ("size", "along"), [(6, "periodic"), (18, "periodic"), (4, "antiperiodic"), (12, "antiperiodic")]
)
def test_default_boundary(size, along):
    assert ProjectedBCS(Lattice.triangular(size, size), {(1, 0): 1.0}).boundary == (along, "periodic")


@pytest.mark.parametrize("name", STATES)
def test_states_are_immutable_values(name):
    state = STATES[name][1]
    assert hash(pickle.loads(pickle.dumps(state))) == hash(state)
    assert state.with_parameters(state.parameters) == state
    with pytest.raises(dataclasses.FrozenInstanceError):
        state.jastrow = {}
    with pytest.raises(TypeError):
        state.hopping[1, 0] = 2.0


def test_with_parameters_changes_only_what_it_names():
    changed = A[1].with_parameters({"pairing(0,1)": 0.5})
    assert changed.parameters == A[1].parameters | {"pairing(0,1)": 0.5}


@pytest.mark.parametrize("shape", [(6, 6), (12, 12), (6, 4)])
def test_a_spiral_has_a_jastrow_term_for_every_distance_but_the_last(shape):
    state = Spiral(Lattice.triangular(*shape), np.pi)
    covered = sum(jastrow.patterns(state).values()).ravel()
    assert 1 <= np.sum(covered[1:] == 0) <= 4


@pytest.mark.parametrize("flux", [0, np.pi])
def test_spiral_orbitals_solve_their_mean_field_in_real_space(flux):
    _, state = spiral(flux, Lattice.triangular(6, 6), 2 * np.pi / 3, field=2.5)
    lattice, r = state.lattice, state.lattice.coordinates
    h = np.zeros((36, 2, 36, 2), complex)
    for m, (i, j) in zip(lattice.directions, lattice.bonds.transpose(0, 2, 1), strict=True):
        for spin in (0, 1):
            h[i, spin, j, spin] = (1.0 if m[1] else 1.4) * (-1) ** (r[:, 0] * m[1] * bool(flux))
    h[np.arange(36), 0, np.arange(36), 1] = 2.5 * np.exp(-1j * lattice.positions[:, 0] * 4 * np.pi / 3)
    h = h.reshape(72, 72)
    lowest = np.linalg.eigh(h + h.conj().T)[1][:, :36]
    assert abs(np.linalg.det(lowest.conj().T @ state.orbitals().reshape(72, 36))) == pytest.approx(1)


def test_flipping_all_spins_conjugates_a_spiral():
    model, state = STATES["spiral"]
    spins = build_basis(model).spins(slice(3000, 3100))
    psi, flipped = amplitudes(state, spins), amplitudes(state, -spins)
    np.testing.assert_allclose(flipped, np.sign(flipped @ psi) * psi.conj(), atol=1e-9 * np.abs(psi).max())


def test_numpy_values_will_do():
    assert ring(11, momentum=np.int64(1), spinons=np.int64(3)) == ring(11, momentum=1, spinons=3)
    assert run_vmc(*ring(11, momentum=np.int64(1), spinons=np.int64(3)), 2000).energy < 0
    fit = optimize(*A, 20, 200)
    assert A[1].with_parameters(fit.parameters) == A[1].with_parameters(fit)
    assert A[1].with_parameters(fit.parameters.to_series()) == A[1].with_parameters(fit)


def test_uniform_hopping_leaves_the_cells_sign_to_the_pairing():
    state = ProjectedBCS(A[0].lattice, {(0, 1): -1}, {(0, 1): 3}, cell="2x1", uniform_hopping=True)
    for origin, pairing in enumerate((3, -3)):
        total = sum(t.matrix for t in state.mean_field.terms if (t.origin, t.vector) == (origin, (0, 1)))
        np.testing.assert_allclose(total, [[-1, pairing], [pairing, 1]])
    with pytest.raises(ValueError, match="True only with cell='2x1'"):
        dataclasses.replace(state, cell="1x1")
