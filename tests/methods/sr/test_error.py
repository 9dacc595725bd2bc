"""What `optimize` gives when it chooses its own steps, samples and length."""

import numpy as np
import pytest
from cases import STATES, A, assert_within, same_bits
from drawn import draw_start
from scipy.optimize import minimize

from paperlib import Heisenberg, Lattice, Spiral, exact_vmc, optimize, run_vmc
from paperlib.analysis.fits import constrained_minimum

T = Lattice.triangular


@pytest.mark.parametrize("error", [1e-3, 1e-5])
@pytest.mark.parametrize(("name", "free"), [("jastrow", "jastrow"), ("spiral", ["field", "jastrow(1,0)"])])
def test_leaves_less_than_the_error_to_gain(name, free, error):
    model, start = STATES[name]
    fits = [optimize(model, start, error=error, free=free, seed=seed) for seed in range(6)]

    def energy(values):
        moved = dict(zip(fits[0].parameter.values, values, strict=True))
        return float(exact_vmc(model, start.with_parameters(moved)).energy)

    lowest = minimize(lambda x: 1e4 * energy(x), fits[0].parameters.values, tol=1e-2).fun / 1e4
    assert -1e-7 < np.mean([energy(fit.parameters.values) for fit in fits]) - lowest < error
    assert all(fit.energy_left < error for fit in fits)


def test_a_smaller_error_takes_more_samples_and_any_workers_give_the_same_bits():
    rough, fine = (optimize(*A, error=error, workers=1) for error in (1e-3, 1e-7))
    assert fine.moves > 3 * rough.moves
    assert same_bits(rough, optimize(*A, error=1e-3, workers=2))


@pytest.mark.parametrize("length", [{"iterations": 10}, {"step": 0.05}])
def test_an_error_beside_a_length_is_refused(length):
    with pytest.raises(ValueError, match="Give either"):
        optimize(*A, error=1e-4, **length)


def test_the_cone_of_the_manual_passes_its_level_crossings():
    model = Heisenberg(T(6, 6), 0.6)
    cone = Spiral(model.lattice, 2 * np.pi / 3, sz=15, zeeman=2.5)
    best = cone.with_parameters(optimize(model, cone, 40, 400))
    assert 0.280894 < exact_vmc(model, best).energy < 0.28328


def test_a_cone_whose_jastrow_factor_would_grow_for_ever():
    model = Heisenberg(T(4, 4), 0.4)
    cone = Spiral(model.lattice, np.pi / 2, sz=6, zeeman=1)
    best = cone.with_parameters(optimize(model, cone))
    exact = float(exact_vmc(model, best).energy)
    assert 0.1 - 1e-9 < exact < 0.1001
    assert_within(run_vmc(model, best), "energy", exact, error_below=1e-4)


def test_a_stiff_ladder_needs_no_step_from_the_user():
    model = Heisenberg(T(8, 2), 0.3)
    spiral = Spiral(model.lattice, np.pi)
    assert exact_vmc(model, spiral.with_parameters(optimize(model, spiral))).energy < -0.458


@pytest.mark.filterwarnings("ignore:.*decoupled chains")
@pytest.mark.parametrize("seed", range(12))
def test_a_drawn_start_ends_lower_and_on_its_exact_energy(seed):
    model, start = draw_start(seed)
    fit = optimize(model, start, seed=seed)
    exact = exact_vmc(model, start.with_parameters(fit)).energy
    assert exact < exact_vmc(model, start).energy + 1e-4
    assert abs(fit.energy - exact) < 5 * fit.energy_error + 1e-6


@pytest.mark.parametrize("seed", range(10))
def test_a_constrained_minimum_is_that_of_a_general_solver(seed):
    rng = np.random.default_rng(seed)
    root, force, rows, room = (
        rng.normal(size=(8, 5)),
        rng.normal(0, 5, 5),
        rng.normal(size=(9, 5)),
        rng.random(9),
    )
    h, limits = root.T @ root, {"type": "ineq", "fun": lambda y: room - rows @ y}
    expected = minimize(lambda y: y @ h @ y / 2 - force @ y, np.zeros(5), constraints=limits, tol=1e-10).x
    assert constrained_minimum(h, force, rows, room) == pytest.approx(expected, abs=1e-4)
