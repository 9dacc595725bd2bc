"""No method samples a state whose weight may lie on stripes that no walk reaches."""

import numpy as np
import pytest
from cases import assert_within, ladder, ring

from paperlib import (
    Heisenberg,
    Lattice,
    SimulationWarning,
    Spiral,
    combine,
    exact_vmc,
    load_run,
    optimize,
    run_difference,
    run_gfmc,
    run_lanczos,
    run_spectrum,
    run_vmc,
)
from paperlib.running.store import read_dataset, write_dataset
from paperlib.walk import stripes

METHODS = {
    "vmc": run_vmc,
    "gfmc": run_gfmc,
    "lanczos": run_lanczos,
    "spectrum": lambda model, state: run_spectrum(model, state, [(1, 0)]),
    "difference": lambda model, state: run_difference(model, ladder(8, 0.3)[1], state),
    "sr": lambda model, state: optimize(model, state, free="pairing"),
}


@pytest.mark.parametrize("method", METHODS)
def test_a_striped_state_is_refused(method):
    model, state = ladder(8, 3)
    assert exact_vmc(model, state).energy == pytest.approx(0.1, abs=1e-3)  # one chain up, and one down
    with pytest.raises(ValueError, match="rewards stripes"):
        METHODS[method](model, state)


def test_stripes_are_found_where_the_perfect_ones_are_a_node():
    model, state = ladder(10, 3.2, "periodic")
    assert exact_vmc(model, state).energy == pytest.approx(-0.0477, abs=1e-3)  # one flaw below 0.1
    assert stripes.excess(state) > 2


@pytest.mark.parametrize("case", [(8, 3), (10, 3.2, "periodic")])
def test_a_plain_walk_samples_a_state_on_the_bound_whole(case, monkeypatch):
    monkeypatch.setattr("paperlib.methods.vmc.is_small", lambda _: False)  # as on a large lattice
    model, striped = ladder(*case)
    state = stripes.clipped(striped, list(striped.parameters))
    assert stripes.excess(state) == pytest.approx(1, abs=0.05)
    assert_within(run_vmc(model, state), "energy", exact_vmc(model, state).energy, error_below=1e-3)


def test_neel_order_is_not_taken_for_stripes():
    model, state = ring(12, jastrow={(1, 0): -3.0})
    assert stripes.rewards(state).max() > stripes.SLACK * stripes.LEAST_BOUND
    assert_within(run_vmc(model, state), "energy", exact_vmc(model, state).energy, error_below=1e-2)


def test_an_optimisation_brings_its_start_within_the_bound():
    model, state = ladder(8, 3)
    fit = optimize(model, state, free="jastrow")
    assert_within(fit, "energy", exact_vmc(model, state.with_parameters(fit)).energy, error_below=1e-3)
    assert fit.energy < -0.45


def test_a_spiral_on_weakly_coupled_chains_stops_at_the_bound():
    model = Heisenberg(Lattice.triangular(8, 8), 0.4)
    spiral = Spiral(model.lattice, np.pi / 2)
    fit = optimize(model, spiral, 60, 300)
    assert 0.8 < stripes.excess(spiral.with_parameters(fit)) < 1.03
    assert fit.energy < -0.4605


def test_a_stored_run_of_a_striped_state_opens_and_warns(tmp_path):
    with pytest.MonkeyPatch.context() as earlier:
        earlier.setattr(stripes, "SLACK", np.inf)
        runs = [run_vmc(*ladder(20, 1.5), 500, chains=2, seed=seed, store=tmp_path) for seed in range(2)]
    assert run_vmc(*ladder(20, 1.5), 500, chains=2, store=tmp_path).energy == runs[0].energy
    (path,) = (path for path in tmp_path.glob("*.nc") if load_run(path).energy == runs[1].energy)
    write_dataset(tmp_path / "checked.nc", read_dataset(path).assign(stripe_excess=40))
    with pytest.warns(SimulationWarning, match="weight on stripes"):
        checked = load_run(tmp_path / "checked.nc")
    with pytest.warns(SimulationWarning, match="weight on stripes"):
        combine([runs[0], checked])
