"""The load's weekly profile."""

from functools import cache

import numpy as np
from scipy.sparse import csr_array

from pvheadroom._core import lib
from pvheadroom.models.buffers import Floats, doubles, floats
from pvheadroom.models.netload import WEEK_HOURS

DAY_S = 86400.0


def week_hour(time: Floats, longitude: float) -> Floats:
    """Hours since Monday at 0 h, mean solar time."""
    hour = np.empty(len(time))
    lib.pvh_week_hour(longitude, len(time), doubles(floats(time)), doubles(hour))
    return hour


def solar_day(time: Floats, longitude: float) -> Floats:
    return np.floor((time + 240 * longitude) / DAY_S)


def knot_weights(position: Floats, knots: int) -> csr_array:
    """The matrix that interpolates a cyclic table of `knots` values at each position."""
    before = np.floor(position)
    columns = (before[:, None] + [0, 1]).astype(np.intp) % knots
    weights = np.column_stack([1 - (position - before), position - before])
    return csr_array(
        (weights.ravel(), columns.ravel(), 2 * np.arange(len(position) + 1)), (len(position), knots)
    )


@cache
def _likeness() -> Floats:
    """The prior covariance of the profile's hours: days are alike, more so within week and weekend."""
    day, hour = np.divmod(np.arange(WEEK_HOURS), 24)
    same_hour, same_day, same_kind = (np.equal.outer(key, key) for key in (hour, day, day >= 5))
    return floats(same_hour * (0.5 + 0.2 * same_kind + 0.02 * same_day) + 0.05 * same_day + 10)


def weekly_profile(weights: csr_array, load: Floats, step_s: float) -> Floats:
    """The mean of `load`, or of each of its columns, at each hour of the week.

    `weights` is `knot_weights` of the rows' hours. An hour with few rows borrows from other days.
    """
    hours_a_row = min(1.0, step_s / 3600)  # rows within an hour are far from independent
    mean = load.mean(axis=0)
    precision = hours_a_row * (weights.T @ weights).toarray() + np.linalg.inv(_likeness())
    return floats(mean + np.linalg.solve(precision, hours_a_row * (weights.T @ (load - mean))))


def load_floor(load: Floats, brightness: Floats) -> Floats:
    """The least that `load`, or each of its columns, usually is in the dimmest rows, where no PV hides it."""
    return np.asarray(np.quantile(load[brightness <= np.quantile(brightness, 0.15)], 0.05, axis=0))
