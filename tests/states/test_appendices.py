"""The identities of the paper's Apps. B to D. App. A is in `walk/test_markov.py`."""

import numpy as np
import pytest
from cases import FOUR, B, gapped
from notebook_code import defined_in

from paperlib import Heisenberg, Lattice, ProjectedBCS, bcs_spectrum
from paperlib.analysis.blocks import with_estimates
from paperlib.exact.diagonalisation import build_basis, rising_states, symmetries
from paperlib.exact.sums import amplitudes
from paperlib.lattice import PRIMITIVE, RECIPROCAL

rvb = defined_in("text2")


def assert_proportional(one, other):
    scale = np.vdot(other, one) / np.vdot(other, other)
    assert abs(scale) > 0
    np.testing.assert_allclose(one, scale * other, atol=1e-5 * np.abs(one).max())


def marshall_signs(lattice, even_pairing):
    spins = build_basis(Heisenberg(lattice)).spins()
    psi = amplitudes(
        ProjectedBCS(lattice, {(1, 0): 1.0, (3, 0): 0.4}, {(1, 0): 0.7, (2, 0): even_pairing, (3, 0): -0.9}),
        spins,
    )
    psi *= (-1) ** np.sum(spins[:, ::2] < 0, axis=1)
    return set(np.sign(psi[np.abs(psi) > 1e-10 * np.abs(psi).max()]))


@pytest.mark.parametrize("length", [10, 12])
def test_particle_hole_symmetry_implies_the_marshall_sign(length):
    assert len(marshall_signs(Lattice.chain(length), 0.0)) == 1
    assert len(marshall_signs(Lattice.chain(length), 2.0)) == 2


def test_two_band_spectrum():
    state = ProjectedBCS(
        FOUR,
        {(1, 0): -1.0},
        {(1, 0): 2.0, (0, 1): 1.1, (1, 1): 0.2, (2, 0): -0.4, (0, 2): 0.3},
        0.3,
        cell="2x1",
    )
    k, q = np.random.default_rng(1).uniform(-4, 4, (50, 2)), RECIPROCAL[0] / 2
    terms = [
        (np.array(m) @ PRIMITIVE, m[1] % 2, delta)
        for key, delta in state.pairing.items()
        for m in FOUR.images(key)
    ]
    xi1, xi2 = (-2 * np.cos(p[:, 0]) - 0.3 for p in (k, k + q))
    d11, d22 = (sum(2 * delta * np.cos(p @ t) for t, odd, delta in terms if not odd) for p in (k, k + q))
    d12 = np.abs(
        sum(delta * (np.exp(1j * (k + q) @ t) + np.exp(-1j * k @ t)) for t, odd, delta in terms if odd)
    )
    q0 = (xi1**2 + xi2**2 + d11**2 + d22**2 + 2 * d12**2) / 2
    q1 = (
        np.sqrt((xi1**2 - xi2**2 + d11**2 - d22**2) ** 2 + 4 * d12**2 * ((xi1 - xi2) ** 2 + (d11 + d22) ** 2))
        / 2
    )
    np.testing.assert_allclose(bcs_spectrum(state, k), np.sqrt([q0 - q1, q0 + q1]).T, atol=1e-9)


def translated(state, spins, step):
    return amplitudes(state, spins[:, state.lattice.index(state.lattice.coordinates + step)])


@pytest.mark.parametrize("step", [(1, 0), (0, 1)])
def test_projection_restores_translation_symmetry(step):
    spins = build_basis(B[0]).spins()
    assert_proportional(translated(B[1], spins, step), amplitudes(B[1], spins))


def test_freed_pairing_breaks_it():
    model, state = gapped(4, cell_pairing={(0, 1, 0): 4.0})
    spins = build_basis(model).spins()
    assert not np.allclose(
        np.abs(translated(state, spins, (1, 0))), np.abs(amplitudes(state, spins)), rtol=0.01, atol=0
    )


