"""Finds the jumps of a logger's clock, such as daylight saving, from first and last light."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pvheadroom.models.buffers import Floats

HOUR = 3600.0
DAY = 86400.0

_FIRST_LIGHT = 0.005  # of the peak; so low that cloud and orientation hardly move the moment
_SHORTEST_NIGHT = 3 * HOUR
_DAYS_EACH_SIDE = 7
_OUTLINE_DAYS = 12
_LEAST_JUMP = 0.4 * HOUR
_SHARP = 180.0  # s; the scatter of noons below which a jump of half an hour stands out
_LAG_STEP = 150.0  # s
_MOST_LAG = 48  # steps


class ClockShift(NamedTuple):
    """From `time` on (seconds since 1970), stamps run `seconds` later than before."""

    time: float
    seconds: float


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


def _envelope(time: Floats, power: Floats, noons: Floats) -> Floats:
    """The outline of the brightest of these days, on a fine grid around their noons."""
    rows = slice(*np.searchsorted(time, [noons[0] - DAY, noons[-1] + DAY]))
    moments = noons[:, None] + np.arange(-DAY / 2, DAY / 2, _LAG_STEP)
    days = np.interp(moments, time[rows], np.maximum(power[rows], 0.0))
    # Where a logger wrote no rows, the outline is left to the other days.
    after = np.clip(np.searchsorted(time, moments), 1, len(time) - 1)
    outline = np.where(time[after] - time[after - 1] < _SHORTEST_NIGHT, days, 0.0).max(axis=0)
    return np.asarray(np.sqrt(outline / max(outline.max(), 1e-9)))  # the root stresses dawn and dusk


def _outline_lag(time: Floats, power: Floats, middle: Floats, day: int) -> float:
    """By how much the outline of the days from `day` on trails that of the days before."""
    outlines = []
    for side in (middle[max(day - _OUTLINE_DAYS, 0) : day], middle[day : day + _OUTLINE_DAYS]):
        usual = side[0] + np.median(_wrapped(side - side[0]))
        noons = side - _wrapped(side - usual)
        outlines.append((usual, _envelope(time, power, noons)))
    (old_noon, old), (new_noon, new) = outlines
    lags = np.arange(-_MOST_LAG, _MOST_LAG + 1)
    misfit = [np.sum((np.roll(old, lag) - new) ** 2) for lag in lags]
    return float(_wrapped(np.asarray(new_noon - old_noon + lags[np.argmin(misfit)] * _LAG_STEP)))


def _agreed_jump(of_edges: float, of_outline: float, *, halves: bool) -> float:
    """The whole or half hours that both measures of a jump point to; 0 if there are none."""
    measures = np.array([of_edges, of_outline])
    for quantum, slack in [*([(HOUR / 2, 0.1 * HOUR)] if halves else []), (HOUR, 0.65 * HOUR)]:
        seconds = round(measures.mean() / quantum) * quantum
        misses = np.abs(_wrapped(measures - seconds))
        if seconds and misses.max() < slack and misses.mean() < 0.4 * HOUR:
            return float(seconds)
    return 0.0


def find_clock_shifts(time: Floats, power: Floats, step: float, dark: float) -> list[ClockShift]:
    """Lasting jumps by whole or half hours. `power` and the night's level `dark` are shares of the peak.

    Dawn and dusk must move together: the seasons move them apart, and a hill or snow moves only one. A dull
    week can still mimic that, so the outline of the whole day must have moved by as much.
    """
    rise, fall = _light_edges(time, power, step, dark)
    if len(rise) < _DAYS_EACH_SIDE:
        return []
    middle, half = (rise + fall) / 2, (fall - rise) / 2
    noon = np.append(0.0, np.cumsum(_wrapped(np.diff(middle))))
    dawn, dusk = _jump(noon - half), _jump(noon + half)
    jump = (dawn + dusk) / 2
    size = np.where((dawn * dusk > 0) & (np.abs(jump) > _LEAST_JUMP), np.abs(jump), 0.0)
    shifts: list[ClockShift] = []
    while size.any():
        near = int(np.argmax(size))
        day = _sharpest_split(noon, near)
        size[max(near - _DAYS_EACH_SIDE, 0) : near + _DAYS_EACH_SIDE] = 0.0
        before, after = noon[max(day - _DAYS_EACH_SIDE, 0) : day], noon[day : day + _DAYS_EACH_SIDE]
        # Half an hour is within the blur of slow logs, and within the drift of noon across a long gap.
        spread = max(np.median(np.abs(side - np.median(side))) for side in (before, after))
        halves = step <= HOUR / 4 and middle[day] - middle[day - 1] < 10 * DAY and spread < _SHARP
        of_edges = float(np.median(after) - np.median(before))
        if seconds := _agreed_jump(of_edges, _outline_lag(time, power, middle, day), halves=halves):
            night = _night_of_shift(time, power, middle[day - 1 : day + 1], seconds)
            shifts.append(ClockShift(night, seconds))
    return sorted(shifts)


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
    return time - offsets[np.searchsorted([shift.time for shift in shifts], time, side="right")]
