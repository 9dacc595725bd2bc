"""The tuned kernel against plain determinants."""

import numpy as np
import pytest
from cases import STATES, gapped, spiral

from paperlib import Lattice
from paperlib.exact.sums import amplitudes
from paperlib.walk.derivatives import build_response, energy_slopes, log_derivatives
from paperlib.walk.markov import Chain, walk_chain

LARGER = {
    "8×8 with jastrow": gapped(8, jastrow={(1, 0): 0.1, (2, 1): -0.05}),
    "6×6 spiral": spiral(np.pi, Lattice.triangular(6, 6), 2 * np.pi / 3),
}
ALL = STATES | LARGER


def plain_local_energy(model, state, spins):
    bonds = model.bonds.reshape(-1, 2)
    exchanged = np.tile(spins, (len(bonds), 1))
    np.put_along_axis(exchanged, bonds, spins[bonds[:, ::-1]], axis=1)
    ratios = amplitudes(state, exchanged) / amplitudes(state, spins[None])
    return model.diagonal(spins[None])[0] + model.off_diagonal(spins[None])[0] @ ratios


@pytest.mark.parametrize(("precision", "tolerance"), [("float32", 2e-3), ("float64", 1e-4)])
@pytest.mark.parametrize("name", ALL)
def test_local_energies_after_many_delayed_updates(name, precision, tolerance):
    model, state = ALL[name]
    _, found = walk_chain(model, state, precision, Chain(), np.random.default_rng(1), 200)
    plain = [plain_local_energy(model, state, spins) for spins in found.spins[::10]]
    np.testing.assert_allclose(found.energy[::10], plain, atol=tolerance)
    assert len(np.unique(found.spins, axis=0)) > 20


@pytest.mark.parametrize("name", [name for name in ALL if "spinon" not in name])
def test_log_derivatives_match_finite_differences(name):
    """App. A. A constant in O_k is a change of norm and phase, so only differences count."""
    model, state = ALL[name]
    names = tuple(state.parameters)
    _, found = walk_chain(
        model, state, "float64", Chain(), np.random.default_rng(2), 6, build_response(state, names)
    )
    analytic = log_derivatives(state, names, found)
    for n, (parameter, value) in enumerate(state.parameters.items()):
        above, below = (
            amplitudes(state.with_parameters({parameter: value + h}), found.spins) for h in (1e-6, -1e-6)
        )
        numeric = np.log(above / above[0] * below[0] / below) / 2e-6
        np.testing.assert_allclose(analytic[:, n] - analytic[0, n], numeric, atol=2e-5, err_msg=parameter)


@pytest.mark.parametrize("name", [name for name in ALL if "spinon" not in name])
def test_energy_slopes_match_finite_differences(name):
    model, state = ALL[name]
    spins = walk_chain(model, state, "auto", Chain(), np.random.default_rng(5), 20)[1].spins[-3:]
    analytic = energy_slopes(model, state, tuple(state.parameters), spins)
    for n, (parameter, value) in enumerate(state.parameters.items()):
        above, below = (
            np.array(
                [plain_local_energy(model, state.with_parameters({parameter: value + h}), x) for x in spins]
            )
            for h in (1e-6, -1e-6)
        )
        numeric = (above - below) / 2e-6
        numeric = numeric.real if state.is_real else numeric  # all that the curvature of a real state needs
        np.testing.assert_allclose(analytic[:, n], numeric, atol=1e-3, rtol=1e-3, err_msg=parameter)
