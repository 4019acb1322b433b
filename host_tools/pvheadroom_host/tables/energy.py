"""Energy counters into mean power."""

from typing import NamedTuple

import numpy as np

from pvheadroom.models.buffers import Floats
from pvheadroom_host.tables.cells import Mask
from pvheadroom_host.tables.frame import find_gaps

_SHORTEST_GAP_S = 900  # some counters write a row only when they tick
_IDLE_SHARE = 0.01
_DAY_S = 86_400
_CLOCK_CHANGE_S = 3600


class Counter(NamedTuple):
    """A counter without resets. `blind` marks the intervals between its readings whose power is unknown."""

    seconds: Floats
    total: Floats
    blind: Mask
    resets: int


def looks_like_counter(values: Floats) -> bool:
    """A counter seldom falls except to start again; energy in each interval falls as often as it rises."""
    known = values[np.isfinite(values)]
    steps = np.diff(known)
    sinks = (steps < 0) & (known[1:] > 0.2 * known[:-1])
    rises = int((steps > 0).sum())
    restarts = int((steps < 0).sum() - sinks.sum())
    return bool(len(known) > 1 and known.any() and sinks.sum() <= 0.02 * rises and restarts <= rises / 3)


def _daily_restarts(seconds: Floats, values: Floats) -> Mask:
    """The steps at which a count that runs both ways starts from zero, if it does so at one hour each day.

    A load on a timer also falls to nothing at a set hour, but it leaps when it starts too.
    """
    rises, landings = np.abs(np.diff(values)), np.abs(values[1:])
    restarts = np.zeros(len(rises), dtype=bool)
    usual = np.percentile(rises, 95)
    falls = (rises > 1.5 * usual) & (landings <= 2 * usual)
    if not falls.any():
        return restarts
    days = (seconds[1:] - seconds[1:][falls][falls.sum() // 2]) / _DAY_S
    on_time = np.abs(days - np.round(days)) * _DAY_S <= _CLOCK_CHANGE_S + np.median(np.diff(seconds))
    other_leaps = ~(falls & on_time) & (rises > 0.8 * np.median(rises[falls]))
    if (falls & on_time).sum() < max(2, np.ptp(days) / 4, 2 * other_leaps.sum()):
        return restarts
    # A day that ends near zero restarts without a leap.
    for day in np.unique(np.round(days[on_time])):
        near = np.arange(*np.searchsorted(days, [day - 0.5, day + 0.5]))
        near = near[on_time[near]]
        best = near[np.argmax(rises[near] - landings[near])]
        restarts[best] = landings[best] < min(rises[best], 2 * usual)
    return restarts


def looks_like_balance(seconds: Floats, values: Floats) -> bool:
    """A net meter's counter runs both ways, but in a day it moves little against its size, or else starts
    each day from zero; energy in each interval moves by several times its size."""
    days, known = (seconds[-1] - seconds[0]) / _DAY_S, np.isfinite(values)
    if not 1 <= days <= known.sum() / 20:
        return False
    seconds, values = seconds[known], values[known]
    steady = np.abs(np.diff(values)).sum() / days < np.abs(values).mean() / 2
    return bool(steady or _daily_restarts(seconds, values).any())


def moves_like_a_total(values: Floats) -> bool:
    """A running total keeps its direction for hours. A load's energy in each interval turns all the time."""
    directions = np.sign(np.diff(values[np.isfinite(values)]))
    directions = directions[directions != 0]
    return bool(len(directions) > 100 and (np.diff(directions) != 0).mean() < 0.15)


def _without_dropouts(seconds: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Devices report 0 while they sleep or restart; a count that then goes on where it was is no reset."""
    known = np.isfinite(values)
    seconds, values = seconds[known], values[known]
    places = np.arange(len(values))
    before = np.maximum.accumulate(np.where(values != 0, places, 0))
    after = np.minimum.accumulate(np.where(values != 0, places, len(values) - 1)[::-1])[::-1]
    rises = np.diff(values[values != 0])
    usual = np.percentile(rises[rises > 0], 90) if (rises > 0).any() else 0
    dropout = (values == 0) & (values[after] >= values[before]) & (values[after] > 10 * usual)
    dropout[1:-1] |= (values[1:-1] < values[:-2]) & (values[2:] >= values[:-2]) & (values[:-2] > 10 * usual)
    return seconds[~dropout], values[~dropout]


def mend_counter(seconds: Floats, values: Floats, *, both_ways: bool) -> Counter:
    """A counter that runs `both_ways` is a net meter's: only a leap or a daily restart is a reset."""
    known = np.isfinite(values)
    seconds, values = (seconds[known], values[known]) if both_ways else _without_dropouts(seconds, values)
    if len(values) < 2:
        return Counter(np.array([0.0, 1.0]), np.zeros(2), np.ones(1, dtype=bool), 0)
    rises, spans = np.diff(values), np.diff(seconds)
    gap = find_gaps(seconds) & (spans > _SHORTEST_GAP_S)
    # After a reset to nothing the new count is the interval's energy; a replaced meter starts anywhere.
    if both_ways and rises.any():
        from_zero = _daily_restarts(seconds, values)
        reset = from_zero | (np.abs(rises) > 20 * np.percentile(np.abs(rises[rises != 0]), 95))
    else:
        reset = rises < 0
        from_zero = reset & (values[1:] >= 0) & (values[1:] <= rises[~gap].max(initial=0))
    rises = np.where(from_zero, values[1:], np.where(reset, 0, rises))
    # A long interval's mean says nothing about its parts, unless next to nothing flowed.
    rates = np.abs(rises) / spans
    idle = rates <= _IDLE_SHARE * np.percentile(rates, 99)
    blind = (reset & ~from_zero) | (gap & ~idle)
    return Counter(seconds, np.concatenate([[0], np.cumsum(rises)]), blind, int(reset.sum()))


def coarse_tick(counter: Counter) -> float | None:
    """The counter's resolution, if even a large rise is only a few times that."""
    rises = np.abs(np.diff(counter.total))
    rises = rises[rises > 0]
    if len(rises) < 100:
        return None
    ticks = rises / rises.min()
    whole = np.mean(np.abs(ticks - np.round(ticks)) < 0.05) > 0.95
    return float(rises.min()) if whole and np.percentile(ticks, 99) < 10 else None


def mean_rate(counter: Counter, starts: Floats, ends: Floats) -> Floats:
    """The counter's rise for each hour, between each start and end in seconds."""

    def rise(total: Floats) -> Floats:
        first, last = (np.interp(edge, counter.seconds, total, np.nan, np.nan) for edge in (starts, ends))
        return np.asarray(last - first, dtype=np.float64)

    blind = rise(np.concatenate([[0.0], np.cumsum(counter.blind)])) > 1e-6
    return np.where(blind, np.nan, rise(counter.total) * 3600 / (ends - starts))
