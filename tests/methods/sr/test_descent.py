import itertools

import numpy as np
import pytest
from cases import STATES, A, B, ring

from paperlib import SimulationWarning, exact_vmc, optimize
from paperlib.exact.diagonalisation import build_basis
from paperlib.exact.sums import amplitudes
from paperlib.methods import descent
from paperlib.methods.slope import Slope
from paperlib.running import loop
from paperlib.states import jastrow


def test_finds_the_papers_optimum_on_the_ring_of_22():
    model, state = ring(22)
    start = state.with_parameters({"pairing(1,0)": 1.0, "pairing(3,0)": 1.0})
    fit = optimize(model, start, 400, 1500, step=0.2, chains=2, seed=1)
    assert fit.parameter.values.tolist() == ["mu", "pairing(1,0)", "pairing(3,0)"]
    assert np.all(fit.parameters_error < 0.03)
    assert np.all(np.abs(fit.parameters - [0, 2.947, 0.737]) <= 4 * np.hypot(fit.parameters_error, 0.003))


@pytest.mark.parametrize("name", ["jastrow", "dimerised", "spiral"])
def test_ends_at_a_minimum_of_the_exact_energy(name):
    model, start = STATES[name]
    free = {"jastrow": "jastrow", "dimerised": "cell_pairing", "spiral": ["field", "jastrow"]}[name]
    fit = optimize(model, start, 200, 1000, free=free, step=0.08, chains=2, seed=2)
    best = start.with_parameters(fit)
    lowest = float(exact_vmc(model, best).energy)
    assert abs(fit.energy - lowest) < 4 * fit.energy_error
    assert lowest < exact_vmc(model, start).energy - 1e-3
    for parameter in fit.parameter.values:
        for change in (-0.15, 0.15):
            moved = best.with_parameters({parameter: best.parameters[parameter] + change})
            assert exact_vmc(model, moved).energy > lowest - 2e-5


def test_only_free_parameters_move():
    fit = optimize(*A, 20, 200, free=["mu", "pairing(0, 1)"])
    changed = {
        name for name, value in A[1].with_parameters(fit).parameters.items() if value != A[1].parameters[name]
    }
    assert changed == {"mu", "pairing(0,1)"}


def test_copes_with_a_singular_overlap_matrix():
    """With every parameter free, the overall scale does not change the state."""
    model, start = B
    fit = optimize(model, start, 60, 1000, free=list(start.parameters), shift=0, chains=2, seed=3)
    assert exact_vmc(model, start.with_parameters(fit)).energy < exact_vmc(model, start).energy
    assert np.isinf(fit.parameters_error.sel(parameter="pairing(1,0)"))


@pytest.mark.parametrize("step", [None, 0.05])
def test_a_step_to_a_force_that_is_not_finite_is_taken_back(step, monkeypatch):
    calls, honest = itertools.count(), descent.log_derivatives
    monkeypatch.setattr(
        descent, "log_derivatives", lambda *a: honest(*a) * (np.nan if next(calls) == 5 else 1)
    )
    fit = optimize(*A, 30, 500, step=step)
    np.testing.assert_array_equal(fit.history[5], fit.history[4])
    assert exact_vmc(A[0], A[1].with_parameters(fit)).energy < exact_vmc(*A).energy


def test_a_step_that_raises_the_energy_is_taken_back(monkeypatch):
    calls, honest = itertools.count(), Slope.newton_move
    monkeypatch.setattr(Slope, "newton_move", lambda *a: honest(*a) + 0.5 * (next(calls) == 6))
    fit = optimize(*STATES["jastrow"], 20, 500, free="jastrow")
    assert fit.energy_history[7] > fit.energy_history[6] + 0.005
    np.testing.assert_array_equal(fit.history[8], fit.history[6])


def test_never_ends_above_its_start(monkeypatch):
    model, state = STATES["jastrow"]
    monkeypatch.setattr(Slope, "newton_move", lambda slope, _: -0.3 * slope.force)
    with pytest.warns(SimulationWarning, match="force remains"):
        fit = optimize(model, state, 1, 4000, free="jastrow")
    assert state.with_parameters(fit) == state


