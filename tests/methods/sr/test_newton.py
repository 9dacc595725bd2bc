import numpy as np
import pytest
from cases import STATES, chains, ring
from scipy.optimize import minimize

from paperlib import Lattice, ProjectedBCS, SimulationWarning, exact_vmc, format_estimate, optimize
from paperlib.exact.diagonalisation import build_basis
from paperlib.exact.sums import amplitudes
from paperlib.methods.landscape import Landscape


@pytest.mark.filterwarnings("ignore::paperlib.SimulationWarning")
@pytest.mark.parametrize("seed", [0, 3])
def test_the_units_of_the_amplitudes_do_not_matter(seed):
    """The way down is chaotic. Powers of two leave the rounding alone, and so the whole way."""
    fits = {
        unit: optimize(*chains(4, 4, 1.5, 0.2, 0.5, j_prime=0.5, unit=unit), 100, 200, seed=seed)
        for unit in (1, 2.0**-8, 2.0**24)
    }
    for unit, fit in fits.items():
        for name in ("history", "parameters", "parameters_error"):
            np.testing.assert_allclose(fit[name] / unit, fits[1][name], rtol=1e-6)
        assert fit.warnings == fits[1].warnings


@pytest.mark.parametrize("pairing", [(1.7, 0), (10, 10)])
def test_leaves_a_saddle_and_a_plateau(pairing):
    fit = optimize(*chains(6, 6, *pairing, 0, j_prime=0.5), 100, 200)
    assert abs(fit.energy + 0.4736) < 4 * fit.energy_error < 2e-3


@pytest.mark.filterwarnings("ignore:.*force remains")
def test_a_minimum_above_decoupled_chains_warns():
    model, state = chains(6, 6, 0, 0, 0, j_prime=0.1)
    between_chains = type(state)(model.lattice, pairing={(0, 1): 1.0}, mu=-0.5)
    with pytest.warns(SimulationWarning, match="decoupled chains"):
        optimize(model, between_chains, 30, 200)


@pytest.mark.slow
def test_errors_cover_the_exact_minimum_along_a_direction_that_sr_barely_moves():
    """The shift of one all but freezes Δ1 and Δ3 together."""
    model, state = ring(10)
    names = ["pairing(1,0)", "pairing(3,0)"]

    def at(values):
        return state.with_parameters(dict(zip(names, values, strict=True)))

    exact = minimize(
        lambda x: 1e4 * float(exact_vmc(model, at(x)).energy), [2.5, 0.5], method="Nelder-Mead"
    ).x
    fits = [
        optimize(model, at(1.5 * exact), 20, 1500, free="pairing", step=0.05, shift=1.0, chains=2, seed=seed)
        for seed in range(24)
    ]
    z = np.array([(fit.parameters - exact) / fit.parameters_error for fit in fits])
    assert np.all(np.abs(np.sqrt(np.mean(z**2, axis=0)) - 1) < 0.45)
    assert all(np.all(np.abs(fit.history[-1] - exact) > 5 * fit.parameters_error) for fit in fits)


def test_a_direction_that_changes_nothing_is_undetermined():
    """On a ring of ten, the vectors 3 and 7 join the same sites."""
    model, state = ring(10)
    twice = type(state)(model.lattice, state.hopping, state.pairing | {(7, 0): 0.1}, jastrow={(1, 0): 0.0})
    fit = optimize(model, twice, 30, 1000, free=["pairing", "jastrow"], chains=2)
    undetermined = fit.parameter.values[np.isinf(fit.parameters_error)]
    assert undetermined.tolist() == ["pairing(3,0)", "pairing(7,0)"]
    assert format_estimate(0.1234, np.inf) == "0.123 (undetermined)"


@pytest.mark.parametrize("name", ["1x1 cell", "2x1 cell", "dimerised", "oblong", "ring"])
def test_gauge_copies_are_the_same_state(name):
    model, state = STATES[name]
    spins = build_basis(model).spins(slice(0, 3000))
    psi = amplitudes(state, spins)
    assert state.gauge_copies()
    for copy in state.gauge_copies():
        other = amplitudes(state.with_parameters(copy), spins)
        assert copy != state.parameters
        assert abs(psi @ other) == pytest.approx(np.linalg.norm(psi) * np.linalg.norm(other))


@pytest.mark.parametrize("seed", range(4))
def test_an_inverted_copy_is_the_state_seen_from_the_other_side(seed):
    rng, lattice = np.random.default_rng(seed), Lattice.triangular(6, 4 + 2 * (seed % 2))
    keys = [(1, 0), (0, 1), (1, 1), (-1, 2), (2, 0), (0, 2), (2, 1)]
    hopping, pairing, jastrow = (dict(zip(keys, rng.normal(0, s, 7), strict=True)) for s in (1, 1, 0.1))
    state = ProjectedBCS(lattice, hopping, pairing, rng.normal(), jastrow, "2x1", mirror=seed < 2)
    spins = rng.permuted(np.tile(np.int8([1, -1]), (50, lattice.sites // 2)), axis=1)
    r1, r2 = lattice.coordinates.T
    site = {tuple(r): n for n, r in enumerate(lattice.coordinates)}
    opposite = [site[r] for r in zip(-r1 % lattice.l1, -r2 % lattice.l2, strict=True)]
    (copy,) = state.inverted_copies()
    other = amplitudes(state.with_parameters(copy), spins)
    ratio = amplitudes(state, np.ascontiguousarray(spins[:, opposite])) / other
    assert ratio == pytest.approx(ratio[0], rel=1e-6)
    assert amplitudes(state, spins) / other != pytest.approx(ratio[0], rel=1e-2)


def test_the_optimum_is_given_in_the_copy_nearest_to_the_start():
    model, state = STATES["2x1 cell"]
    free = ("mu", "pairing(1,0)", "pairing(0,1)", "pairing(1,1)")
    landscape = Landscape(model=model, state=state, free=free, seed=0, chains=1, precision="auto")
    near = 1.1 * landscape.start
    for signs in ([-1, 1, 1, 1], [-1, -1, 1, 1], [1, 1, -1, -1]):
        assert landscape.nearest_copy(signs * near) == pytest.approx(near)
