"""Couplings in any unit: a power of two changes no digit, and other scales give the exact results."""

import numpy as np
import pytest
from cases import STATES, assert_within
from drawn import rescaled
from sums import summed_poles

import paperlib
from paperlib import Heisenberg, Lattice, ProjectedBCS
from paperlib.analysis.labels import OWN_UNIT
from paperlib.methods.gfmc.analysis import analyse

pytestmark = pytest.mark.filterwarnings("ignore::paperlib.SimulationWarning")
MODEL, STATE = STATES["oblong"]
CALLS = {
    "vmc": lambda model: paperlib.run_vmc(model, STATE, 4000, measure="spin"),
    "sr": lambda model: paperlib.optimize(model, STATE, 16, 200, chains=2),
    "gfmc": lambda model: paperlib.run_gfmc(model, STATE, "auto", 50, measure="dynamics", importance="auto"),
    "lanczos": lambda model: paperlib.run_lanczos(model, STATE, 2000),
    "spectrum": lambda model: paperlib.run_spectrum(model, STATE, [(3, 0)], 2000),
    "difference": lambda model: paperlib.run_difference(
        model, STATE, STATE.with_parameters({"mu": 0.1}), 300
    ),
    "exact gfmc": lambda model: paperlib.exact_gfmc(model, STATE, 1.0),
}
POWERS = {OWN_UNIT: 1, f"{OWN_UNIT}²": 2, f"1/{OWN_UNIT}": -1}


@pytest.mark.parametrize("method", CALLS)
def test_every_variable_scales_as_its_unit_says(method):
    plain = CALLS[method](rescaled(MODEL, 1.0))
    for scale in (2.0**-20, 2.0**7):
        scaled = CALLS[method](rescaled(MODEL, scale))
        assert len(scaled.attrs.get("warnings", "").split()) == len(plain.attrs.get("warnings", "").split())
        for name, variable in plain.variables.items():
            if variable.dtype.kind == "f":
                found = scaled[name] / scale ** POWERS.get(variable.attrs.get("units"), 0)
                np.testing.assert_allclose(found, variable, rtol=1e-3, atol=1e-7, err_msg=name)


def chain(exchange):
    lattice = Lattice.chain(12)
    return Heisenberg(lattice, exchange={(1, 0): exchange}), ProjectedBCS(
        lattice, {(1, 0): 1}, jastrow={(1, 0): -0.5}
    )


def test_forward_walking_with_a_tiny_coupling():
    assert_within(
        paperlib.run_gfmc(*chain(4e-4), 1.0, measure="spin"),
        "structure_factor",
        0.9829,
        error_below=0.02,
        n1=6,
    )


def test_a_lanczos_step_with_a_tiny_coupling():
    run = paperlib.run_lanczos(*chain(1e-4))
    assert abs(run.energy / 1e-4 + 0.4465) < 4 * run.energy_error / 1e-4 + 5e-5 < 2e-3


def test_a_pole_with_a_large_coupling():
    exact = summed_poles(*chain(100), (6, 0))[0][0]
    assert exact == pytest.approx(18.6, abs=0.5)
    assert_within(paperlib.run_spectrum(*chain(100), [6]), "excitation_energy", exact, error_below=2)


def test_couplings_of_order_one_keep_the_unit_one():
    assert [chain(j)[0].unit for j in (0.374, 0.8, 1, 3, 100, -100)] == [0.5, 1, 1, 1, 128, 128]
    assert Heisenberg(MODEL.lattice, 50).unit == 1


def test_a_run_stored_with_unscaled_times_warns():
    raw = paperlib.run_gfmc(*chain(1.0), 1.0, 50, 100)
    old = raw.assign_attrs(inputs=raw.inputs.replace('"exchange": {"1,0": 1.0}', '"exchange": {"1,0": 4e-4}'))
    assert "its times are too short" in analyse(old).warnings
