import numpy as np
import pyerrors
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from paperlib import estimate, extrapolate, format_estimate, summary
from paperlib.analysis.blocks import (
    add_to_bins,
    error_of_mean,
    filled_bins,
    no_bins,
    ratio_blocks,
    subtract_controls,
)
from paperlib.analysis.fits import fit_decay, fit_powers


def autoregressive(tau, shape, seed):
    """Unit variance, and the integrated autocorrelation time `tau` along the first axis."""
    a = (2 * tau - 1) / (2 * tau + 1)
    noise = np.random.default_rng(seed).normal(size=(shape[0] + 500, *shape[1:]))
    return lfilter([np.sqrt(1 - a * a)], [1, -a], noise, axis=0)[500:]


@pytest.mark.parametrize("tau", [0.5, 2, 10])
def test_known_autocorrelation_time(tau):
    error, found = error_of_mean(autoregressive(tau, (4000, 200), 1))
    assert found.mean() == pytest.approx(tau, rel=0.1)
    assert error.mean() == pytest.approx(np.sqrt(2 * tau / 4000), rel=0.03)


@pytest.mark.parametrize("tau", [1, 4, 15])
def test_agrees_with_pyerrors(tau):
    series = autoregressive(tau, (3000,), 2)
    reference = pyerrors.Obs([series], ["chain"])
    reference.gamma_method()
    assert error_of_mean(series)[0] == pytest.approx(reference.dvalue, rel=1e-3)


def test_constant_and_tiny_series():
    assert error_of_mean(np.ones(50))[0] == 0
    assert np.isnan(error_of_mean([1.0, 2.0])[0])


def test_ratio_errors_count_the_correlation_of_both_sums():
    rng = np.random.default_rng(3)
    weights = rng.exponential(size=(400, 500))
    mean, error = estimate(ratio_blocks(weights * (100 + rng.normal(size=weights.shape)), weights))
    assert np.sqrt(np.mean(((mean - 100) / error) ** 2)) == pytest.approx(1, abs=0.1)


def test_control_variates_keep_the_error_honest():
    rng, z = np.random.default_rng(4), []
    for _ in range(300):
        controls = rng.normal(size=(400, 30))
        mean, error = estimate(subtract_controls(3 * controls[:, 0] + rng.normal(size=400), controls))
        assert error < 0.08  # 0.16 without them
        z.append(mean / error)
    assert np.sqrt(np.mean(np.square(z))) == pytest.approx(1, abs=0.12)


@given(st.lists(st.integers(0, 70), min_size=1, max_size=12), st.integers(2, 9))
def test_bins_sum_consecutive_rows_however_they_arrive(pieces, capacity):
    rows, sums, held = np.arange(sum(pieces)) ** 2.0, no_bins(), 0
    for piece in pieces:
        sums = add_to_bins(sums, held, rows[held : held + piece], capacity)
        held += piece
    width = next(2**n for n in range(20) if 2**n * capacity >= held)
    assert filled_bins(sums, held).tolist() == [rows[n : n + width].sum() for n in range(0, held, width)]


def test_bins_from_a_checkpoint_keep_their_number():
    rows = np.arange(100.0)
    stored = add_to_bins(no_bins(), 0, rows[:30], 48)
    assert np.array_equal(add_to_bins(stored, 30, rows[30:], 64), add_to_bins(no_bins(), 0, rows, 48))


def test_extrapolation_propagates_errors_and_judges_the_fit():
    rng, x = np.random.default_rng(5), 1 / np.array([6, 10, 14, 18, 24, 30, 42])
    error = 0.01 * (1 + 10 * x)
    fits = [fit_powers(x, 2 + 3 * x**2 + error * rng.normal(size=7), error, (2,)) for _ in range(300)]
    assert np.std([(fit.limit - 2) / fit.limit_error for fit in fits]) == pytest.approx(0.93, abs=0.1)
    assert np.mean([fit.p_value for fit in fits]) == pytest.approx(0.5, abs=0.05)
    assert fit_powers(x, 30 * x**2, error, (1,)).p_value < 1e-6


@pytest.mark.parametrize("powers", [(1,), (0, 1), (1, 1), (1, 0, 2)])
@pytest.mark.parametrize("unit", [1, 1e-7])
def test_a_repeated_power_does_not_share_the_limit(powers, unit):
    fit = extrapolate(unit * np.array([0.1, 0.2, 0.3]), [1.1, 1.2, 1.3], [0.01] * 3, powers)
    assert float(fit.limit) == pytest.approx(1)
    assert "χ²" in summary(fit)


@pytest.mark.parametrize(
    ("x", "y", "powers", "message"),
    [
        ([10, 14, 18], [1.1, 1.07, 1.05], (1,), "look like sizes"),
        ([0.1, 0.2, 0.3], [1.1, 1.9, 1.3], (1,), r"misses its points: χ² = 3\.27e\+03"),
        ([0.1, 0.2, 0.3], [1.1, 1.2, 1.3], (1, -1), "both signs"),
        ([0.1, -0.1, 0.1], [1.1, 1.2, 1.3], (2,), "2 or more different"),
    ],
)
def test_a_fit_without_a_limit_is_refused(x, y, powers, message):
    with pytest.raises(ValueError, match=message):
        extrapolate(x, y, [0.01] * 3, powers)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (-0.449291, 2.1e-5, "-0.44929(2)"),
        (1.02861, 1.3e-4, "1.02861(13)"),
        (2.9471, 0.0097, "2.947(10)"),
        (120, 31, "120(31)"),
        (0.5, 0, "0.5"),
    ],
)
def test_format(value, error, text):
    assert format_estimate(value, error) == text


def test_decay_fit_recovers_rates_and_says_why_it_cannot():
    tau, rng = np.arange(0, 8.1, 0.25), np.random.default_rng(6)
    rates = np.r_[1, np.full(200, 0.6), 9][:, None, None]
    curves = np.exp(-rates * tau) * np.maximum(tau, 0.1) ** -0.3
    fit = fit_decay(tau, curves + 2e-3 * rng.normal(size=(40, *curves.shape))).isel(n2=0)
    z = ((fit.excitation_energy - 0.6) / fit.excitation_energy_error)[1:-1]
    assert float(np.sqrt((z**2).mean())) == pytest.approx(1, abs=0.2)
    assert set(fit.fit_start[1:-1].values) == {2.0}
    assert np.isnan(fit.excitation_energy[-1])
    assert fit.excitation_status[-1] == "signal lost in noise"
