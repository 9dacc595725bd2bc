from dataclasses import dataclass
from pathlib import Path

import pytest
import xarray as xr
from cases import STATES, A

from paperlib import Heisenberg, Lattice, ProjectedBCS, ground_state, inputs_of, load_run, run_vmc
from paperlib.running.provenance import to_json


def record(model, state):
    return xr.Dataset(attrs={"inputs": to_json({"model": model, "state": state})})


@pytest.mark.parametrize("name", STATES)
def test_every_model_and_state_comes_back(name):
    assert inputs_of(record(*STATES[name])) == STATES[name]


def test_from_a_run_and_from_its_file(tmp_path):
    assert inputs_of(run_vmc(*A, 2000, store=tmp_path)) == A
    assert inputs_of(load_run(next(tmp_path.glob("*.nc")))) == A


@pytest.mark.filterwarnings("ignore::paperlib.SimulationWarning")
def test_from_the_first_release():
    paths = [p for p in (Path(__file__).parents[1] / "format1").rglob("*.nc") if "overlap" not in p.name]
    assert paths
    for run in map(load_run, paths):
        model, state = inputs_of(run)
        assert str(model) in run.title
        assert state.lattice == model.lattice


def own_class(sign):
    @dataclass(frozen=True)
    class Mine(ProjectedBCS):
        def terms(self):
            return {
                name: [t._replace(matrix=sign * t.matrix) for t in group]
                for name, group in super().terms().items()
            }

    return Mine


def test_a_class_of_ones_own_must_be_the_same():
    model, kinds = Heisenberg(Lattice.chain(6)), [own_class(1), own_class(-1)]
    states = [kind(model.lattice, {(1, 0): 1.0}, {(1, 0): 2.0}) for kind in kinds]
    for state in states:
        assert inputs_of(record(model, state)) == (model, state)
    for old, new, message in (
        ('"definition": "', '"definition": "0', "has changed"),
        ("Mine", "Gone", "not defined"),
    ):
        with pytest.raises(ValueError, match=message):
            inputs_of(xr.Dataset(attrs={"inputs": record(model, states[0]).inputs.replace(old, new)}))


def test_other_things_are_refused():
    for thing in (ground_state(A[0]), "run.nc"):
        with pytest.raises(ValueError, match="no Monte Carlo run"):
            inputs_of(thing)
