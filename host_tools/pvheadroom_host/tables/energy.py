"""Energy counters into mean power."""

from typing import NamedTuple

import numpy as np

from pvheadroom.models.buffers import Floats
from pvheadroom_host.tables.cells import Mask
from pvheadroom_host.tables.frame import find_gaps

_SHORTEST_GAP_S = 900  # some counters write a row only when they tick
_IDLE_SHARE = 0.01
_DAY_S = 86_400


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


def looks_like_balance(seconds: Floats, values: Floats) -> bool:
    """A net meter's counter runs both ways, but in a day it moves little against its size; energy in each
    interval moves by several times its size."""
    known = values[np.isfinite(values)]
    days = (seconds[-1] - seconds[0]) / _DAY_S
    return bool(
        1 <= days <= len(known) / 20 and np.abs(np.diff(known)).sum() / days < np.abs(known).mean() / 2
    )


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
    """A counter that runs `both_ways` is a net meter's: only a leap is a reset."""
    known = np.isfinite(values)
    seconds, values = (seconds[known], values[known]) if both_ways else _without_dropouts(seconds, values)
    if len(values) < 2:
        return Counter(np.array([0.0, 1.0]), np.zeros(2), np.ones(1, dtype=bool), 0)
    rises, spans = np.diff(values), np.diff(seconds)
    gap = find_gaps(seconds) & (spans > _SHORTEST_GAP_S)
    usual = rises[~gap & (rises > 0)]
    if both_ways:
        reset = (
            np.abs(rises) > 20 * np.percentile(np.abs(rises[rises != 0]), 95) if rises.any() else rises < 0
        )
    else:
        reset = rises < 0
    # After a reset to nothing the new count is the interval's energy; a replaced meter starts anywhere.
    from_zero = reset & (values[1:] >= 0) & (values[1:] <= usual.max(initial=0)) & (not both_ways)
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
