import errno
import json
import logging
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from cases import B, gapped, ring, same_bits

from paperlib import (
    SimulationWarning,
    exact_vmc,
    load_run,
    optimize,
    run_difference,
    run_gfmc,
    run_spectrum,
    run_vmc,
)
from paperlib.running import loop as running
from paperlib.running.store import write_dataset

TESTS = Path(__file__).parents[1]
CALLS = {
    "vmc": lambda length=1, **options: run_vmc(*B, 20_001 * length, measure="dimer", seed=1, **options),
    "sr": lambda length=1, **options: optimize(*B, 30 * length, 400, chains=2, seed=1, **options),
    "gfmc": lambda length=1, **options: run_gfmc(
        *B, 1.0, 60, 70 * length, measure=("dimer", "dynamics"), forward_time=3, seed=1, **options
    ),
}
pytestmark = pytest.mark.filterwarnings("ignore:.*too short")


@pytest.fixture
def segments(monkeypatch):
    """Where each piece of work started."""
    starts, work = [], running._work
    monkeypatch.setattr(
        running, "_work", lambda method, part, *rest: starts.append(part.done) or work(method, part, *rest)
    )
    return starts


@pytest.mark.parametrize("method", CALLS)
def test_a_finished_run_is_loaded_whole(method, tmp_path, segments, caplog):
    caplog.set_level(logging.INFO, "paperlib")
    first = CALLS[method](store=tmp_path)
    segments.clear()
    assert same_bits(CALLS[method](store=str(tmp_path)), first)
    assert not segments
    (path,) = tmp_path.glob("*.nc")
    assert same_bits(load_run(path), first)
    assert json.loads(first.inputs)["seed"] == 1
    assert {"versions", "commit", "cpu_time", "format_version"} <= set(
        xr.load_dataset(path, engine="h5netcdf").attrs
    )


