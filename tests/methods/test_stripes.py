"""A state whose weight lies on stripes that no walk reaches must not pass without a warning."""

import numpy as np
import pytest
import xarray as xr
from cases import assert_within, ladder

from paperlib import combine, exact_vmc, optimize, run_vmc
from paperlib.walk.stripes import MARGIN, with_stripe_excess

pytestmark = pytest.mark.filterwarnings("ignore::paperlib.SimulationWarning")


def test_a_walk_that_misses_the_stripes_warns():
    model, state = ladder(8, 3)
    assert exact_vmc(model, state).energy == pytest.approx(0.1, abs=1e-3)  # one chain up, and one down
    runs = [run_vmc(model, state, 500, chains=2, seed=seed) for seed in range(8)]
    missed = [run for run in runs if run.energy < -0.45]
    assert missed
    assert all("stripes" in run.warnings for run in missed)


def test_combined_runs_keep_the_warning():
    runs = [run_vmc(*ladder(20, 1.5), 500, chains=2, seed=seed) for seed in range(2)]
    assert "stripes" in combine(runs).warnings
    older = runs[0].drop_vars("stripe_excess")  # as stored before there was this check
    assert "stripes" in combine([older, runs[1]]).warnings
    assert "stripes" in combine([runs[1], older]).warnings


def test_an_optimisation_that_ends_on_such_a_state_warns():
    fit = optimize(*ladder(20, 1.5), 16, 100, free="jastrow(1,0)", chains=2)
    assert fit.energy < -0.44
    assert "stripes" in fit.warnings


def test_stripes_are_found_where_the_perfect_ones_are_a_node():
    model, state = ladder(10, 3.2, "periodic")
    assert exact_vmc(model, state).energy == pytest.approx(-0.0477, abs=1e-3)  # one flaw below 0.1
    alternating = 1 - 2 * (model.lattice.coordinates[:, 0] % 2)
    assert with_stripe_excess(xr.Dataset(), state, np.array([alternating])).stripe_excess > MARGIN


@pytest.mark.parametrize("v", [-1, 0.3, 2])
def test_stripes_without_weight_raise_no_warning(v):
    model, state = ladder(8, v)
    run = run_vmc(model, state, 4000, chains=2)
    assert run.stripe_excess == 0
    assert_within(run, "energy", exact_vmc(model, state).energy, error_below=1e-3)
