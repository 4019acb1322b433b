"""The yearly rate of change of clear-sky output, and how far to trust it."""

from typing import NamedTuple

import numpy as np
from scipy import special

from pvheadroom.models.buffers import Floats, floats
from pvheadroom_host.clearsky.days import YEAR_DAYS, DayMatrix
from pvheadroom_host.clearsky.surface import Surface

CONFIDENCE = 0.95
_OFF_LEVEL = "output departs from the fit for weeks on end"
_SEASONS = 8
_LEAST_SEASONS = 3
_ENOUGH_YEARS = 1.9
_WIDEST_USEFUL = 1.0  # % a year, either side
_FASTEST_AGEING = 5.0  # % a year
_RESOLUTION = 2e-4  # a year; what the solver's tolerance leaves open


class Degradation(NamedTuple):
    """% of the first year's output, a year; negative is a loss. `quality` is good, weak or unknown."""

    rate: float | None
    low: float | None
    high: float | None
    quality: str
    reason: str = ""


def day_levels(days: DayMatrix, surface: Surface) -> tuple[Floats, Floats]:
    """Each day's measured over fitted power while clear (NaN if never), and the share of it that was."""
    telling = surface.clear & ~days.clipped
    model = np.where(telling, surface.power, 0.0)
    seen = (model**2).sum(axis=0)
    level = (model * np.nan_to_num(days.power)).sum(axis=0) / np.where(seen > 0, seen, np.nan)
    return level, seen / np.maximum((surface.power**2).sum(axis=0), 1e-12)


def _standard_error(score: Floats, leverage: Floats, group: Floats) -> tuple[float, int]:
    """Of a slope Σscore/Σleverage, by the jackknife over groups; and how many groups count."""
    labels = group.astype(np.intp)
    scores, leverages = np.bincount(labels, score), np.bincount(labels, leverage)
    counts = leverages > 0.02 * leverages.max()
    count = int(counts.sum())
    if count < _LEAST_SEASONS:
        return np.inf, count
    without = scores[counts] / (leverages.sum() - leverages[counts])
    return float(np.sqrt((count - 1) / count * np.sum(without**2))), count


def _half_width(level: Floats, weight: Floats) -> float:
    """From how much the seasons disagree about the slope, and in a long history the years too.

    Days are no independent samples: dirt, haze and warm spells last for weeks.
    """
    day = np.flatnonzero(np.isfinite(level))
    years, weight = floats(day) / YEAR_DAYS, weight[day]
    season = (years % 1 * _SEASONS).astype(np.intp)

    def centred(values: Floats) -> Floats:
        total = np.maximum(np.bincount(season, weight), 1e-12)
        return np.asarray(values - (np.bincount(season, weight * values) / total)[season])

    lever = centred(np.floor(years))
    lever[np.abs(lever) < 1e-9] = 0.0
    if not lever.any():
        return np.inf
    score, leverage = weight * lever * centred(level[day]), weight * lever**2
    widths = []
    for group in [floats(season), *([years] if np.ptp(years) > 5 else [])]:
        error, count = _standard_error(score, leverage, group)
        widths.append(special.stdtrit(max(count - 1, 1), (1 + CONFIDENCE) / 2) * np.hypot(error, _RESOLUTION))
    return float(widths[0] if np.isinf(widths[-1]) else max(widths))


def degradation(days: DayMatrix, surface: Surface, *, level_changed: bool) -> Degradation:
    level, weight = day_levels(days, surface)
    half = _half_width(level, weight)
    if not np.isfinite(half):
        reason = "a rate needs clear days in the same seasons of different years, so 16 months or more"
        return Degradation(None, None, None, "unknown", _OFF_LEVEL if level_changed else reason)
    years = len(level) / YEAR_DAYS
    to_percent = 100 / max(1 + surface.slope * (1 - years) / 2, 0.1)
    rate, half = surface.slope * to_percent, half * to_percent
    doubts = {
        "the history is shorter than two years": np.ptp(np.flatnonzero(weight)) < _ENOUGH_YEARS * YEAR_DAYS,
        _OFF_LEVEL: level_changed,
        "the seasons disagree about it": half > _WIDEST_USEFUL,
        "it is too fast for ageing, so look for a fault or a change to the plant": abs(rate)
        > _FASTEST_AGEING,
    }
    reason = "; ".join(doubt for doubt, holds in doubts.items() if holds)
    return Degradation(rate, rate - half, rate + half, "weak" if reason else "good", reason)
