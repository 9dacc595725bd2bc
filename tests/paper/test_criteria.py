"""The shared tests of order, on points whose limit is known by construction."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from paperlib import Heisenberg, Lattice, ProjectedBCS, exact_gfmc, exact_vmc, run_gfmc, run_vmc
from paperlib.paper import Study, analysis, criteria, verdicts

SIZES = np.array([10, 14, 18, 30])
BOUND = criteria.MAGNETIC_BOUND


def points(values, error):
    return analysis.pair("order", values, error + 0 * values, ["size"]).assign_coords(size=SIZES)


def order_limit(values, error):
    return criteria.order_limit(points(values, error), "order", BOUND, scatter=0)


@pytest.mark.parametrize(("a", "b", "c"), [(0, 0, 1), (0, 0.05, 0.5), (BOUND, 0, 1), (0.01, 0.1, 0)])
def test_the_allowed_limits_hold_the_true_one(a, b, c):
    rng, true = np.random.default_rng(1), a + b / SIZES + c / SIZES**2
    fits = [order_limit(true + 1e-4 * rng.normal(size=4), 1e-4) for _ in range(200)]
    assert sum(not fit.lowest < a < fit.highest for fit in fits) <= 3
    assert sum(bool(fit.void) for fit in fits) <= 8
    assert max(fit.highest - fit.lowest for fit in fits) < 4e-3


def test_the_error_reaches_towards_the_bound():
    ordered, liquid = (order_limit(a + 1 / SIZES**2, 3e-5) for a in (0.01, 0))
    assert ordered.limit - 3 * ordered.limit_error == pytest.approx(float(ordered.lowest))
    assert liquid.limit + 3 * liquid.limit_error == pytest.approx(float(liquid.highest))
    assert liquid.highest < BOUND < ordered.lowest


def test_a_fit_that_misses_or_ends_below_zero_is_void():
    assert order_limit(0.01 + 1e-3 * np.array([1, -1, 1, -1]), 1e-4).void == criteria.POOR_FIT
    assert order_limit(0.3 / SIZES - 0.008, 1e-5).void == criteria.IMPOSSIBLE
    steep = points(1 / SIZES**2, 3e-4)
    assert criteria.size_limit(steep, "order", (1,), is_positive=True).void == criteria.IMPOSSIBLE
    assert not criteria.size_limit(steep, "order", (1, 2), is_positive=True).void


def test_the_peak_and_its_late_change_meet_exact_sums():
    model = Heisenberg(Lattice.chain(10))
    state = ProjectedBCS(model.lattice, {(1, 0): 1.0}, {(1, 0): 0.5})
    found = criteria.highest_peak(run_vmc(model, state, 100_000, measure="spin", seed=1))
    start = float(exact_vmc(model, state).structure_factor.max()) / 10
    assert abs(found.order - start) < 4 * found.order_error < 0.02 * start

    run = run_gfmc(model, state, 1.0, 300, 400, measure="spin", forward_time=8, seed=1)
    found, end = criteria.highest_peak(run), float(exact_gfmc(model, state, 1.0).structure_factor.max()) / 10
    assert abs(found.order - end) < 4 * found.order_error < 0.05 * end
    change, error = criteria.late_change(run)
    assert change < 4 * error < criteria.CONVERGED


@pytest.mark.parametrize("staggered", [False, True])
def test_the_dimer_peak_of_perfect_pairs_is_the_papers_order_and_a_small_remainder(staggered):
    """Each pair gives Sᶻ Sᶻ = −1/4, and each bond between two pairs ±1/4 at random."""
    lattice, pairing = Lattice.triangular(8, 8), {(0, 1, 0): 1.0}
    state = ProjectedBCS(lattice, pairing={(1, 0): 0.0}, cell="2x1", cell_pairing=pairing)
    run = run_vmc(Heisenberg(lattice, 0.0), state, 4000, measure="dimer", seed=1)
    if staggered:  # every second chain moves by one site
        for name in ("dimer_correlation", "dimer_correlation_blocks"):
            run[name] = run[name] * (-1) ** run.r2
    found = criteria.dimer_peak(run)
    assert abs(found.dimer_order - (9 / 16 + 36 / 32 / 64)) < 4 * found.dimer_order_error < 0.02


def outcomes(**found):
    names = [f"controls.magnetic.{name.replace('_', '.')}" for name in found]
    return pd.DataFrame({"id": [*names, "controls.dimer.no.x"], "verdict": [*found.values(), "differs"]})


@pytest.mark.parametrize(
    ("found", "passed"),
    [
        ({"yes_a": "agrees", "no_b": "agrees"}, True),
        ({"yes_a": "agrees", "no_b": "inconclusive"}, True),
        ({"yes_a": "agrees", "no_b": "differs"}, False),
        ({"yes_a": "inconclusive", "no_b": "agrees"}, False),
        ({}, False),
    ],
)
def test_a_test_must_say_yes_once_and_never_be_wrong(found, passed):
    assert verdicts.passes(outcomes(**found), "magnetic") == passed


def judged(out, name, fit):
    study = Study("mine", {"preset": "paper", "seed": 2, "out": str(out)})
    study.claim_order(name, "order", fit.assign_attrs(question="magnetic", bound=BOUND), present=True)
    study.finish(xr.Dataset())
    return verdicts.from_dataset(xr.load_dataset(out / "data" / "mine.nc", engine="h5netcdf")).iloc[0]


def run_controls(out, chains):
    study = Study("controls", {"preset": "paper", "seed": 2, "out": str(out)})
    study.claim("controls.magnetic.yes.square", "square", 0.03, 1e-3, above=BOUND)
    study.claim("controls.magnetic.no.chains", "chains", chains, 1e-4, below=BOUND)
    study.finish(xr.Dataset())


def test_a_void_fit_and_a_failed_control_decide_nothing(tmp_path):
    sound, void = (
        order_limit(0.01 + 1 / SIZES**2, 1e-4),
        order_limit(0.01 + 1e-3 * (SIZES % 4 - SIZES % 3), 1e-5),
    )
    run_controls(tmp_path, chains=0)
    assert judged(tmp_path, "mine.new", sound).verdict == "agrees"
    doubted = {"void": judged(tmp_path, "mine.new", void)}
    run_controls(tmp_path, chains=0.002)
    doubted["not passed its controls"] = judged(tmp_path, "mine.new", sound)
    for reason, row in doubted.items():
        assert row.verdict == "inconclusive"
        assert reason in row.caveat
