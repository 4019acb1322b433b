"""Decides which suspected clock jumps are real: those that let the weeks around them fit better."""

from dataclasses import replace

import numpy as np

from pvheadroom_host.clearsky.clock import DAY, HOUR, ClockShift, Suspect, suspect_jumps
from pvheadroom_host.clearsky.days import Series, cells_of, fold_days
from pvheadroom_host.clearsky.solver import Problem
from pvheadroom_host.clearsky.weights import day_weights

_DAYS_EACH_SIDE = 30
_TAU = 0.85
_RANK = 6  # enough to see a jump, and quick
_LEAST_GAIN = 0.05  # of the objective
# Weeks without a clear day fit alike either way. There, dawn and dusk decide if they moved this far.
_PLAIN_MOVE = 0.75 * HOUR
_LEAST_GAIN_IF_PLAIN = -0.03


def _around(series: Series, time: float) -> Series:
    """A month's worth of rows on each side, however long a gap lies between, on a coarse grid."""
    at = int(np.searchsorted(series.time, time))
    first, last = series.time[max(at - 1, 0)], series.time[min(at, len(series.time) - 1)]
    reach = _DAYS_EACH_SIDE * DAY
    rows = slice(*np.searchsorted(series.time, [first - reach, last + reach]))
    return series._replace(time=series.time[rows], power=series.power[rows], step=max(series.step, HOUR / 4))


def _best_of(series: Series, known: list[ClockShift], suspect: Suspect) -> ClockShift | None:
    choices, moved = suspect
    days = fold_days(series, sorted([*known, choices[0]]), series.time[[0, -1]])
    days = replace(days, daylight=np.ones_like(days.daylight))  # which the choice would otherwise shape
    weights = day_weights(days)

    def misfit(*more: ClockShift) -> float:
        cells = cells_of(series, sorted([*known, *more]), days.start, len(weights))
        problem = Problem(replace(days, power=np.nan_to_num(cells)), weights, _TAU)
        return problem.objective(problem.solve(problem.start(_RANK)))

    least, best = min((misfit(choice), choice) for choice in choices)
    needed = _LEAST_GAIN_IF_PLAIN if moved >= _PLAIN_MOVE else _LEAST_GAIN
    return best if least < (1 - needed) * misfit() else None


def find_clock_shifts(series: Series) -> list[ClockShift]:
    """Lasting jumps of the clock by whole or half hours, in time order."""
    shifts: list[ClockShift] = []
    for suspect in suspect_jumps(series.time, series.power, series.step, series.dark):
        if best := _best_of(_around(series, suspect.choices[0].time), shifts, suspect):
            shifts = sorted([*shifts, best])
    return shifts
