"""Each measure on a series that can be worked out by hand."""

import math

import numpy as np
import pytest

from pvheadroom_host.grid import metrics


def marks(text):
    return np.array([mark == "x" for mark in text])


def swings(values, window, slot=None):
    return metrics.swings(
        np.arange(len(values)) if slot is None else np.array(slot), np.array(values, float), window
    )


def test_a_swing_is_the_value_less_its_centred_mean():
    assert swings([0, 3, 0, 6, 0], 3) == pytest.approx([np.nan, 2, -3, 4, np.nan], nan_ok=True)


def test_the_steps_at_the_edge_of_an_even_window_count_half():
    assert swings([8, 0, 4, 0, 0], 4)[2] == pytest.approx(4 - (8 / 2 + 4) / 4)


def test_a_ramp_has_no_swing_even_beside_a_gap():
    slot = [n for n in range(100) if n not in (40, 41, 57)]
    found = swings([5.0 * n for n in slot], 30, slot)
    assert np.count_nonzero(~np.isnan(found)) > 60
    assert np.nanmax(np.abs(found)) < 1e-9


def test_a_window_never_spans_a_night():
    found = swings([1, 1, 1, 9, 9, 9], 3, [0, 1, 2, 2000, 2001, 2002])
    assert found == pytest.approx([np.nan, 0, np.nan] * 2, nan_ok=True)


def test_a_window_within_one_step_tells_nothing():
    assert metrics.variability(swings([1, 5, 2], 1), swings([1, 2, 3], 1))["factor"] is None


def test_factor_and_difference():
    # About a mean of three, ±a swings by 4a/3.
    found = metrics.variability(swings([30, -30] * 3, 3), swings([3, -3] * 3, 3))
    assert found == pytest.approx({"reference": 40, "compared": 4, "factor": 10, "difference": 36})


def test_a_source_without_swings_has_no_factor():
    assert metrics.variability(swings([30, -30] * 3, 3), swings([5] * 6, 3))["factor"] is None


def test_durations_and_inter_arrivals():
    slot, day = np.array([0, 1, 2, 3, 4, 5, 6, 8, 9, 50, 51]), np.array([0] * 9 + [1] * 2)
    durations, pauses = metrics.episodes(slot, day, marks("xx...xxx.xx"))
    assert durations.tolist() == [2, 2, 1, 2]  # the gap at 7 ends a run
    assert pauses.tolist() == [4, 2]  # and the night is no pause


def test_false_detections_are_shares_of_their_own_class():
    true, seen = marks("xxxx.x...."), marks("x..x....x.")
    found = metrics.detections(np.arange(10), np.zeros(10, int), true, seen, np.ones(10, bool), 30)
    assert (found["reference_steps"], found["compared_steps"], found["reference_share"]) == (5, 3, 0.5)
    assert found["false_negatives"] == {
        "steps": 3,
        "share": 3 / 5,
        "duration": {"count": 2, "median_s": 45, "longest_s": 60},
        "inter_arrival": {"count": 1, "median_s": 90, "longest_s": 90},
    }
    assert (found["false_positives"]["steps"], found["false_positives"]["share"]) == (1, 1 / 5)


def test_without_violations_the_share_missed_is_unknown():
    found = metrics.detections(np.arange(3), np.zeros(3, int), marks("..."), marks("..."), marks("xxx"), 30)
    assert (found["false_negatives"]["share"], found["false_positives"]["share"]) == (None, 0)


def test_distribution():
    found = metrics.distribution(np.array([*range(101), np.nan]))
    assert (found["count"], found["mean"], found["percentiles"]["5"]) == (101, 50, 5)
    assert found["deviation"] == pytest.approx(math.sqrt((101**2 - 1) / 12))
