"""Looks for jumps of a logger's clock, such as daylight saving, in first and last light."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pvheadroom.models.buffers import Floats

HOUR = 3600.0
DAY = 86400.0

_FIRST_LIGHT = 0.005  # of the peak; so low that cloud and orientation hardly move the moment
_SHORTEST_NIGHT = 3 * HOUR
_DAYS_EACH_SIDE = 7
_LASTING_DAYS = 20
_LEAST_JUMP = 0.4 * HOUR


class ClockShift(NamedTuple):
    """From `time` on (seconds since 1970), stamps run `seconds` later than before."""

    time: float
    seconds: float


class Suspect(NamedTuple):
    """The jumps that the clock may have made at one time, and by how much (s) noon moved at least."""

    choices: list[ClockShift]
    moved: float


def _wrapped(seconds: Floats) -> Floats:
    return (seconds + DAY / 2) % DAY - DAY / 2


def _light_edges(time: Floats, power: Floats, step: float, dark: float) -> tuple[Floats, Floats]:
    """First and last light of the days that have their season's full length."""
    lit = power > max(_FIRST_LIGHT, dark)
    time, power = time[lit], power[lit]
    nights = np.flatnonzero(np.diff(time) > _SHORTEST_NIGHT)
    first, last = np.append(0, nights + 1), np.append(nights, len(time) - 1)
    whole = last - first >= 3
    first, last = first[whole], last[whole]

    def lead(edge: Floats, inner: Floats) -> Floats:
        """How long before the edge row the ramp left zero: hourly rows alone would time it too coarsely."""
        return step * edge / np.maximum(inner - edge, edge)

    rise = time[first] - lead(power[first], power[first + 1])
    fall = time[last] + lead(power[last], power[last - 1])
    length = pd.Series(fall - rise)
    usual = length.rolling(2 * _DAYS_EACH_SIDE + 1, center=True, min_periods=1).quantile(0.7)
    full = (((length - usual).abs() < HOUR) & (length < DAY)).to_numpy()
    return rise[full], fall[full]


def _jump(moments: Floats) -> Floats:
    """At each day: the usual time of day from it on, less the usual one before it."""
    series = pd.Series(moments)
    before = series.rolling(_DAYS_EACH_SIDE, min_periods=3).median().shift(1)
    after = series[::-1].rolling(_DAYS_EACH_SIDE, min_periods=3).median()[::-1]
    return np.asarray(after - before)


def _sharpest_split(noon: Floats, near: int) -> int:
    """The day around `near` that best parts the noons into two levels."""
    start = max(near - _DAYS_EACH_SIDE, 0)
    part = noon[start : near + _DAYS_EACH_SIDE]
    before, after = np.median(part[: near - start]), np.median(part[near - start :])
    return start + 1 + int(np.argmin(np.cumsum(np.abs(part - before) - np.abs(part - after))[:-1]))


def suspect_jumps(time: Floats, power: Floats, step: float, dark: float) -> list[Suspect]:
    """Where the clock may have jumped, the plainest first.

    `power` and the night's level `dark` are shares of the peak. Dawn and dusk must move together: the
    seasons move them apart, and a hill or snow moves only one.
    """
    rise, fall = _light_edges(time, power, step, dark)
    if len(rise) < _DAYS_EACH_SIDE:
        return []
    middle, half = (rise + fall) / 2, (fall - rise) / 2
    noon = np.append(0.0, np.cumsum(_wrapped(np.diff(middle))))
    dawn, dusk = _jump(noon - half), _jump(noon + half)
    jump = (dawn + dusk) / 2
    size = np.where((dawn * dusk > 0) & (np.abs(jump) > _LEAST_JUMP), np.abs(jump), 0.0)
    suspects = []
    while size.any():
        near = int(np.argmax(size))
        day = _sharpest_split(noon, near)
        size[max(near - _DAYS_EACH_SIDE, 0) : near + _DAYS_EACH_SIDE] = 0.0
        # A dull week can mimic a jump, but seldom one that lasts.
        lasting = np.median(noon[day : day + _LASTING_DAYS]) - np.median(
            noon[max(day - _LASTING_DAYS, 0) : day]
        )
        seen = float(lasting + jump[near]) / 2
        sizes = {np.sign(seen) * max(round(abs(seen) / HOUR), 1) * HOUR}
        # Half an hour is within the blur of slow logs, and within the drift of noon across a long gap.
        if step <= HOUR / 4 and middle[day] - middle[day - 1] < 10 * DAY:
            sizes.add(round(2 * seen / HOUR) * HOUR / 2)
        noons = middle[day - 1 : day + 1]
        choices = [
            ClockShift(_night_of_shift(time, power, noons, each), float(each)) for each in sizes if each
        ]
        if choices and abs(lasting) > _LEAST_JUMP and lasting * jump[near] > 0:
            suspects.append(Suspect(sorted(choices), float(min(abs(lasting), abs(jump[near])))))
    return suspects


def _night_of_shift(time: Floats, power: Floats, noons: Floats, seconds: float) -> float:
    """The night in which the clock jumped, between the last full day before it and the first after."""
    days = max(round((noons[1] - noons[0] - seconds) / DAY), 1)
    nights = noons[0] + (np.arange(days) + 0.5) * DAY + seconds / 2
    # Each dull day between them goes to the clock under which its output lies nearer to noon.
    rows = slice(*np.searchsorted(time, nights[[0, -1]]))
    lit = time[rows][power[rows] > _FIRST_LIGHT]
    against_old = np.abs(_wrapped(lit - noons[0])) - np.abs(_wrapped(lit - noons[0] - seconds))
    cost = np.append(0.0, np.cumsum(against_old))[np.searchsorted(lit, nights)]
    return float(nights[np.argmin(cost)])


def steady_time(time: Floats, shifts: list[ClockShift]) -> Floats:
    """The stamps as they would be had the clock never jumped."""
    offsets = np.cumsum([0.0, *(shift.seconds for shift in shifts)])
    passed = np.searchsorted([shift.time for shift in shifts], time, side="right")
    return np.asarray(time - offsets[passed])
