"""Runs that are given an error, and choose their own length."""

import io
import json
import logging
import re

import pytest
from cases import A, assert_within, chains, ring, same_bits
from distributed import Client
from tqdm import tqdm

import paperlib
from paperlib import Heisenberg, Lattice, SimulationWarning, run_gfmc, run_vmc
from paperlib.analysis.doubts import WARNINGS
from paperlib.paper.families import starting_state
from paperlib.running import loop
from paperlib.walk.limits import seconds_per_exchange

OTHER = A[1].with_parameters({"pairing(0,1)": 0.4})
# The call, its main estimate, and an error that takes a few rungs.
CALLS = {
    "vmc": (lambda **options: run_vmc(*A, **options), "energy", 1e-5),
    "gfmc": (lambda **options: run_gfmc(*A, **options), "energy", 3e-5),
    "lanczos": (lambda **options: paperlib.run_lanczos(*A, **options), "energy", 1e-5),
    "difference": (
        lambda **options: paperlib.run_difference(*A, OTHER, **options),
        "energy_difference",
        6e-5,
    ),
    "spectrum": (
        lambda **options: paperlib.run_spectrum(*ring(10), [3], **options),
        "excitation_energy",
        3e-4,
    ),
}


def inputs(run):
    return json.loads(run.inputs)


def liquid(size, j_prime=0.8):
    model = Heisenberg(Lattice.triangular(size, size), j_prime)
    return model, starting_state("gapped", model)


@pytest.mark.parametrize("method", CALLS)
def test_a_smaller_error_extends_the_stored_run_to_the_same_bits(method, tmp_path, caplog):
    call, name, error = CALLS[method]
    fresh = call(error=error, workers=1)
    assert error / 4 < fresh[f"{name}_error"].max() <= error
    rough = call(error=3 * error, store=tmp_path)
    assert rough.moves < fresh.moves
    with caplog.at_level(logging.INFO, "paperlib"):
        assert same_bits(call(error=error, store=tmp_path, workers=2), fresh)
        assert "resuming" in caplog.text
        caplog.clear()
        assert same_bits(call(error=error, store=tmp_path), fresh)
        assert "computing" not in caplog.text


def test_the_result_is_the_run_of_the_length_that_it_reached():
    run = run_vmc(*A, error=5e-5)
    assert same_bits(run, run_vmc(*A, inputs(run)["sweeps"]))
    assert_within(run, "energy", -0.50064015, error_below=5e-5)


@pytest.mark.parametrize("method", ["vmc", "gfmc"])
def test_an_interrupted_run_resumes_to_the_same_bits(method, tmp_path, monkeypatch):
    call, _, error = CALLS[method]
    work = loop._work

    def interrupted(method, part, *rest):
        if part.done >= 2 * method.segment:
            raise KeyboardInterrupt
        return work(method, part, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(loop, "_work", interrupted)
        with pytest.raises(KeyboardInterrupt):
            call(error=error, store=tmp_path, workers=1)
    assert same_bits(call(error=error, store=tmp_path), call(error=error))


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_bits():
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as executor:
        for call, _, error in (CALLS["vmc"], CALLS["gfmc"]):
            assert same_bits(call(error=error, executor=executor), call(error=error))


def test_an_arrays_largest_error_is_met():
    run = run_gfmc(*A, measure="spin", error={"structure_factor": 2e-3})
    assert 5e-4 < run.structure_factor_error.max() <= 2e-3
    assert_within(
        run, "structure_factor", paperlib.exact_gfmc(*A).structure_factor.values, error_below=2e-3, sigmas=5
    )


def test_the_default_error_follows_the_unit_of_the_couplings():
    model = Heisenberg(A[0].lattice, exchange={(1, 0): 1e-3, (0, 1): 5e-4, (-1, 1): 5e-4})
    assert 1e-8 < run_vmc(model, A[1]).energy_error < 1e-4 * model.unit


def test_a_target_far_beyond_the_budget_is_refused_with_its_cost():
    with pytest.raises(ValueError, match=r"would take about .* years of CPU time, and its budget is 8.0 h"):
        run_vmc(*A, error=1e-10)
    with pytest.raises(ValueError, match=r"would take about .* and its budget is 4 s"):
        run_gfmc(*liquid(30), budget=0.001)


def test_a_target_beyond_the_memory_is_refused():
    with pytest.raises(ValueError, match="GB of memory"):
        paperlib.run_difference(*A, OTHER, error=1e-9)


def test_a_run_that_uses_up_its_budget_returns_what_it_has(tmp_path):
    enough = run_vmc(*A, error=5e-6)
    work = float(enough.moves) * seconds_per_exchange(A[1]) / 3600
    with pytest.warns(SimulationWarning, match=r"used up its budget.*\[error missed\]"):
        short = run_vmc(*A, error=0.95 * float(enough.energy_error), budget=1.01 * work, store=tmp_path)
    assert same_bits(short, enough)
    assert run_vmc(*A, error=0.95 * float(enough.energy_error), store=tmp_path).moves > short.moves


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"error": 1e-4, "sweeps": 100}, "Give either"),
        ({"error": 0}, "must be positive"),
        ({"error": {"enrgy": 1e-4}}, "Did you mean 'energy'"),
        ({"error": {"structure_factor": 0.1}}, "Choose from: energy"),
        ({"budget": -1}, "must be positive"),
        ({"sweeps": 10**9, "budget": 0.01}, "Shorten the run"),
    ],
)
def test_bad_goals_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        run_vmc(*A, **options)


