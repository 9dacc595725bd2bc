import numpy as np
import pytest
from cases import A, chains, ring, same_bits

from paperlib import exact_vmc, load_run, optimize
from paperlib.methods.sr import analyse, lowest_of

pytestmark = pytest.mark.filterwarnings("ignore::paperlib.SimulationWarning")


def test_the_lowest_start_wins_and_disagreement_warns():
    """A Jastrow term held far from its optimum stands for a local minimum."""
    fits = [optimize(*ring(10, jastrow={(1, 0): v}), 16, 500, free="pairing") for v in (-1.5, 0)]
    both = analyse(lowest_of(fits))
    assert "1 of 2 starts ended higher" in both.warnings
    assert both.energy == both.final_energy[1] == fits[1].energy


@pytest.mark.slow
def test_several_starts_find_the_minimum_that_one_can_miss():
    model, start = chains(4, 4, 1.5, 0.2, 0.5, j_prime=0.5)
    fit = optimize(model, start, 100, 200, starts=8, chains=2)
    best = start.with_parameters(fit)
    assert "local minimum" in fit.warning_codes or np.ptp(fit.final_energy.values) < 3e-3
    assert float(exact_vmc(model, best).energy) == pytest.approx(-0.5059, abs=2e-4)


def test_starts_that_agree_do_not_warn_and_are_stored_one_by_one(tmp_path):
    def run(**options):
        return optimize(*ring(10), 20, 500, free="pairing", chains=2, store=tmp_path, **options)

    alone, several = run(), run(starts=3)
    assert "local minimum" not in several.warning_codes
    assert several.final_energy[0] == alone.energy
    stored = list(map(load_run, tmp_path.glob("*.nc")))
    assert len({tuple(one.history.values[0]) for one in stored}) == 3
    assert any(same_bits(one, several.drop_dims("start")) for one in stored)


@pytest.mark.parametrize(
    ("starts", "message"),
    [
        (0, "starts=0"),
        ("many", "starts='many'"),
        ([ring(10)[1]], "more than its free"),
        ([{"mu": 0}], "with_parameters"),
    ],
)
def test_bad_starts_are_refused(starts, message):
    with pytest.raises(ValueError, match=message):
        optimize(*A, starts=starts)


def test_a_start_may_not_change_a_held_parameter():
    with pytest.raises(ValueError, match="more than its free"):
        optimize(*A, free="pairing", starts=[A[1].with_parameters({"mu": 0.3})])


def test_the_history_ends_in_the_gauge_of_the_result():
    fit = optimize(*A, 20, 200, step=0.01)
    crossed = fit.history.copy()
    crossed[10:, 1:] *= -1  # all pairing turns its sign, which leaves the state as it is
    np.testing.assert_array_equal(analyse(fit.assign(history=crossed)).history, fit.history)