def test_warns_when_stopped_on_the_way_down():
    model, state = STATES["jastrow"]
    with pytest.warns(SimulationWarning, match="force remains"):
        optimize(model, state.with_parameters({"jastrow(1,0)": -2.0}), 4, 2000, chains=2)


def test_a_fixed_step_is_the_papers():
    """δα = δt f / s, with the force and the overlap from exact sums."""
    model, state = STATES["jastrow"]
    name, spins = "jastrow(1,0)", build_basis(model).spins()
    near = [state.with_parameters({name: state.parameters[name] + d}) for d in (-1e-4, 1e-4)]
    below, above = (exact_vmc(model, one).energy * model.lattice.sites for one in near)
    derivative = (jastrow.exponent(near[1], spins) - jastrow.exponent(near[0], spins)) / 2e-4
    overlap = np.cov(derivative, aweights=np.abs(amplitudes(state, spins)) ** 2, ddof=0)
    fit = optimize(model, state, 2, 40_000, free=name, step=0.02, shift=0)
    expected = float(0.02 * (below - above) / 2e-4 / overlap)
    assert fit.history.diff("iteration").item() == pytest.approx(expected, rel=0.1)


def test_recovers_when_thrown_off_the_optimum(monkeypatch):
    model, state = STATES["jastrow"]
    options = {"free": "jastrow", "step": 0.01, "chains": 2}
    best = optimize(model, state, 100, 1000, free="jastrow", chains=2)
    honest, calls = Slope.plain_move, itertools.count()
    monkeypatch.setattr(Slope, "plain_move", lambda *a: honest(*a) + 0.2 * (90 <= next(calls) < 93))
    thrown = optimize(model, state.with_parameters(best), 100, 2000, seed=1, **options)
    assert np.abs(thrown.history[-1] - best.parameters).max() > 0.2
    errors = np.hypot(thrown.parameters_error, best.parameters_error)
    assert np.all(np.abs(thrown.parameters - best.parameters) < 4 * errors)
    assert np.all(errors < 0.01)


def test_ends_at_the_minimum_after_steps_that_are_too_large():
    model, start = STATES["jastrow"]
    calm, wild = (
        exact_vmc(model, start.with_parameters(optimize(model, start, 60, 2000, step=step, chains=2))).energy
        for step in (0.05, 0.6)
    )
    assert abs(wild - calm) < 2e-5


def test_goes_on_while_it_lacks_nothing_but_samples(monkeypatch):
    model, state = STATES["jastrow"]
    best = optimize(model, state, error=1e-6, free="jastrow", chains=2, seed=1)
    monkeypatch.setattr(descent, "MOST_ITERATIONS", 15)
    fit = optimize(model, state, samples=50, error=1e-5, free="jastrow", chains=2)
    assert fit.iteration.size > 15
    assert fit.has_settled
    ends = [exact_vmc(model, state.with_parameters(one)).energy for one in (fit, best)]
    assert abs(ends[0] - ends[1]) < 1e-5


def test_an_interruption_while_it_goes_on_repeats_no_iteration(monkeypatch, tmp_path):
    options = {"samples": 50, "error": 1e-5, "free": "jastrow", "chains": 2}
    monkeypatch.setattr(descent, "MOST_ITERATIONS", 15)
    monkeypatch.setattr(loop, "TASK_SECONDS", 0)
    whole = optimize(*STATES["jastrow"], **options)
    calls, honest = itertools.count(), descent.log_derivatives

    def interrupted(*arguments):
        if next(calls) == 17:
            raise KeyboardInterrupt
        return honest(*arguments)

    monkeypatch.setattr(descent, "log_derivatives", interrupted)
    with pytest.raises(KeyboardInterrupt):
        optimize(*STATES["jastrow"], store=tmp_path, **options)
    resumed = optimize(*STATES["jastrow"], store=tmp_path, **options)
    np.testing.assert_array_equal(resumed.history, whole.history)
    assert next(calls) == whole.iteration.size + 2  # the interrupted one, and the final measurement