def test_nothing_touches_the_disk_without_a_store(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    CALLS["vmc"]()
    assert not list(tmp_path.iterdir())


def test_any_other_input_is_another_run(tmp_path):
    model, state = B
    changes = [
        {},
        {"seed": 1},
        {"sweeps": 600},
        {"warmup": 7},
        {"measure": "spin"},
        {"state": state.with_parameters({"mu": 0.24})},
    ]
    for change in changes:
        run_vmc(**{"model": model, "state": state, "sweeps": 500} | change, store=tmp_path)
    run_vmc(model, state, 500.0, workers=1, store=tmp_path)  # no other input
    assert len(list(tmp_path.glob("*.nc"))) == len(changes)


@pytest.mark.parametrize("method", CALLS)
def test_a_longer_run_extends_a_shorter_one(method, tmp_path, segments):
    unbroken = [CALLS[method](length) for length in (2, 3)]
    CALLS[method](1, store=tmp_path)
    segments.clear()
    assert same_bits(CALLS[method](3, store=tmp_path), unbroken[1])
    assert min(segments) > 0
    assert same_bits(CALLS[method](2, store=tmp_path), unbroken[0])


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.parametrize(("method", "length"), [("vmc", 25), ("sr", 25), ("gfmc", 15)])
def test_an_interrupted_run_resumes_to_the_same_bits(method, length, stop, tmp_path, segments):
    unbroken = CALLS[method](length)
    script = f"""
import itertools, signal
from paperlib.running import store as checkpoint
from running import test_store
signal.signal(signal.SIGINT, signal.default_int_handler)
test_store.running.CHECKPOINT_SECONDS = test_store.running.TASK_SECONDS = 0
save, saves = checkpoint.Checkpoint.save, itertools.count()

def save_and_stop(self, parts):
    save(self, parts)
    if parts and next(saves) == 2:  # from outside, the signal could come too late, or be lost in a finaliser
        signal.raise_signal({int(stop)})

checkpoint.Checkpoint.save = save_and_stop
test_store.CALLS[{method!r}]({length}, store={str(tmp_path)!r})"""
    process = subprocess.run([sys.executable, "-c", script], cwd=TESTS)
    assert process.returncode == -stop
    assert not list(tmp_path.glob("*.nc"))
    segments.clear()
    assert same_bits(CALLS[method](length, store=tmp_path), unbroken)
    assert segments[0] > 0 or segments.count(0) < 8


@pytest.mark.parametrize("pattern", ["*.nc", "checkpoints/*.npz"])
@pytest.mark.parametrize("kept", [0, 0.6])
def test_a_truncated_file_is_recomputed(pattern, kept, tmp_path):
    first = CALLS["vmc"](store=tmp_path)
    (path,) = tmp_path.glob(pattern)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    if "npz" in pattern:
        next(tmp_path.glob("*.nc")).unlink()
    with pytest.warns(SimulationWarning, match="damaged"):
        assert same_bits(CALLS["vmc"](store=tmp_path), first)
    assert same_bits(CALLS["vmc"](store=tmp_path), first)


def test_a_full_disk_loses_neither_old_runs_nor_the_new_result(tmp_path, monkeypatch):
    CALLS["vmc"](store=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}

    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    with pytest.warns(SimulationWarning, match="No space left"):
        assert same_bits(CALLS["vmc"](2, store=tmp_path), CALLS["vmc"](2))
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before


@pytest.mark.slow
def test_two_processes_share_a_store(tmp_path):
    call = partial(run_vmc, *gapped(6), 60_000, workers=1, store=tmp_path)
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        one, other = (future.result() for future in [pool.submit(call), pool.submit(call)])
    (path,) = tmp_path.glob("*.nc")
    assert same_bits(one, other)
    assert same_bits(one, load_run(path))
    assert not list(tmp_path.rglob(".*.tmp"))


def test_later_folders_are_only_read(tmp_path):
    CALLS["vmc"](store=tmp_path / "old")
    CALLS["vmc"](store=[tmp_path / "new", tmp_path / "old"])
    CALLS["sr"](store=[tmp_path / "new", tmp_path / "old"])
    assert [[path.name[:2] for path in (tmp_path / name).glob("*.nc")] for name in ("old", "new")] == [
        ["vm"],
        ["sr"],
    ]


def test_a_newer_format_is_refused_and_kept(tmp_path):
    CALLS["vmc"](store=tmp_path)
    (path,) = tmp_path.glob("*.nc")
    write_dataset(path, xr.load_dataset(path, engine="h5netcdf").assign_attrs(format_version=99))
    with pytest.raises(ValueError, match="Upgrade paperlib"):
        CALLS["vmc"](store=tmp_path)
    assert path.is_file()


@pytest.mark.parametrize("method", CALLS)
def test_format_version_1_still_opens_and_resumes(method, tmp_path, segments):
    """Never regenerate `format1/`: it stands for the stores that users already have."""
    old = CALLS[method](store=[tmp_path, TESTS / "format1"])
    assert not segments
    assert old.format_version == 1
    expected = json.loads((TESTS / "format1" / "expected.json").read_text())[method]
    assert set(expected) <= set(old.data_vars)
    for name, total in expected.items():
        assert float(abs(old[name]).sum()) == pytest.approx(total, rel=1e-4, abs=1e-6), name

    (tmp_path / "checkpoints").mkdir()
    for path in (TESTS / "format1" / "checkpoints").iterdir():
        (tmp_path / "checkpoints" / path.name).write_bytes(path.read_bytes())
    longer = CALLS[method](2, store=tmp_path)
    assert min(segments) > 0
    if method == "sr":  # Newton's method goes on downhill from where that descent stopped
        np.testing.assert_array_equal(longer.history[: old.sizes["iteration"]], old.history)
        assert (
            abs(longer.energy - exact_vmc(B[0], B[1].with_parameters(longer)).energy)
            < 5 * longer.energy_error
        )
        assert longer.energy < old.energy + 5 * old.energy_error
    else:
        assert abs(longer.energy - old.energy) < 5 * old.energy_error + 5 * longer.energy_error


def test_an_old_checkpoint_gives_its_number_of_bins_to_the_sums_that_it_lacks(tmp_path):
    """The 420 branchings fill 27 of its 48 bins, and would fill 53 of today's 64."""
    shutil.copytree(TESTS / "format1" / "checkpoints", tmp_path / "checkpoints")
    assert CALLS["gfmc"](1.5, store=tmp_path).sizes["long_block"] == 27


@pytest.mark.parametrize("method", CALLS)
def test_a_result_saved_by_hand_opens(method, tmp_path):
    result = CALLS[method]()
    result.to_netcdf(tmp_path / "mine.nc")
    assert same_bits(load_run(tmp_path / "mine.nc"), result)


def test_a_resumed_run_says_so(tmp_path, caplog):
    caplog.set_level(logging.INFO, "paperlib")
    CALLS["gfmc"](store=tmp_path)
    assert "resuming" not in caplog.text
    CALLS["gfmc"](2, store=tmp_path)
    assert "resuming  FN, 4×4" in caplog.text


@pytest.mark.parametrize(("method", "version"), [("vmc", 3), ("sr", 3), ("gfmc", 4)])
def test_an_older_result_in_ones_own_store_is_replaced_if_it_may_be_wrong(method, version, tmp_path):
    shutil.copytree(TESTS / "format1", tmp_path, dirs_exist_ok=True)
    assert json.loads(CALLS[method](store=tmp_path).inputs)["method_version"] == version
    assert all(
        (tmp_path / path.name).read_bytes() == path.read_bytes() for path in (TESTS / "format1").glob("*.nc")
    )


def test_an_older_result_with_overfitted_controls_falls_back_to_the_plain_energy(tmp_path):
    (path,) = (TESTS / "format1").glob("vmc-*.nc")
    raw = xr.load_dataset(path, engine="h5netcdf")
    write_dataset(tmp_path / path.name, raw.assign(energy_blocks=1e-3 * raw.energy_blocks - 0.5))
    loaded = load_run(tmp_path / path.name)
    assert loaded.energy == loaded.plain_energy


def test_of_two_callers_that_share_locks_one_computes(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("PAPERLIB_LOCKS", str(tmp_path))
    with caplog.at_level("INFO", "paperlib"), ThreadPoolExecutor(2) as threads:
        one, other = threads.map(lambda _: run_vmc(*ring(10), 200_000, store=tmp_path / "runs"), range(2))
    assert same_bits(one, other)
    assert sum(message.startswith("computing") for message in caplog.messages) == 1


@pytest.mark.filterwarnings("ignore::paperlib.SimulationWarning")
@pytest.mark.parametrize(
    ("method", "version", "call"),
    [
        (
            "gfmc.population.Projector",
            2,
            lambda case, store: run_gfmc(*case, 1.0, 20, 5, measure="spin", store=store),
        ),
        (
            "spectrum.PairSampler",
            1,
            lambda case, store: run_spectrum(*case, [1], 100, store=store),
        ),
        (
            "difference.Comparer",
            1,
            lambda case, store: run_difference(*case, case[1], 20, store=store),
        ),
    ],
)
def test_a_run_of_an_earlier_version_is_repeated_if_it_is_small(method, version, call, tmp_path, monkeypatch):
    with monkeypatch.context() as earlier:
        fixed = property(lambda _: version, lambda *_: None)
        earlier.setattr(f"paperlib.methods.{method}.version", fixed, raising=False)
        for length in (10, 26):
            call(ring(length), tmp_path)
    found = [json.loads(call(ring(length), tmp_path).inputs)["method_version"] for length in (10, 26)]
    assert found == [json.loads(call(ring(10), None).inputs)["method_version"], version]
    assert found[0] > version
    assert len(list(tmp_path.glob("*.nc"))) == 3
