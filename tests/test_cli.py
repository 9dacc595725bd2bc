import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import nbformat
import pandas as pd
import psutil
import pytest
from distributed import LocalCluster

import paperlib
from paperlib.cli import main
from paperlib.paper import batch, files
from paperlib.paper.publish import with_outputs


def test_list_shows_every_item_with_its_times(capsys):
    assert main(["list"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].split()[-3:] == ["smoke", "quick", "paper"]
    assert [line.split()[0] for line in lines[1:-2]] == list(files.notebooks())
    assert set(pd.read_csv(files.ROOT / "paperlib/paper/costs.csv", dtype=str).item) == set(files.notebooks())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["reproduce", "tabel1"], "Did you mean 'table1'"),
        (["reproduce", "fig02_sr_convergance"], "Did you mean 'fig02_sr_convergence'"),
        (["reproduce", "--preset", "qick"], "Did you mean 'quick'"),
        (["reproduce", "--workers", "0"], "workers=0"),
        (["reproduce", "--seed", "-1"], "seed=-1"),
        (["reproduce", "--out", str(files.ROOT)], "would overwrite"),
        (["report"], "holds no results"),
    ],
)
def test_mistakes(arguments, message, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(arguments) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_failing_notebook_does_not_stop_the_others(tmp_path, monkeypatch, capsys):
    broken = nbformat.read(files.notebooks()["fig01"], 4)
    broken.cells.append(nbformat.v4.new_code_cell("1 / 0"))
    nbformat.write(broken, tmp_path / "fig01_broken.ipynb")
    notebooks = {"fig01": tmp_path / "fig01_broken.ipynb", "fig24": files.notebooks()["fig24"]}
    monkeypatch.setattr(files, "notebooks", lambda: notebooks)
    assert main(["reproduce", "--preset", "smoke", "--out", str(tmp_path / "a folder")]) == 1
    assert "fig01 failed: ZeroDivisionError" in capsys.readouterr().err
    for name in (
        "report.html",
        "figures/fig24.pdf",
        "figures/fig24.png",
        "data/fig24.nc",
        "data/verdicts.csv",
    ):
        assert (tmp_path / "a folder" / name).is_file()
    executed = nbformat.read(tmp_path / "a folder" / "notebooks" / notebooks["fig24"].name, 4)
    assert str(tmp_path) not in nbformat.writes(with_outputs(nbformat.read(notebooks["fig24"], 4), executed))


def test_a_killed_notebook_fails_alone(tmp_path, monkeypatch, capsys):
    popen, killed = subprocess.Popen, [sys.executable, "-c", "import os; os.kill(os.getpid(), 9)"]
    monkeypatch.setattr(subprocess, "Popen", lambda _, **options: popen(killed, **options))
    assert main(["reproduce", "fig01", "fig24", "--out", str(tmp_path)]) == 1
    errors = capsys.readouterr().err
    assert all(f"{item} failed: papermill was killed by signal 9" in errors for item in ("fig01", "fig24"))


@pytest.mark.slow
def test_reproduce_on_a_dask_scheduler(tmp_path):
    with LocalCluster(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None) as cluster:
        arguments = ["--preset", "smoke", "--out", str(tmp_path), "--scheduler", cluster.scheduler_address]
        assert main(["reproduce", "fig05", *arguments]) == 0
        assert cluster.scheduler.n_tasks > 0


@pytest.mark.slow
def test_a_seed_reaches_the_runs(tmp_path):
    assert main(["reproduce", "fig02", "--preset", "smoke", "--seed", "7", "--out", str(tmp_path)]) == 0
    runs = map(paperlib.load_run, tmp_path.glob("data/runs/*.nc"))
    assert {json.loads(run.attrs["inputs"])["seed"] for run in runs} == {7}


def papermill(item, tmp_path, *parameters):
    command = [sys.executable, "-m", "papermill", files.notebooks()[item], tmp_path / "out.ipynb"]
    command += ["-p", "preset", "smoke", "-p", "out", tmp_path, *parameters]
    return subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)


@pytest.mark.slow
def test_bare_papermill_refuses_a_misspelt_parameter(tmp_path):
    result = papermill("fig10", tmp_path, "-p", "jprime", "0.4")
    assert result.returncode
    assert "Did you mean 'j_prime'" in result.stderr


@pytest.mark.slow
def test_bare_papermill_overlays_the_users_points(tmp_path):
    (tmp_path / "mine.csv").write_text("kx;ky;Energy\n1,5;0;0,9\n3,14;2;0,3\n1;1;1\n", encoding="utf-16")
    result = papermill(
        "fig10", tmp_path, "-p", "points_file", "mine.csv", "-p", "sizes", "[6]", "-p", "j_prime", "0.4"
    )
    assert not result.returncode, result.stderr
    assert "2 of your 3 points" in (tmp_path / "out.ipynb").read_text(encoding="utf-8")
    assert set(pd.read_csv(tmp_path / "data" / "verdicts.csv").verdict) == {"inconclusive"}


