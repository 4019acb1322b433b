"""Which days and which moments look clear."""

import numpy as np
import pandas as pd
from scipy import ndimage

from pvheadroom.models.buffers import Floats, floats
from pvheadroom_host.clearsky.clock import HOUR
from pvheadroom_host.clearsky.days import DayMatrix, Mask

_SEASON_DAYS = 41
_LEAST_SMOOTHNESS = 0.9
_LEAST_ENERGY = 0.8
_ROUGH = 5.0  # the sum of |second differences|, in day peaks, at which a day's smoothness is one half

LOW_SUN = 0.05  # of the day's clear-sky peak; below it an index says little
CLEAR_INDEX = (0.88, 1.12)
_WINDOW = 1.25 * HOUR
_STEADY = 0.008


def _seasonal_share(values: Floats) -> Floats:
    """Each day's value over the 0.9 quantile of the weeks around it."""
    usual = pd.Series(values).rolling(_SEASON_DAYS, center=True, min_periods=1).quantile(0.9)
    return np.minimum(values / floats(usual), 1.0)


def day_weights(days: DayMatrix) -> Floats:
    """The paper's w: the root of smoothness times energy, and 0 for a rough, dim or broken day."""
    known = np.isfinite(days.power)
    coverage = (known & days.daylight).sum(axis=0) / days.daylight.sum(axis=0)
    power = pd.DataFrame(days.power).interpolate(limit_direction="both").fillna(0.0).to_numpy()
    top = power.max(axis=0)
    working = top > max(0.02, 2 * days.dark)
    usable = working & (coverage >= 0.8 * np.median(coverage[working]))
    top = np.where(usable, top, np.nan)
    smoothness = _seasonal_share(1 / (1 + np.abs(np.diff(power, 2, axis=0)).sum(axis=0) / (_ROUGH * top)))
    energy = _seasonal_share(np.where(usable, power.sum(axis=0), np.nan))
    clear = (smoothness >= _LEAST_SMOOTHNESS) & (energy >= _LEAST_ENERGY)
    return np.where(clear, np.sqrt(smoothness * energy), 0.0)


def clear_cells(days: DayMatrix, clear_sky: Floats) -> Mask:
    """Cells within a stretch over which power follows the clear-sky curve, in level and in shape."""
    known = np.isfinite(days.power)
    power, model = np.where(known, days.power, 0.0), np.where(known, clear_sky, 0.0)
    width = max(3, round(_WINDOW / days.step) | 1)

    def mean(values: Floats) -> Floats:
        return np.asarray(ndimage.uniform_filter1d(values, width, axis=0, mode="constant"))

    cross, square = mean(power * model), np.maximum(mean(model**2), 1e-12)
    index = cross / square
    top = np.maximum(clear_sky.max(axis=0), 1e-6)
    scatter = np.sqrt(np.maximum(mean(power**2) - index * cross, 0.0)) / top
    bright = (index > CLEAR_INDEX[0]) & (index < CLEAR_INDEX[1]) & (mean(known.astype(float)) > 0.6)
    # A noisy meter, or shade too sharp for the fit, leaves scatter under the clearest sky.
    high = scatter[bright & (clear_sky > 0.3 * top) & ~days.clipped]
    floor = float(np.quantile(high, 0.2)) if len(high) else 0.0
    steady = bright & (scatter < max(_STEADY, 2 * floor))
    return np.asarray(ndimage.maximum_filter1d(steady, width - 2, axis=0) & known & (clear_sky > 0))