def test_gfmc_steers_a_larger_lattice_and_keeps_what_the_user_gives():
    assert inputs(run_gfmc(*liquid(6), error=1e-3))["importance"] == "auto"
    given = inputs(
        run_gfmc(*liquid(6), walkers=90, importance=None, measure="spin", forward_time=2, error=1e-3)
    )
    assert (given["walkers"], given["forward"], given.get("importance")) == (90, 8, None)


def test_gfmc_takes_more_walkers_where_the_weights_spread(monkeypatch):
    monkeypatch.setattr(paperlib.methods.gfmc.run, "first_walkers", lambda _: 4)
    run = run_gfmc(*liquid(6), error=1e-3)
    assert inputs(run)["walkers"] >= 32
    assert run.weight_efficiency > 0.7


def test_gfmc_walks_further_forward_where_a_mode_is_slow():
    case = chains(3, 4, 1.7, 0.6, 0, j_prime=0.1)
    run, exact = (
        run_gfmc(*case, measure="spin", error=1e-3),
        paperlib.exact_gfmc(*case).spin_correlation.values,
    )
    assert run.forward_time[-1] > 8
    assert_within(run, "spin_correlation", exact, error_below=0.01, sigmas=5)


def test_gfmc_walks_forward_until_the_spinons_of_a_standing_wave_have_diffused():
    """H_eff has a gap of 0.02 J here, and a forward time of 8/J leaves S(q) off by 0.016."""
    lattice = Lattice.chain(11)
    pairing = {(1, 0): 2.117, (2, 0): 0.0135}
    case = Heisenberg(lattice), paperlib.SpinonState(lattice, {(1, 0): 1.0}, pairing, momentum=4, spinons=3)
    run, exact = run_gfmc(*case, measure="spin", error=3e-3), paperlib.exact_gfmc(*case)
    assert_within(run, "structure_factor", exact.structure_factor.values, error_below=0.03)


def test_the_errors_of_correlations_rest_on_enough_blocks_however_loose_the_goal():
    run = run_gfmc(*A, measure="spin", error=0.1)
    assert inputs(run)["time"] >= 200
    assert run.sizes["long_block"] >= 50


def test_there_are_twelve_kinds_of_warning_at_most():
    assert len(WARNINGS) <= 12


def test_the_progress_bar_shows_the_error_and_the_time_left(monkeypatch):
    shown = io.StringIO()
    options = {"file": shown, "delay": 0, "disable": False, "mininterval": 0}
    monkeypatch.setattr(loop, "tqdm", lambda **given: tqdm(**given | options))
    run_vmc(*A, error=1e-5)
    assert re.search(r"\d\d:\d\d<\d\d:\d\d, energy_error \d", shown.getvalue())


def test_a_warning_of_the_run_that_finds_k_is_raised(monkeypatch):
    monkeypatch.setattr("paperlib.methods.vmc.FEWEST_SAMPLES", 10**6)
    with pytest.warns(SimulationWarning, match="VMC.*too short"):
        run_gfmc(*A, "auto", error=1e-3)