@pytest.mark.slow
def test_table_one_at_a_coupling_that_the_paper_lacks(tmp_path):
    result = papermill("table1", tmp_path, "-p", "couplings", "[0.45]")
    assert not result.returncode, result.stderr
    cells = nbformat.read(tmp_path / "out.ipynb", 4).cells
    text = " ".join(
        " ".join(out.get("text", "") for cell in cells for out in cell.get("outputs", ())).split()
    )
    assert "Undetermined at J' = 0.45" in text
    assert "choose a larger lattice" in text
    assert "our energy − the paper's" not in text
    assert "paper" not in set(pd.read_csv(tmp_path / "data" / "tables" / "table1.csv").source)


def test_an_installed_package_says_that_it_lacks_the_stored_runs(tmp_path, monkeypatch, capsys):
    clone, said_first = files.COMMITTED_RUNS, []
    monkeypatch.setattr(files, "COMMITTED_RUNS", tmp_path / "bundled")
    monkeypatch.setattr(batch, "run_notebooks", lambda *_: said_first.append(capsys.readouterr().err) or {})
    arguments = ["reproduce", "fig02", "--preset", "paper", "--out", str(tmp_path)]
    assert main(arguments) == 0
    monkeypatch.setenv("PAPERLIB_RUNS", str(clone))
    assert main(arguments) == 0
    assert ["23 core-hours" in said and "PAPERLIB_RUNS" in said for said in said_first] == [True, False]
    assert files.committed_runs() == clone.resolve()
    monkeypatch.setenv("PAPERLIB_RUNS", str(tmp_path))
    assert main(arguments) == 2
    assert "holds no runs" in capsys.readouterr().err


def test_names_as_people_type_them(capsys):
    assert [files.find_item(name) for name in ("fig2", "Figure24", "table01")] == ["fig02", "fig24", "table1"]
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out.startswith("paperlib 0.")


@pytest.mark.slow
def test_a_narrow_encoding_and_braces_in_the_folder(tmp_path):
    command = [
        sys.executable,
        "-c",
        "import sys, paperlib.cli as c; sys.exit(c.main())",
        "reproduce",
        "table3",
    ]
    command += ["--preset", "smoke", "--out", tmp_path / "a{b}"]
    result = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert not result.returncode, result.stderr
    assert "Δ(1,0)".encode() in result.stdout


@pytest.mark.parametrize("content", ["[]", '{"cells": 1, "nbformat": 4}', "\0", "a clone's"])
def test_a_notebook_that_we_did_not_write_is_not_overwritten(content, tmp_path, capsys):
    theirs = tmp_path / "notebooks" / files.notebooks()["fig01"].name
    theirs.parent.mkdir()
    shutil.copy(files.notebooks()["fig01"], theirs) if content == "a clone's" else theirs.write_text(content)
    before = theirs.read_bytes()
    assert main(["reproduce", "fig24", "fig01", "--out", str(tmp_path)]) == 2
    assert f"would overwrite {theirs}" in capsys.readouterr().err
    assert (list(tmp_path.rglob("*.*")), theirs.read_bytes()) == ([theirs], before)


def with_a_cell(path, code, place):
    notebook = nbformat.read(path, 4)
    notebook.cells.insert(place, nbformat.v4.new_code_cell(code))
    nbformat.write(notebook, path)


@pytest.mark.slow
def test_a_rerun_loses_neither_a_good_result_nor_an_edit(tmp_path, monkeypatch, capsys):
    source, out = Path(shutil.copy(files.notebooks()["fig01"], tmp_path)), tmp_path / "out"
    monkeypatch.setattr(files, "notebooks", lambda: {"fig01": source})
    arguments = ["reproduce", "--preset", "smoke", "--out", str(out)]
    assert main(arguments) == 0
    before = {path: path.read_bytes() for path in out.rglob("*.*")}
    with_a_cell(source, "study.figure(figures.panels()[0]); 1 / 0", -1)
    assert main(arguments) == 1
    assert "shows its earlier result" in capsys.readouterr().err
    assert {path: path.read_bytes() for path in before} == before

    with_a_cell(out / "notebooks" / source.name, "mine = 1", 0)
    assert main(arguments) == 2
    assert "may hold your work" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGTERM])
def test_the_kernels_end_with_the_command(stop, tmp_path):
    code = "import sys, paperlib.cli as c; sys.exit(c.main())"
    arguments = ["reproduce", "table1", "--preset", "paper", "--fresh", "--workers", "1", "--out", tmp_path]
    with psutil.Popen([sys.executable, "-c", code, *arguments]) as command:
        while command.poll() is None and not (tmp_path / "data" / "runs").exists():
            time.sleep(0.1)
        children = command.children(recursive=True)
        command.send_signal(stop)
    assert len(children) >= 2
    assert all(child.status() == psutil.STATUS_ZOMBIE for child in psutil.wait_procs(children, 5)[1])
