"""Whether a plant's weights should change through the year, as with soiling or leaves."""

from dataclasses import replace

import numpy as np

from pvheadroom.models.buffers import Floats
from pvheadroom.models.ghi import Plant
from pvheadroom_host.fit.ghi.samples import Samples

_SPLITS = (2, 3, 4, 6)
_FEWEST_DAYS = 12
_SHORTEST_SPAN_DAYS = 120
_WORTH_A_SPLIT = 0.85  # a finer split must cut the error on unseen weeks to this share
_AIR_ALONE = 0.015  # a day's level varies this much with haze, whatever the plant does
_PULL_TO_ONE = 1.0  # in days of evidence


def daily_levels(plant: Plant, samples: Samples, power: Floats, ghi: Floats) -> Floats:
    """For each day of the samples, power over the model's on its sunny rows that have a `ghi`; else NaN."""
    modelled = plant.power(samples.sun, ghi, samples.temp_air)
    rows = np.isfinite(power) & (modelled > 0.25 * plant.watts) & (plant.sunlit.at(samples.sun) > 0.85)
    day = np.unique(samples.day, return_inverse=True)[1]
    hours, got, due = (np.bincount(day, np.where(rows, v, 0)) for v in (samples.step / 3600, power, modelled))
    return np.where(hours >= 1, got / np.maximum(due, 1e-9), np.nan)


def _shapes(plant: Plant, count: int, time: Floats) -> Floats:
    """What each season's factor adds at each time."""
    return np.column_stack([replace(plant, seasons=tuple(unit)).season(time) for unit in np.eye(count)])


def _factors(shapes: Floats, levels: Floats) -> Floats:
    pull = _PULL_TO_ONE * np.eye(shapes.shape[1])
    return 1 + np.linalg.solve(shapes.T @ shapes + pull, shapes.T @ (levels - 1))


def choose_seasons(plant: Plant, noon: Floats, levels: Floats) -> tuple[float, ...]:
    """The factors of the split that best predicts the daily levels of weeks left out; empty for no split."""
    known = np.isfinite(levels)
    noon, levels = noon[known], np.clip(levels[known], 0.6, 1.4)
    if len(levels) < _FEWEST_DAYS or np.ptp(noon) < _SHORTEST_SPAN_DAYS * 86400:
        return ()
    fold = noon // (7 * 86400) % 4
    least = np.hypot(np.std(levels), _AIR_ALONE)
    chosen: tuple[float, ...] = ()
    for count in _SPLITS:
        shapes = _shapes(plant, count, noon)
        errors = [
            levels[fold == k] - shapes[fold == k] @ _factors(shapes[fold != k], levels[fold != k])
            for k in range(4)
        ]
        error = np.hypot(np.sqrt(np.mean(np.concatenate(errors) ** 2)), _AIR_ALONE)
        if error < _WORTH_A_SPLIT * least:
            least, chosen = error, tuple(_factors(shapes, levels).tolist())
    return chosen