def coverings(bonds, free):
    """All ways to cover the sites `free` with the (i, j) of `bonds`."""
    if not free:
        yield []
    for bond in bonds:
        if free and min(free) in bond and set(bond) <= free:
            yield from ([bond, *rest] for rest in coverings(bonds, free - set(bond)))


def singlets(covering, spins):
    i, j = np.array(covering).T
    return np.prod((spins[:, i] - spins[:, j]) / 2, axis=1)


def pfaffian_weight(covering, f):
    order = np.ravel(covering)
    return (-1) ** np.triu(order[:, None] > order).sum() * np.prod([f[bond] for bond in covering])


def projected(f, spins):
    """The amplitudes of P_G exp(Σ f_ij c†_i↑ c†_j↓), for a symmetric f."""
    up, down = (np.nonzero(spins == s)[1].reshape(len(spins), -1) for s in (1, -1))
    return (-1) ** up.sum(1) * np.linalg.det(f[up[..., None], down[:, None]])


def test_any_projected_bcs_state_is_a_signed_sum_over_coverings():
    rng, spins = np.random.default_rng(2), build_basis(Heisenberg(Lattice.chain(8))).spins()
    f = rng.normal(size=(8, 8)) + 1j * rng.normal(size=(8, 8))
    pairs = [(i, j) for j in range(8) for i in range(j)]
    total = sum(pfaffian_weight(c, f + f.T) * singlets(c, spins) for c in coverings(pairs, set(range(8))))
    assert_proportional(total, projected(f + f.T, spins))


@pytest.mark.parametrize("form", ["real", "complex"])
def test_with_open_boundaries_all_coverings_count_alike(form):
    """Sites are numbered row by row here, as in App. D."""
    signs = {
        "real": {(1, 0): (1, 1), (0, 1): (1, -1), (-1, 1): (1, -1)},
        "complex": {(1, 0): (1j, 1j), (0, 1): (1, 1), (-1, 1): (1j, -1j)},
    }[form]
    f = np.zeros((16, 16), complex)
    for x, y in np.ndindex(4, 4):
        for (a, b), values in signs.items():
            if 0 <= x + a < 4 and y + b < 4:
                f[4 * y + x, 4 * (y + b) + x + a] = values[x % 2]
    spins = build_basis(B[0]).spins()
    total = sum(singlets(c, spins) for c in coverings(list(zip(*np.nonzero(f), strict=True)), set(range(16))))
    assert_proportional(total + 0j, projected(f + f.T, spins))


def test_on_a_torus_it_takes_four_boundaries():
    spins = build_basis(B[0]).spins()
    bonds = [tuple(bond) for bond in FOUR.bonds.reshape(-1, 2)]  # each singlet points along its direction
    four = rvb.amplitudes(FOUR, spins)[:, -1]
    assert_proportional(sum(singlets(c, spins) for c in coverings(bonds, set(range(16)))), four)
    for permutation in symmetries(Heisenberg(FOUR, 1.0))[::17]:
        np.testing.assert_array_equal(rvb.amplitudes(FOUR, spins[:, permutation])[:, -1], four)


def test_a_very_negative_mu_gives_the_short_range_state():
    spins = build_basis(B[0]).spins()
    state = ProjectedBCS(FOUR, pairing={(1, 0): 1, (0, 1): 1}, mu=-1e4, cell="2x1")
    assert_proportional(amplitudes(state, spins), rvb.amplitudes(FOUR, spins)[:, 2])


def test_sampled_overlap_matches_the_full_sum():
    model = Heisenberg(FOUR, 1.0)
    basis = build_basis(model)
    truth, states = next(rising_states(model, basis))[1], rvb.amplitudes(FOUR, basis.spins())
    sampled = with_estimates(rvb.sample(model, 40_000, np.random.default_rng(np.random.SeedSequence(1))))
    overlap = (truth @ states) ** 2 / np.sum(states**2, axis=0)
    sign = np.abs(truth**2 @ np.sign(truth[:, None] * states))
    assert np.all(np.abs(sampled.overlap - overlap) < 4 * sampled.overlap_error)
    assert np.all(np.abs(sampled.sign - sign) < 4 * sampled.sign_error)
