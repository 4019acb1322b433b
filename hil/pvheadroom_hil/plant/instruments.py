"""What the plant's instruments make of the truth."""

import numpy as np

from pvheadroom_hil.plant.signals import Chance, Floats, Lag
from pvheadroom_hil.plant.spec import Sensors


class Instruments:
    """Each method takes the name of a column, its instants and its true values."""

    def __init__(self, sensors: Sensors, step_s: float, chance: Chance) -> None:
        self._sensors, self._step_s, self._chance = sensors, step_s, chance
        self._lags: dict[str, Lag] = {}

    def voltage(self, name: str, times: Floats, true: Floats) -> Floats:
        return self._unsigned(name, times, true, self._sensors.v_noise, self._sensors.v_step)

    def current(self, name: str, times: Floats, true: Floats) -> Floats:
        return self._unsigned(name, times, true, self._sensors.i_noise, self._sensors.i_step)

    def generation(self, name: str, times: Floats, true: Floats) -> Floats:
        return self._unsigned(name, times, true, self._sensors.p_noise, self._sensors.p_step)

    def net_power(self, name: str, times: Floats, true: Floats) -> Floats:
        return self._noisy(name, times, true, self._sensors.p_noise)

    def air_temperature(self, name: str, times: Floats, true: Floats) -> Floats:
        return self._noisy(name, times, true, self._sensors.temp_noise)

    def module_temperature(self, name: str, times: Floats, true: Floats) -> Floats:
        felt = self._late(name, true, self._sensors.temp_lag_s) + self._sensors.temp_offset
        return self._noisy(name, times, felt, self._sensors.temp_noise)

    def pyranometer(self, name: str, times: Floats, true: Floats) -> Floats:
        felt = self._sensors.pyranometer_gain * self._late(name, true, self._sensors.pyranometer_lag_s)
        return self._unsigned(name, times, felt * (true > 0), self._sensors.pyranometer_noise, 0)

    def _late(self, name: str, true: Floats, lag_s: float) -> Floats:
        return self._lags.setdefault(name, Lag(lag_s, self._step_s)).follow(true)

    def _noisy(self, name: str, times: Floats, true: Floats, noise: float) -> Floats:
        return true + noise * self._chance.white(name, times) if noise else true

    def _unsigned(self, name: str, times: Floats, true: Floats, noise: float, step: float) -> Floats:
        """A reading that is exactly 0 at night."""
        reading, on = np.zeros(len(true)), true > 0
        reading[on] = np.maximum(self._noisy(name, times[on], true[on], noise), 0)
        return np.rint(reading / step) * step if step else reading
