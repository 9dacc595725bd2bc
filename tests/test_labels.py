"""A result says what it is, and in which unit."""

import json

import matplotlib.pyplot as plt
import numpy as np
import pytest
from cases import FOUR, ring

import paperlib
from paperlib import Heisenberg, Lattice, ProjectedBCS, Spiral, ground_state, magnetisation, plot, run_gfmc

pytestmark = pytest.mark.filterwarnings("ignore::paperlib.SimulationWarning")
STATE = ring(10)[1]
CALLS = {
    "vmc": lambda model: paperlib.run_vmc(model, STATE, 400),
    "gfmc": lambda model: run_gfmc(model, STATE, walkers=20, measure="dynamics"),
    "scan": lambda model: paperlib.scan_walkers(model, STATE, walkers=(10, 20)),
    "sr": lambda model: paperlib.optimize(model, STATE, 4, 50),
    "lanczos": lambda model: paperlib.run_lanczos(model, STATE, 400),
    "difference": lambda model: paperlib.run_difference(model, STATE, STATE, 40),
    "spectrum": lambda model: paperlib.run_spectrum(model, STATE, [1, 2], 400),
    "broadened": lambda model: paperlib.broaden(CALLS["spectrum"](model), [0, 1], 0.1),
    "curve": lambda model: magnetisation([ground_state(model, sz=sz) for sz in range(6)]),
    "exact": ground_state,
    "exact vmc": lambda model: paperlib.exact_vmc(model, STATE),
    "exact gfmc": lambda model: paperlib.exact_gfmc(model, STATE),
}


@pytest.mark.parametrize("name", CALLS)
def test_only_a_model_with_j_has_j_as_its_unit(name):
    for exchange in ({}, {(1, 0): 0.374}):
        result = CALLS[name](Heisenberg(STATE.lattice, exchange=exchange))
        units = [variable.attrs.get("units", "") for variable in result.variables.values()]
        assert any("J" in unit for unit in units) == (not exchange)
        labels = [axes.get_xlabel() + axes.get_ylabel() for axes in plot(result).figure.axes]
        plt.close()
        assert any("J" in label for label in labels) == (not exchange and "exact" not in name)


def test_a_field_comes_in_the_unit_of_the_couplings():
    field = CALLS["curve"](Heisenberg(STATE.lattice, exchange={(1, 0): 0.374})).field[-1]
    assert (float(field), field.units) == (pytest.approx(0.748), "(unit of exchange)")


def test_the_decay_of_gfmc_is_called_a_level_of_h_eff():
    model, state = Heisenberg(FOUR, 1.0, j2=0.125), ProjectedBCS(FOUR, {(1, 0): 1, (0, 1): 1}, cell="2x1")
    run = run_gfmc(model, state, walkers=50, time=20, measure="dynamics")
    assert "H_eff" in run.excitation_energy.long_name
    assert "excitation energies of H_eff" in paperlib.summary(run)
    assert "eff" in plot(run).get_ylabel()
    assert "H_eff" not in CALLS["spectrum"](Heisenberg(STATE.lattice)).excitation_energy.long_name


@pytest.mark.parametrize("dm", [{(0, 1): -0.0535, (-1, 1): 0.0535}, {}])
def test_dynamics_that_cannot_tell_k_from_minus_k_is_refused(dm):
    with pytest.raises(ValueError, match=r"E\(k\) and E\(−k\) can differ"):
        run_gfmc(Heisenberg(FOUR, 0.342, dm=dm), Spiral(FOUR, np.pi / 2, sz=7, zeeman=2), measure="dynamics")


@pytest.mark.parametrize("j_prime", [1, 1.1])
def test_the_docstring_has_the_default_correction_time(j_prime):
    model = Heisenberg(Lattice.triangular(4, 2), j_prime)
    inputs = json.loads(run_gfmc(model, Spiral(model.lattice, np.pi), walkers=2, time=1).inputs)
    assert f"{inputs['correction'] * inputs['interval']:g} at J' = {j_prime}" in run_gfmc.__doc__
