"""The rows that the methods work on: daylight only, averaged to a working step, with the gaps marked."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pvheadroom.models.buffers import Floats
from pvheadroom_host.fit.netload.solvers import Rows, piece_sums
from pvheadroom_host.tables.frame import find_gaps

Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Samples:
    """Net power beside the columns `x` that are to explain it. `first` marks the rows that follow a gap."""

    time: Floats
    p_net: Floats
    x: Floats
    first: Mask
    step_s: float

    def __len__(self) -> int:
        return len(self.time)

    def select(self, kept: Mask) -> "Samples":
        """These rows; the others leave gaps."""
        first = self.first | ~np.append(False, kept[:-1])
        return Samples(self.time[kept], self.p_net[kept], self.x[kept], first[kept], self.step_s)

    def block_starts(self, span_s: float) -> Rows:
        """Where blocks of whole steps start. None reaches across a gap, so some are short."""
        since_gap = self.time - np.maximum.accumulate(np.where(self.first, self.time, -np.inf))
        block = (since_gap / self.step_s + 0.5) // rows_in(span_s, self.step_s)
        return np.flatnonzero(self.first | (np.diff(block, prepend=-1) != 0))

    def averaged(self, step_s: float) -> "Samples":
        """Means over about `step_s`, which is rounded to whole rows."""
        rows = rows_in(step_s, self.step_s)
        if rows == 1:
            return self
        starts = self.block_starts(step_s)
        time, p_net, x = (block_means(values, starts) for values in (self.time, self.p_net, self.x))
        return Samples(time, p_net, x, self.first[starts], rows * self.step_s)

    def with_columns(self, x: Floats) -> "Samples":
        return replace(self, x=x)

    def changes(self, values: Floats) -> Floats:
        """From row to row, never across a gap."""
        joined = np.flatnonzero(~self.first)
        change = values[joined]
        change -= values[joined - 1]
        return change


def rows_in(span_s: float, step_s: float) -> int:
    return max(1, round(span_s / step_s))


def block_means(values: Floats, starts: Rows) -> Floats:
    sums = piece_sums(values, starts)
    sums.T[...] /= np.diff(starts, append=len(values))
    return sums


def after_gaps(time: Floats, bridged_s: float = 0.0) -> Mask:
    """The first row, and those after a gap that is longer than `bridged_s` and rare in this log."""
    first = np.ones(time.size, dtype=bool)
    if (pauses := np.diff(time)).size:
        usual, long = np.quantile(pauses, [0.5, 0.9])
        first[1:] = find_gaps(time) & (pauses > max(min(1.25 * long, 4 * usual), bridged_s))
    return first
