import math

import numpy as np
import pytest

from pvheadroom import InputError
from pvheadroom_host import metrics


def test_errors_match_a_worked_example():
    found = metrics.errors([11, 17, 34, 5, np.inf], [10, 20, 30, np.nan, 7])  # errors +1, -3, +4
    assert found.rows == 3
    assert found.scale == 20
    assert found.rmse == pytest.approx(math.sqrt(26 / 3))
    assert (found.nmae, found.nme, found.nmax) == pytest.approx((40 / 3, 10 / 3, 20))
    assert found.rmse**2 == pytest.approx(found.bias**2 + found.deviation**2)
    assert metrics.nrmse([11, 9], [10, 10], scale=50) == pytest.approx(2)


def test_the_largest_error_counts_either_sign():
    assert metrics.errors([0, 11], [10, 10]).max_error == 10


def test_nothing_to_compare_is_unknown_not_zero():
    assert math.isnan(metrics.rmse([np.nan], [1]))
    assert math.isnan(metrics.nrmse([1], [0]))
    assert math.isnan(metrics.interval_cover([], [], []))
    assert metrics.errors_by_averaging([], [], []) == {}
    assert metrics.daily_split([], [], []).bias.size == 0


def test_series_of_different_lengths_are_refused():
    with pytest.raises(InputError, match="equally long"):
        metrics.rmse([1, 2], [1])


def test_cover_includes_the_bounds():
    assert metrics.interval_cover([0, 0, 0, 0, np.nan], [2, 2, 2, 2, 2], [0, 2, 1, 3, 1]) == 75


@pytest.mark.parametrize("noon_utc", [12, 0, 19])
def test_days_are_cut_at_the_sites_midnight(noon_utc):
    seconds = (noon_utc - 12) * 3600 + np.arange(300, 3 * 86400, 600.0)
    truth = np.maximum(0, np.cos(2 * np.pi * (seconds / 3600 - noon_utc) / 24))
    offsets = np.repeat([1.0, -2.0, 3.0], 144)
    days = metrics.daily_split(seconds, truth + offsets + np.tile([0.5, -0.5], 216), truth)
    assert days.bias == pytest.approx([1, -2, 3])
    assert days.deviation == pytest.approx([0.5] * 3)


def test_averaging_removes_white_noise_and_keeps_the_bias():
    seconds = np.arange(0, 40 * 86400, 60.0)
    noise = np.random.default_rng(0).normal(0, 10, seconds.size)
    found = metrics.errors_by_averaging(seconds, 101 + noise, np.full(seconds.size, 100.0))
    assert min(found) == 60
    for length in (60, 600, 3600, 86400):
        assert found[length].rmse == pytest.approx(math.sqrt(1 + 100 * 60 / length), rel=0.06)


def test_a_sine_shows_at_its_frequency_and_amplitude_across_gaps():
    seconds = np.concatenate([start + np.arange(256.0) for start in (0, 1003, 5000)])
    found = metrics.spectrum(seconds, 50 + 3 * np.sin(2 * np.pi * seconds / 16))
    peak = found.amplitude.argmax()
    assert (found.frequency[peak], found.amplitude[peak]) == pytest.approx((1 / 16, 3))
    assert found.amplitude[found.frequency > 0.1].max() < 1e-9  # a jump at a gap would show here
