"""Publishing replaces an item's results, and loses no run that is still needed."""

import json

import nbformat
import pytest
import xarray as xr

from paperlib.paper import files
from paperlib.paper.parameters import GENERAL
from paperlib.paper.publish import publish

SEED = GENERAL["seed"]["paper"]


def finish(folder, item, runs, preset="paper", seed=SEED):
    """Leave in `folder` what a notebook would, with files that only say where they come from."""
    for name in ("data/runs", "notebooks"):
        (folder / name).mkdir(parents=True, exist_ok=True)
    parameters = json.dumps({"seed": seed})
    attrs = {"preset": preset, "parameters": parameters, "runs": " ".join(runs), "states": "[]"}
    xr.Dataset(attrs=attrs).to_netcdf(folder / "data" / f"{item}.nc", engine="h5netcdf")
    for run in runs:
        (folder / "data" / "runs" / f"{run}.nc").write_text(folder.name)
    printed = nbformat.v4.new_output("stream", text=folder.name)
    cells = [nbformat.v4.new_code_cell("run()", outputs=[printed])]
    notebook = nbformat.v4.new_notebook(cells=cells, metadata={"authors": [{"name": folder.name}]})
    nbformat.write(notebook, folder / "notebooks" / files.notebooks()[item].name)


def stored_runs(folder):
    return {path.stem: path.read_text() for path in (folder / "data" / "runs").iterdir()}


@pytest.fixture
def checkout(tmp_path):
    folder = tmp_path / "checkout"
    finish(folder, "fig02", ["own", "shared"])
    finish(folder, "fig03", ["shared"])
    (folder / "data" / "runs" / "waiting.nc").write_text("checkout")  # for an item that has not finished
    return folder


def test_only_the_outdated_runs_go(checkout, tmp_path):
    finish(tmp_path / "out", "fig02", ["new"])
    publish(tmp_path / "out", checkout)
    assert stored_runs(checkout) == {"new": "out", "shared": "checkout", "waiting": "checkout"}
    notebooks = (checkout / "notebooks" / files.notebooks()[item].name for item in ("fig02", "fig03"))
    notebooks = [nbformat.read(path, 4) for path in notebooks]
    assert [notebook.cells[0].outputs[0].text for notebook in notebooks] == ["out", "checkout"]
    assert notebooks[0].metadata.authors == [{"name": "checkout"}]


def test_an_edit_during_the_run_survives(checkout, tmp_path, capsys):
    for item in ("fig02", "fig03"):
        finish(tmp_path / "out", item, [f"new-{item}"])
    edited = checkout / "notebooks" / files.notebooks()["fig02"].name
    edited.write_text(mine := edited.read_text().replace("run()", "mine()"))
    publish(tmp_path / "out", checkout)
    assert edited.read_text() == mine
    assert f"{edited.name} was edited" in capsys.readouterr().out
    assert set(stored_runs(checkout)) == {"own", "shared", "waiting", "new-fig03"}


@pytest.mark.parametrize("wrong", [{"preset": "quick"}, {"seed": 7}])
def test_other_settings_are_refused_before_anything_changes(checkout, tmp_path, wrong):
    finish(tmp_path / "out", "fig02", ["new"])
    finish(tmp_path / "out", "fig03", ["other"], **wrong)
    before = stored_runs(checkout)
    with pytest.raises(ValueError, match=r"fig03 .* is not the paper preset with the seed"):
        publish(tmp_path / "out", checkout)
    assert stored_runs(checkout) == before
