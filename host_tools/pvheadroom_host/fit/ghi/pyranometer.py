"""What a `ghi` column adds: the true level of the clear sky, and samples in any weather."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pvheadroom.models.buffers import Floats
from pvheadroom.models.ghi import Plant
from pvheadroom_host.fit.ghi.fields import LOWEST_UP
from pvheadroom_host.fit.ghi.samples import Mask, Samples

_FEWEST_HOURS = 6.0
_BRIGHTEST = 1.6  # times the clear sky
_LEAST_CORRELATION = 0.85
_DROPOUT = 0.2  # of what the plants suggest
_FEWEST_CLEAR = 20


@dataclass(frozen=True)
class Pyranometer:
    """`ghi` is NaN where there is no reading to trust; `fault` says why none is."""

    ghi: Floats
    fault: str | None = None

    def calibrated(self, samples: Samples, clear: Mask) -> Samples:
        """The samples with their clear sky scaled to what was measured in clear weather."""
        both = clear & np.isfinite(self.ghi) & (samples.sun.up > 2 * LOWEST_UP)
        if both.sum() < _FEWEST_CLEAR:
            return samples
        clarity = np.median(self.ghi[both] / samples.ghi_clear[both])
        return replace(samples, ghi_clear=clarity * samples.ghi_clear)


def check_pyranometer(samples: Samples, rough: Mapping[str, Plant]) -> Pyranometer:
    """Keeps the measured GHI if it follows the GHI that a `rough` fit of the plants suggests."""
    measured = samples.ghi_measured
    nothing = np.full(len(measured), np.nan)
    if np.isnan(measured).all():
        return Pyranometer(nothing)
    suggested = samples.solve(rough).ghi
    ratio = measured / (samples.ghi_clear + 20)
    # A logger writes 0 or an error code while its sensor is away.
    rows = (measured > _DROPOUT * suggested) & (ratio < _BRIGHTEST) & (samples.sun.up > LOWEST_UP)
    if rows.sum() * samples.step < _FEWEST_HOURS * 3600:
        return Pyranometer(
            nothing, f"it has under {_FEWEST_HOURS:g} hours of plausible daytime values in W/m²"
        )
    if np.sum(ratio > _BRIGHTEST) > 0.1 * rows.sum():
        return Pyranometer(
            nothing, "it is often brighter than any sky; check its unit, and that it lies level"
        )
    if np.ptp(measured[rows]) == 0 or np.corrcoef(measured[rows], suggested[rows])[0, 1] < _LEAST_CORRELATION:
        return Pyranometer(nothing, "it does not follow the power; check its clock")
    return Pyranometer(np.where(rows, measured, np.nan))
