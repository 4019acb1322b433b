"""Finds the PV behind a net meter. docs/methods/netload.md explains how."""

from pvheadroom_host.fit.netload.choose import Options
from pvheadroom_host.fit.netload.fit import NetloadFit, fit_netload, holdout_error

__all__ = ["NetloadFit", "Options", "fit_netload", "holdout_error"]
