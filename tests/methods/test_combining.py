from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from cases import KNOWN, A, B, assert_within, ring, same_bits

from paperlib import combine, extrapolate, load_run, optimize, run_gfmc, run_vmc, stack

CALLS = {
    "vmc": lambda seed, length=1: run_vmc(*B, 10_000 * length, measure="dimer", seed=seed),
    "fn": lambda seed, length=1: run_gfmc(
        *B,
        1.0,
        100,
        100 * length,
        measure=("dimer", "dynamics"),
        forward_time=5,
        importance="auto",
        seed=seed,
    ),
}


@pytest.mark.parametrize("method", CALLS)
def test_one_run_stays_as_it_is(method):
    run = CALLS[method](1)
    joined = combine([run])
    assert set(joined.variables) == set(run.variables)
    for name in (name for name in run.data_vars if run[name].dtype.kind == "f"):
        np.testing.assert_allclose(joined[name], run[name], rtol=1e-3, atol=1e-6, err_msg=name)


@pytest.mark.parametrize("method", CALLS)
def test_runs_count_by_their_length(method, tmp_path):
    runs = [CALLS[method](seed, length) for seed, length in enumerate((1, 1, 6))]
    joined = combine(runs)
    for name in ("energy", "spin_correlation", "dimer_correlation"):
        mean = (runs[0][name] + runs[1][name] + 6 * runs[2][name]) / 8
        np.testing.assert_allclose(joined[name], mean, atol=1e-6)
    errors = [run.energy_error for run in runs]
    assert joined.energy_error == pytest.approx(np.linalg.norm(np.array(errors) * [1, 1, 6]) / 8, rel=0.3)
    assert_within(joined, "energy", KNOWN[method]["B"], error_below=1.5e-4)
    assert joined.moves == sum(run.moves for run in runs)

    combine(runs[:2]).to_netcdf(tmp_path / "two.nc")
    assert float(combine([load_run(tmp_path / "two.nc"), runs[2]]).energy) == pytest.approx(
        float(joined.energy)
    )


def test_refusals():
    one, two = run_vmc(*B, seed=1), run_vmc(*B, seed=2)
    mistakes = {
        "share seed=1": [one, run_vmc(*B, 20_000, seed=1)],
        "share seed=2": [combine([one, two]), two],
        "differ in model": [one, run_vmc(*A, seed=2)],
        "differ in measure": [one, run_vmc(*B, measure="spin", seed=2)],
        "differ in method": [one, run_gfmc(*B, 1.0, 50, seed=2)],
        "differ in walkers": [run_gfmc(*B, 1.0, walkers, seed=walkers) for walkers in (50, 60)],
        "Item 1 is no whole result": [one, optimize(*B, 20, 200)],
        "needs a list": one,
    }
    for message, runs in mistakes.items():
        with pytest.raises(ValueError, match=message):
            combine(runs)


def test_more_pieces_only_add_files(tmp_path):
    def run(pieces, **options):
        return run_gfmc(*B, "auto", 100, 60, importance="auto", pieces=pieces, seed=1, **options)

    alone = run(1, store=tmp_path)
    before = {path: path.stat().st_mtime_ns for path in tmp_path.glob("gfmc-*.nc")}
    joined, paths = run(3, store=tmp_path), sorted(tmp_path.glob("gfmc-*.nc"))
    assert len(paths) == 3
    assert all(path.stat().st_mtime_ns == written for path, written in before.items())
    assert float(combine(map(load_run, paths)).energy) == pytest.approx(float(joined.energy), abs=1e-12)
    assert joined.energy_error < alone.energy_error
    assert_within(joined, "energy", KNOWN["fne"]["B"], error_below=3e-4)
    with ThreadPoolExecutor(2) as executor:
        assert same_bits(run(3, executor=executor), joined)


def test_runs_with_an_importance_function_stack_across_sizes():
    runs = {size: run_gfmc(*ring(size), walkers=100, time=60, importance="auto") for size in (6, 10)}
    stacked = stack(runs, "size")
    assert stacked.energy.values.tolist() == [float(run.energy) for run in runs.values()]
    assert stacked.importance.notnull().sum(["r1", "r2"]).values.tolist() == [6, 10]


def test_stacked_runs_are_extrapolated_entry_by_entry():
    runs = {size: run_vmc(*ring(size), 3000, measure="spin") for size in (10, 14, 18)}
    stacked = stack(runs, "size")
    assert stacked.energy.values.tolist() == [float(run.energy) for run in runs.values()]
    assert not any(str(name).endswith("_blocks") for name in stacked.data_vars)
    assert stacked.spin_correlation.isel(r2=0).sel(size=10, r1=12).isnull()
    near = stacked.sel(r1=[1, 2])
    fits = extrapolate(1 / near["size"], near.spin_correlation, near.spin_correlation_error, (2,))
    one = near.sel(r1=2, r2=0)
    alone = extrapolate(1 / one["size"], one.spin_correlation, one.spin_correlation_error, (2,))
    assert fits.limit.sel(r1=2, r2=0) == alone.limit
    assert (
        abs(fits.limit.sel(r1=1, r2=0) - (0.25 - np.log(2)) / 3) < 4 * fits.limit_error.sel(r1=1, r2=0) < 0.02
    )
