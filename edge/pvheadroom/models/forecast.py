"""The short-term forecast of the core: a small network that corrects persistence."""

from typing import Any, NamedTuple

import numpy as np

from pvheadroom._core import ffi, lib
from pvheadroom.models.buffers import Bits, Floats, doubles, floats, words
from pvheadroom.section import Section

INPUTS: int = lib.PVH_FORECAST_INPUTS
HIDDEN: int = lib.PVH_FORECAST_HIDDEN
WEIGHTS: int = lib.PVH_FORECAST_WEIGHTS
FLAG_WORDS = ("no_forecast", "persistence")  # in the order of pvh_forecast_flag

_STATE_NUMBERS = ("time", "power", "known_for", "variability", "due", "due_network", "due_persistence")


class ForecastModel(NamedTuple):
    """`horizon_s` ahead, for powers up to about `scale` (W). Without `weights` it is persistence."""

    horizon_s: float
    scale: float
    weights: tuple[float, ...] | None = None


def network(weights: Floats, inputs: Floats, jacobian: Floats | None = None) -> Floats:
    """The change of power, as a share of the scale, for each row of inputs. Fills `jacobian` if given."""
    rows = len(inputs)
    if weights.shape != (WEIGHTS,) or inputs.shape != (rows, INPUTS):
        raise ValueError(f"the network takes {WEIGHTS} weights and rows of {INPUTS} inputs")
    if jacobian is not None and (jacobian.shape != (rows, WEIGHTS) or jacobian.dtype != np.float64):
        raise ValueError(f"the Jacobian needs {WEIGHTS} doubles for each row")
    change = np.empty(rows)
    lib.pvh_forecast_network(
        doubles(floats(weights)), rows, doubles(floats(inputs)), doubles(change), doubles(jacobian)
    )
    return change


class Forecaster:
    """A model with its memory of the last hour. Times are seconds since 1970, powers W."""

    def __init__(self, model: ForecastModel) -> None:
        fields = (model.horizon_s, model.scale, model.weights is not None, model.weights or ())
        self._model = ffi.new("pvh_forecast_model *", fields)
        self._state = ffi.new("pvh_forecast_state *")

    def _arguments(self, time: Floats, power: Floats) -> tuple[Any, ...]:
        if time.ndim != 1 or time.shape != power.shape:
            raise ValueError("a forecast needs one power for each time")
        return self._model, self._state, len(time), doubles(floats(time)), doubles(floats(power))

    def inputs(self, time: Floats, power: Floats) -> Floats:
        """What the network sees at each time; NaN where it would not be asked."""
        inputs = np.empty((len(time), INPUTS))
        lib.pvh_forecast_inputs(*self._arguments(time, power), doubles(inputs))
        return inputs

    def run(self, time: Floats, power: Floats) -> tuple[Floats, Bits]:
        """The power expected one horizon after each time, and bits for FLAG_WORDS."""
        forecast, flags = np.empty(len(time)), np.empty(len(time), dtype=np.uint32)
        lib.pvh_forecast_run(*self._arguments(time, power), doubles(forecast), words(flags))
        return forecast, flags

    def state(self) -> dict[str, Any]:
        numbers = {key: getattr(self._state, key) for key in (*_STATE_NUMBERS, "recent_gain")}
        return {**numbers, "averages": list(self._state.averages)}

    def restore(self, saved: Section) -> None:
        fields: dict[str, Any] = {key: saved.number(key) for key in _STATE_NUMBERS}
        fields["recent_gain"] = saved.number("recent_gain", low=-100, high=100)
        fields["averages"] = saved.numbers("averages", count=lib.PVH_FORECAST_AVERAGES, low=-1, high=101)
        self._state = ffi.new("pvh_forecast_state *", fields)
