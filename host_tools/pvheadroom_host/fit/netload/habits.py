"""Learns how far load and PV each stray, so that the gateway can let the meter correct the sum over planes.

No truth is needed: the load strays by the hour of the week, the PV with the sun and its flicker. The sizes
are those under which the core's Kalman filter is least surprised by the log.
"""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np

from pvheadroom._core import lib
from pvheadroom.models.buffers import Floats, doubles, floats
from pvheadroom.models.netload import WEEK_HOURS, Habits
from pvheadroom_host.fit.netload.samples import Samples
from pvheadroom_host.fit.netload.week import DAY_S, knot_weights, week_hour, weekly_profile

_MOST_ROWS = 20_000
_TAILS = 8.0  # degrees of freedom of Student's t
_INDEPENDENT_S = 600.0  # rows closer than this do not add evidence in proportion
_SPREAD_KNOTS = 8  # round the day
_MOST_ROUNDS = 25
# Start and prior standard deviation of each logarithm.
_SHARES = {
    "load_drift": (0.2, 1.5),
    "slow_of_sun": (0.05, 1.5),
    "slow_of_clear": (0.02, 1.5),
    "fast_of_sun": (0.02, 1.5),
    "fast_of_clear": (0.01, 1.5),
    "fast_of_flicker": (0.4, 1.5),
}
_FADING_S = ((2 * DAY_S, 1.0), (3600.0, 1.0), (10800.0, 0.7), (600.0, 1.0))

Surprises = Callable[[Floats], tuple[Floats, Floats]]


def _maximise_likelihood(surprises: Surprises, start: Floats, leeway: Floats, weight: float) -> Floats:
    """Fisher scoring of Student's t likelihood, with a normal prior of deviation `leeway` about `start`."""

    def cost(values: Floats) -> tuple[float, Floats, Floats]:
        surprise, variance = surprises(values)
        rows = np.log(variance) + (_TAILS + 1) * np.log1p(surprise**2 / variance / _TAILS)
        return float(weight * rows.sum() + np.sum(((values - start) / leeway) ** 2)) / 2, surprise, variance

    values, nudge = start, 1e-5
    least, surprise, variance = cost(values)
    for _ in range(_MOST_ROUNDS):
        nudged = np.array([surprises(values + change) for change in nudge * np.eye(start.size)])
        d_surprise = (nudged[:, 0] - surprise) / np.sqrt(variance) / nudge
        d_variance = (nudged[:, 1] / variance - 1) / nudge
        sigmas = surprise / np.sqrt(variance)
        trust = (_TAILS + 1) / (_TAILS + sigmas**2)
        gradient = d_surprise @ (trust * sigmas) + d_variance @ (1 - trust * sigmas**2) / 2
        information = d_surprise @ d_surprise.T + d_variance @ d_variance.T / 2 * _TAILS / (_TAILS + 3)
        step = -np.linalg.solve(
            weight * information + np.diag(leeway**-2), weight * gradient + (values - start) / leeway**2
        )
        step /= max(1.0, float(np.abs(step).max()))
        for share in (1.0, 0.4, 0.1, 0.02):
            trial = cost(values + share * step)
            if trial[0] < least:
                break
        else:
            break
        gain, values, (least, surprise, variance) = least - trial[0], values + share * step, trial
        if gain < 0.5:
            break
    return values


def _some_weeks(rows: Samples) -> Samples:
    """At most about `_MOST_ROWS`, in stretches of three days spread over the log."""
    every = -(-len(rows) // _MOST_ROWS)
    _, stretch = np.unique(rows.time // (3 * DAY_S), return_inverse=True)
    return rows.select(stretch % (every + (every % 7 == 0)) == 0)  # every seventh would miss some weekdays


def _rounded(value: Any) -> Any:
    if isinstance(value, list):
        return [_rounded(item) for item in value]
    number = float(f"{value:.3g}")
    return int(number) if number.is_integer() else number


def fit_habits(rows: Samples, longitude: float) -> Habits:
    """`rows` holds day and night; its `x` is the sum over planes under the real and under a clear sky."""
    load = rows.p_net + rows.x[:, 0]
    hours = knot_weights(week_hour(rows.time, longitude), WEEK_HOURS)
    usual = np.clip(load, *np.quantile(load, [0.001, 0.999]))
    mean = weekly_profile(hours, usual, rows.step_s)
    size = max(float(np.abs(mean).mean()), float(usual.std()), 1.0)
    busy = np.log(np.maximum(mean / size, 0.1))
    round_the_day = knot_weights(np.arange(WEEK_HOURS) * _SPREAD_KNOTS / 24, _SPREAD_KNOTS)
    dim = rows.x[:, 0] <= np.quantile(rows.x[:, 0], 0.1)
    floor = min(float(np.quantile(load[dim], 0.02)), float(mean.min()))

    def habits(values: Floats) -> Habits:
        shares, fading, spread, (power,), by_hour = np.split(values, np.cumsum([len(_SHARES), len(_FADING_S), 1, 1]))
        return Habits(
            load_mean=mean.tolist(),
            load_spread=np.exp(spread + power * busy + round_the_day @ by_hour).tolist(),
            load_floor=FLOOR * floor if floor > 0 else floor,
            fading_s=np.clip(np.exp(fading), 1, 1e8).tolist(),
            **dict(zip(_SHARES, np.minimum(np.exp(shares), 1000).tolist(), strict=True)),
        )

    some = _some_weeks(rows)
    columns = [doubles(floats(column)) for column in (some.time, some.p_net, *some.x.T)]

    def surprises(values: Floats) -> tuple[Floats, Floats]:
        surprise, variance = np.empty((2, len(some)))
        core = habits(values).to_core()
        lib.pvh_netload_surprise(core, longitude, len(some), *columns, doubles(surprise), doubles(variance))
        return surprise, variance

    logarithms = [*_SHARES.values(), *_FADING_S, (0.5 * max(float(usual.std()), 1.0), 2.0)]
    priors = [(np.log(start), leeway) for start, leeway in logarithms] + [(0.5, 0.5)] + [(0.0, 0.7)] * _SPREAD_KNOTS
    start, leeway = np.transpose(priors)
    best = habits(_maximise_likelihood(surprises, start, leeway, min(1.0, rows.step_s / _INDEPENDENT_S)))
    return Habits(**{key: _rounded(value) for key, value in asdict(best).items()})
FLOOR=.5
