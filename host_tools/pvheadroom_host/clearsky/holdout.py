"""The paper's test for overfitting: do days left out of the fit have the same residuals as the others?"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pvheadroom.models.buffers import Floats, floats
from pvheadroom_host.clearsky.days import DayMatrix
from pvheadroom_host.clearsky.surface import fit_surface

_SHARE = 0.1
_LEVELS = 400
_SHUFFLES = 999


class Holdout(NamedTuple):
    """The distributions of measured less fitted power, at `residual` (W), on fitted and held-out days.

    `distance` is the Kolmogorov-Smirnov statistic. `p_value` is the share of random choices of as many days
    that differ as much; the usual formula would take the rows of one day for independent samples.
    """

    residual: Floats
    fitted_cdf: Floats
    held_out_cdf: Floats
    held_out_days: int
    distance: float
    p_value: float


def holdout_test(days: DayMatrix, seed: int = 0) -> Holdout:
    """Fit again without a random tenth of the days, and compare the daylight residuals."""
    random = np.random.default_rng(seed)
    lit = np.isfinite(days.power) & days.daylight
    order = random.permutation(np.flatnonzero((days.power > days.dark).any(axis=0)))
    count = max(round(_SHARE * len(order)), 1)
    power = days.power.copy()
    power[:, order[:count]] = np.nan
    residual = (days.power - fit_surface(replace(days, power=power)).power) * days.peak

    levels = np.quantile(residual[lit], np.linspace(0, 1, _LEVELS))
    below = floats([np.searchsorted(np.sort(residual[lit[:, day], day]), levels, "right") for day in order])
    total = below.sum(axis=0)

    def cdfs(chosen: Floats) -> tuple[Floats, Floats]:
        held = chosen.sum(axis=0)
        return (total - held) / (total - held)[-1], held / held[-1]

    def distance(chosen: Floats) -> float:
        return float(np.abs(np.subtract(*cdfs(chosen))).max())

    found = distance(below[:count])
    by_chance = [distance(random.choice(below, count, replace=False)) for _ in range(_SHUFFLES)]
    p_value = (1 + np.count_nonzero(np.array(by_chance) >= found)) / (1 + _SHUFFLES)
    return Holdout(levels, *cdfs(below[:count]), count, found, float(p_value))
