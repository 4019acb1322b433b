"""The passes of the fit: first on whole clear days, as in the paper, then on every clear stretch."""

from dataclasses import dataclass

import numpy as np

from pvheadroom.models.buffers import Floats
from pvheadroom_host.clearsky.days import DayMatrix, Mask
from pvheadroom_host.clearsky.solver import Problem
from pvheadroom_host.clearsky.weights import LOW_SUN, clear_cells, day_weights
from pvheadroom_host.progress import progress

# Days that look clear still hold some cloud, so the first pass keeps near their top. Later passes see
# little but clear sky, where the same tilt would only lift the curve by the meter's noise.
_TILTS = (0.85, 0.65, 0.65)


@dataclass(frozen=True)
class Surface:
    """`power` and `clear` are matrices like the measured one. `slope` is a share of the mid level a year."""

    power: Floats
    clear: Mask
    day_weights: Floats
    slope: float


def fit_surface(days: DayMatrix) -> Surface:
    by_day = weights = day_weights(days)
    factors = None
    for tau in progress(_TILTS, label="fitting the clear sky", unit="pass"):
        problem = Problem(days, weights, tau)
        factors = problem.solve(factors or problem.start())
        power = problem.clear_sky(factors)
        clear = clear_cells(days, power)
        # The dark ends of a partly clear day tell where its curve meets zero.
        dark_ends = (days.power <= days.dark) & (power <= LOW_SUN * power.max(axis=0)) & clear.any(axis=0)
        weights = np.maximum(clear | dark_ends, by_day)
    assert factors is not None
    return Surface(power, clear, by_day, factors.slope)
