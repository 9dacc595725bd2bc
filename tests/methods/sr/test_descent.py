import itertools

import numpy as np
import pytest
from cases import STATES, A, B, ring

from paperlib import SimulationWarning, exact_vmc, optimize
from paperlib.methods.sr import descent
from paperlib.methods.sr.analysis import analyse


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


def test_a_force_that_is_not_finite_keeps_the_last_good_parameters(monkeypatch):
    calls, honest = [], descent.log_derivatives

    def failing(*arguments):
        calls.append(None)
        return honest(*arguments) * (np.nan if len(calls) > 5 else 1)

    monkeypatch.setattr(descent, "log_derivatives", failing)
    with pytest.warns(SimulationWarning, match="Stopped after 5 iterations"):
        fit = optimize(*A, 50, 200)
    np.testing.assert_array_equal(fit.parameters, fit.history[-1])
    assert np.isfinite(fit.parameters).all()
    assert np.isfinite(fit.energy)


def test_warns_when_stopped_on_the_way_down():
    model, state = STATES["jastrow"]
    with pytest.warns(SimulationWarning, match="still falling"):
        optimize(model, state.with_parameters({"jastrow(1,0)": -2.0}), 200, 2000, step=0.0004, chains=2)


@pytest.mark.filterwarnings("ignore:.*(lose energy|still falling)")
def test_recovers_when_thrown_off_the_optimum(monkeypatch):
    model, state = STATES["jastrow"]
    options = {"free": "jastrow", "step": 0.01, "chains": 2}
    best = optimize(model, state, 100, 1000, free="jastrow", chains=2)
    honest, calls = descent.natural_gradient, itertools.count()
    monkeypatch.setattr(descent, "natural_gradient", lambda *a: honest(*a) + 1e3 * (90 <= next(calls) < 93))
    thrown = optimize(model, state.with_parameters(best), 100, 2000, seed=1, **options)
    assert np.abs(thrown.history[-1] - best.parameters).max() > 0.2
    errors = np.hypot(thrown.parameters_error, best.parameters_error)
    assert np.all(np.abs(thrown.parameters - best.parameters) < 4 * errors)
    assert np.all(errors < 0.01)


@pytest.mark.parametrize("seed", range(3))
def test_warns_when_the_step_is_too_large(seed):
    options = {"free": "jastrow", "chains": 2, "seed": seed}
    assert not optimize(*STATES["jastrow"], 60, 500, step=0.1, **options).attrs["warnings"]
    with pytest.warns(SimulationWarning, match="overshoot"):
        optimize(*STATES["jastrow"], 60, 500, step=0.6, **options)


@pytest.mark.filterwarnings("ignore:.*(overshoot|still falling)")
def test_ends_at_the_minimum_after_steps_that_are_too_large():
    """With every parameter free they are chaotic, so rounding decides whether they swing enough to warn."""
    model, start = STATES["jastrow"]
    calm, wild = (
        exact_vmc(model, start.with_parameters(optimize(model, start, 60, 2000, step=step, chains=2))).energy
        for step in (0.05, 0.6)
    )
    assert abs(wild - calm) < 2e-5


def test_ending_above_an_earlier_minimum_warns():
    """As when a rare sample throws SR into another valley: the way there hides the loss in the late mean."""
    fit = optimize(*A, 80, 500, seed=1)
    thrown = fit.energy_history.values.copy()
    thrown[40:60] += 0.02
    thrown[[0, *range(60, 80)]] += 0.002
    raw = fit.assign(energy_history=("iteration", thrown), energy_blocks=fit.energy_blocks + 0.002)
    with pytest.warns(SimulationWarning, match="passed through a lower energy"):
        analyse(raw)
