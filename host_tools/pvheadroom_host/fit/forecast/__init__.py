"""Trains the short-term forecast of available power."""

from pvheadroom_host.fit.forecast.fit import ForecastFit, fit_forecast, holdout_error

__all__ = ["ForecastFit", "fit_forecast", "holdout_error"]
