"""Learns the fields and shade of PV plants from their AC power, so that they can serve as a GHI sensor."""

from pvheadroom_host.fit.ghi.holdout import holdout_error
from pvheadroom_host.fit.ghi.site import GhiFit, fit_ghi

__all__ = ["GhiFit", "fit_ghi", "holdout_error"]
