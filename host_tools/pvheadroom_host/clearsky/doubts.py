"""The days on which the fitted clear sky deserves less trust."""

import numpy as np
import pandas as pd

from pvheadroom_host.clearsky.days import YEAR_DAYS, DayMatrix, Mask
from pvheadroom_host.clearsky.solver import LEAST_PERIODIC_DAYS
from pvheadroom_host.clearsky.surface import Surface

_REACH_DAYS = 15
_DEPARTURE = 0.15
_DEPARTURE_DAYS = 9


def unsupported_days(surface: Surface) -> Mask:
    """Days with no clear weather near their date, in any year."""
    high = surface.power > 0.5 * surface.power.max(axis=0)
    seen = np.flatnonzero((surface.clear & high).sum(axis=0) > 0.2 * high.sum(axis=0))
    day = np.arange(len(surface.day_weights), dtype=np.float64)
    if len(day) >= LEAST_PERIODIC_DAYS:
        day %= YEAR_DAYS
        dates = np.concatenate([day[seen] + turn * YEAR_DAYS for turn in (-1, 0, 1)])
    else:
        dates = day[seen]
    before, after = np.searchsorted(np.sort(dates), [day - _REACH_DAYS, day + _REACH_DAYS + 0.5])
    return np.asarray(before == after)


def departed_days(days: DayMatrix, surface: Surface) -> Mask:
    """Days in a spell whose best days all miss the fit: a lost string, an extension, heavy dirt or snow."""
    fitted = np.where(np.isfinite(days.power), surface.power, 0.0).sum(axis=0)
    best = np.flatnonzero((surface.day_weights > 0) & (fitted > 0))
    if len(best) < _DEPARTURE_DAYS:
        return np.zeros(len(fitted), dtype=bool)
    ratio = pd.Series(np.nansum(days.power, axis=0)[best] / fitted[best])
    usual = ratio.rolling(_DEPARTURE_DAYS, center=True, min_periods=1).quantile(0.75)
    return np.asarray(np.abs(np.interp(np.arange(len(fitted)), best, usual) - 1) > _DEPARTURE)
