"""A model of one array: from its datasheet, then calibrated on its own log with no irradiance sensor."""

from pvheadroom_host.fit.array.fit import ArrayFit, fit_array
from pvheadroom_host.fit.array.holdout import holdout_error

__all__ = ["ArrayFit", "fit_array", "holdout_error"]
