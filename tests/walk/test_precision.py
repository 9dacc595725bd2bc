import numpy as np
import pytest
from cases import assert_within, gapped
from drawn import draw, draw_start

from paperlib import (
    Heisenberg,
    Lattice,
    ProjectedBCS,
    SimulationWarning,
    exact_gfmc,
    exact_vmc,
    run_gfmc,
    run_vmc,
)
from paperlib.kernels import project
from paperlib.walk.guide import build_guide, starting_walker

MODEL, STATE, EXACT = draw(199)  # its amplitudes span ten decades, around exact nodes


def test_a_spoiled_segment_is_repeated_in_double_precision():
    assert run_vmc(*gapped(4)).precision == run_gfmc(*gapped(4), 1.0, 100).precision == "float32"
    vmc, fn = run_vmc(MODEL, STATE, seed=1), run_gfmc(MODEL, STATE, 1.0, 300, 200, seed=1)
    assert vmc.precision == fn.precision == "float64"
    assert_within(vmc, "energy", float(EXACT.energy), error_below=2e-4)
    assert_within(fn, "energy", float(exact_gfmc(MODEL, STATE, 1.0).energy), error_below=1e-3)


def test_a_walker_that_is_lost_among_nodes_does_not_stall_the_run():
    """This state all but vanishes under the projection, so its table has entries of several hundred."""
    model, pairing = Heisenberg(Lattice.chain(14)), {(1, 0): 1.964, (2, 0): 0.0137}
    state = ProjectedBCS(model.lattice, {(1, 0): 1.0}, pairing, 0.289, {(1, 0): 0.5, (2, 0): 0.3}, sz=3)
    run = run_gfmc(model, state, 1.0, 200, 100, seed=1)
    assert run.precision == "float64"
    assert_within(run, "energy", float(exact_gfmc(model, state, 1.0).energy), error_below=1e-3)
    guide, outcome = build_guide(model, state, False), project.Outcome.empty(1)
    walker = starting_walker(model.lattice, guide, np.random.default_rng(3))
    walker.blocks[0, :, 0], walker.blocks[0, :, 3] = 1e19, -3e19  # their sum overflows
    project.propagate(guide, walker, 1.0, 0.25, np.inf, 0.0, np.zeros(1, np.uint64), outcome, np.arange(1))
    assert (outcome.weight[0], walker.spoiled[0]) == (0, 1)


@pytest.mark.parametrize("seed", [3011, 3045, 3087, 3158])
def test_the_error_of_an_exact_magnon_covers_the_rounding_of_its_large_table(seed):
    model, state, exact = draw(seed, anisotropic=True)
    for run in (run_vmc(model, state), run_gfmc(model, state, 1.0, 20, 20)):
        assert abs(run.energy - exact.energy) < 3 * run.energy_error < 1e-8


def test_the_error_covers_rounding_that_even_double_precision_leaves():
    """Its ratios are differences of products of 10⁹."""
    model, state = draw_start(36_008)
    for run in (run_vmc(model, state), run_gfmc(model, state, error=1e-3)):
        assert_within(run, "energy", float(exact_vmc(model, state).energy), error_below=3e-6)


@pytest.mark.filterwarnings("ignore:.*too short")
def test_ratios_that_lose_their_digits_are_noticed():
    """Its tables pass every check, and yet single precision leaves the energy 0.02 too high."""
    model, state, exact = draw(11_072, anisotropic=True)
    assert_within(run_vmc(model, state), "energy", float(exact.energy), error_below=3e-4)
    with pytest.warns(SimulationWarning, match="Rounding in float32.*float64"):
        run_vmc(model, state, precision="float32")


@pytest.mark.filterwarnings("ignore:.*too short")
def test_single_precision_on_request_warns_of_it():
    with pytest.warns(SimulationWarning, match="Rounding in float32.*float64"):
        assert run_vmc(MODEL, STATE, precision="float32").precision == "float32"


@pytest.mark.parametrize(("damage", "spoiled"), [(0, 0), (0.01, 0), (1, 1)])
def test_the_check_sees_a_damaged_table(damage, spoiled):
    model, state = gapped(6)
    guide, outcome = build_guide(model, state, False), project.Outcome.empty(1)
    walker = starting_walker(model.lattice, guide, np.random.default_rng(3))
    walker.table[0] += damage * np.random.default_rng(4).normal(size=(36, 36))
    project.propagate(guide, walker, 1.0, 0.0, 0.0, 0.0, np.zeros(1, np.uint64), outcome, np.arange(1))
    assert walker.drift[0] == pytest.approx(damage, rel=0.7, abs=1e-5)
    assert (outcome.has_drifted[0], walker.spoiled[0]) == (damage > 0, spoiled)
