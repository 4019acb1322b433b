"""Clear-sky power, clear labels and the degradation rate, from a power history alone."""

from pvheadroom_host.clearsky.fit import ClearSkyFit, fit_clear_sky
from pvheadroom_host.clearsky.holdout import Holdout

__all__ = ["ClearSkyFit", "Holdout", "fit_clear_sky"]
