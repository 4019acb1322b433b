"""From light to AC power: the heat of the fields, the inverters, and the limits put on them."""

from typing import NamedTuple

import numpy as np
from pvlib import temperature

from pvheadroom_hil.plant.signals import Chance, Floats, Lag
from pvheadroom_hil.plant.spec import Field, Flaws, PlantSpec
from pvheadroom_hil.plant.strings import DARK, cec_module, string_curves
from pvheadroom_hil.plant.weather import Weather

_THERMAL_LAG_S = 420.0
_OPEN_RACK = {"a": -3.47, "b": -0.0594}  # Sandia's thermal model
_BACK_OFF_PER_VOLTAGE = 3.0  # near the maximum, 1% of voltage costs about 0.09% of power
# An inverter's losses in units of its rating: constant, linear and square in the AC power.
_IDLE_LOSS, _LINEAR_LOSS, _SQUARE_LOSS = 0.004, 0.012, 0.018


class FieldState(NamedTuple):
    light: Floats  # the effective irradiance less ageing and dirt
    temp_back: Floats
    temp_cell: Floats
    p_available: Floats


class FieldModel:
    def __init__(self, field: Field, flaws: Flaws, step_s: float) -> None:
        module = cec_module(field.module)
        self._field, self._flaws = field, flaws
        self._efficiency = module["STC"] / module["A_c"] / 1000
        self._curves = string_curves(field.module, field.series, flaws)
        self._heat = Lag(_THERMAL_LAG_S, step_s)

    def state(
        self, sky: Weather, poa: Floats, effective: Floats, health: Floats, drawn: Floats | None = None
    ) -> FieldState:
        """`drawn` is the share of the available power that is taken; the rest heats the modules.

        Without it this is a look ahead at full power, which leaves the modules' heat as it was.
        """
        heating = poa * (1 - self._efficiency * (1 if drawn is None else drawn)) / (1 - self._efficiency)
        settled = temperature.sapm_module(heating, sky.temp_air, sky.wind, **_OPEN_RACK)
        temp_back = self._heat.preview(settled) if drawn is None else self._heat.follow(settled)
        temp_cell = temp_back + self._flaws.cell_to_back_k * effective / 1000
        light = effective * health
        lit = light >= DARK
        p_available = np.zeros(len(light))
        p_available[lit] = self._field.parallel * self._curves.max_power(light[lit], temp_cell[lit])
        return FieldState(light, temp_back, temp_cell, p_available)

    def operating_point(self, state: FieldState, drawn: Floats, dither: Floats) -> tuple[Floats, Floats]:
        """Voltage and current. A limited tracker moves towards open circuit; a free one hunts."""
        lit = state.light >= DARK
        hunting = _BACK_OFF_PER_VOLTAGE * self._flaws.dither * dither
        back_off = np.where(drawn < 1, np.sqrt(np.maximum(1 - drawn, 0)), hunting)[lit]
        v_dc, i_dc = np.zeros((2, len(lit)))
        v_dc[lit] = self._curves.voltage(state.light[lit], state.temp_cell[lit], back_off)
        i_dc[lit] = state.p_available[lit] * (1 - back_off**2) / v_dc[lit]
        return v_dc, i_dc


def ac_rating(spec: PlantSpec, nameplate: float) -> float:
    """Of an inverter with modules of this power."""
    return spec.ac_rating_w or round(nameplate * (0.6 if spec.curtailment == "clipping" else 1.1), -1)


def ac_power(p_dc: Floats, rating: float) -> Floats:
    """What the inverter makes of this DC power, up to its rating."""
    spare, slope = np.maximum(p_dc / rating - _IDLE_LOSS, 0), 1 + _LINEAR_LOSS
    return np.asarray(
        rating * np.minimum(2 * spare / (slope + np.sqrt(slope**2 + 4 * _SQUARE_LOSS * spare)), 1)
    )


def dc_power(p_ac: Floats, rating: float) -> Floats:
    """The DC power that this AC power takes."""
    return p_ac * (1 + _LINEAR_LOSS + _SQUARE_LOSS * p_ac / rating) + _IDLE_LOSS * rating


def commanded_limit(spec: PlantSpec, times: Floats, chance: Chance) -> Floats:
    """The share of its rating that each inverter is told to keep to; 1 is no limit."""
    if spec.curtailment != "setpoint":
        return np.full(len(times), spec.limit if spec.curtailment == "limit" else 1.0)
    period = times // spec.setpoint_period_s
    level = np.round(0.05 + 0.5 * chance.uniform("setpoint level", period), 2)
    return np.where(chance.uniform("setpoint", period) < 0.5, level, 1.0)
