import pickle
from functools import cache

import numpy as np
import pytest
import xarray as xr
from cases import ring
from matplotlib.figure import Figure

import paperlib
from paperlib import format_estimate, summary

pytestmark = pytest.mark.filterwarnings("ignore::paperlib.SimulationWarning")
RING = ring(10)
CALLS = {
    "vmc": lambda: paperlib.run_vmc(*RING, 2000, measure="dimer"),
    "sr": lambda: paperlib.optimize(*RING, 10, 100),
    "gfmc": lambda: paperlib.run_gfmc(*RING, 1.0, 50, 20, measure=("dimer", "dynamics"), importance="auto"),
    "scan": lambda: paperlib.scan_walkers(*RING, 1.0, (10, 20), 10),
    "lanczos": lambda: paperlib.run_lanczos(*RING, 2000),
    "spectrum": lambda: paperlib.run_spectrum(*RING, [0, 5], 2000),
    "curves": lambda: paperlib.broaden(result("spectrum"), [0, 1], 0.1),
    "combined": lambda: paperlib.combine([result("vmc")]),
    "exact vmc": lambda: paperlib.exact_vmc(*RING),
    "exact gfmc": lambda: paperlib.exact_gfmc(*RING, tau=[1]),
    "ground state": lambda: paperlib.ground_state(RING[0], symmetric=True),
    "levels": lambda: paperlib.ring_levels(10),
    "gap": lambda: paperlib.bcs_gap(RING[1]),
    "waves": lambda: paperlib.spin_waves(1),
    "fit": lambda: paperlib.extrapolate([1, 2, 3], [1, 2, 3.1], [0.1] * 3),
}


@cache
def result(name):
    return CALLS[name]()


@pytest.mark.parametrize("name", CALLS)
def test_every_result_explains_itself(name, tmp_path):
    result(name).to_netcdf(tmp_path / "saved.nc", engine="h5netcdf")
    run = xr.load_dataset(tmp_path / "saved.nc", engine="h5netcdf")
    assert [name for name, one in run.variables.items() if set(one.attrs) != {"long_name", "units"}] == []
    text = summary(run)
    assert "nan" not in text.split()
    assert 1 < len(text.splitlines()) < 16
    if "energy" in run:
        assert format_estimate(run.energy, run.energy_error) in text


@pytest.mark.parametrize("name", CALLS)
def test_every_result_that_is_saved_by_hand_opens(name, tmp_path):
    result(name).to_netcdf(tmp_path / "saved.nc")
    xr.testing.assert_equal(paperlib.load_run(tmp_path / "saved.nc"), result(name))


def test_a_foreign_file_is_refused(tmp_path):
    xr.Dataset({"mine": 1.0}).to_netcdf(tmp_path / "other.nc")
    with pytest.raises(ValueError, match="holds no result of paperlib"):
        paperlib.load_run(tmp_path / "other.nc")


def test_xarrays_plots_are_labelled():
    axes = Figure().subplots()
    result("gfmc").corrected_energy.plot(ax=axes)
    assert (axes.get_xlabel().split()[-1], axes.get_ylabel()) == ("[1/J]", "energy per site [J]")


def test_a_missing_value_comes_with_its_reason():
    assert "none: no weight at this momentum" in summary(result("spectrum"))
    assert "1 no weight at this momentum" in summary(result("gfmc"))
    short = summary(paperlib.run_vmc(*RING, 2))
    assert "no error bar" in short
    assert "too short" in short
    loose = summary(result("sr").assign(parameters_error=result("sr").parameters_error + np.inf))
    assert "(undetermined)" in loose
    assert "larger lattice" in loose


def test_jupyter_gets_a_table():
    text = summary(result("vmc").assign_attrs(title="a < b"))
    assert repr(text) == str(text) == pickle.loads(pickle.dumps(text))
    assert text._repr_html_().count("<tr>") == len(text.splitlines())
    assert "a &lt; b" in text._repr_html_()


@pytest.mark.parametrize("thing", [None, xr.Dataset({"mine": 1.0}), xr.DataArray(1.0)])
def test_other_things_are_refused(thing):
    with pytest.raises(ValueError, match="result"):
        summary(thing)
