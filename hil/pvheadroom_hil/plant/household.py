"""The load behind the meter, and the battery."""

from typing import NamedTuple

import numpy as np

from pvheadroom_hil.plant.signals import HOUR, Chance, Floats
from pvheadroom_hil.plant.spec import Battery, PlantSpec
from pvheadroom_hil.plant.weather import solar_hour

# How busy the house is at each second hour from midnight. The mean is 1.
_ACTIVITY = np.array([0.4, 0.2, 0.2, 0.9, 1.3, 1.0, 1.4, 0.9, 1.0, 1.8, 1.8, 1.1])


class _Appliance(NamedTuple):
    """It may run once in each slot. Power is in units of the household's mean."""

    power: float
    slot_s: float
    run_s: float
    likelihood: float


_STANDBY, _LIGHTS = 0.25, 0.25
_APPLIANCES = {
    "fridge": _Appliance(0.2, 2900, 1100, 2.5),
    "kettle": _Appliance(3.0, 1900, 170, 0.2),
    "cooker": _Appliance(2.5, 6100, 1500, 0.25),
    "washer": _Appliance(1.6, 13000, 3400, 0.25),
    "computer": _Appliance(0.35, 8300, 4700, 0.55),
}


def household_load(spec: PlantSpec, times: Floats, chance: Chance) -> Floats:
    """In W: a drifting base with appliances that switch on top of it."""

    def activity(at: Floats) -> Floats:
        return np.asarray(np.interp(solar_hour(spec, at), np.arange(0, 24, 2), _ACTIVITY, period=24))

    drift = np.exp(0.2 * chance.wander("load", times, {20.0: 0.2, 400.0: 0.5, 2 * HOUR: 1}))
    load = (_STANDBY + _LIGHTS * activity(times)) * drift
    for name, (power, slot_s, run_s, likelihood) in _APPLIANCES.items():
        slots = np.arange(times[0] // slot_s, times[-1] // slot_s + 1)
        used = chance.uniform(f"{name} used", slots) < likelihood * activity((slots + 0.5) * slot_s)
        length = used * run_s * (0.5 + chance.uniform(f"{name} length", slots))
        begin = slots * slot_s + (slot_s - length) * chance.uniform(f"{name} begin", slots)
        slot = (times // slot_s - slots[0]).astype(np.intp)
        load += power * ((times >= begin[slot]) & (times < (begin + length)[slot]))
    return spec.load_w * load


def run_battery(battery: Battery, stored_wh: float, surplus: Floats, step_s: float) -> tuple[Floats, float]:
    """The charging power (W; negative when it discharges), and the energy stored at the end."""
    offered = np.clip(surplus, -battery.power_w, battery.power_w)
    wh_per_w = np.where(offered > 0, battery.efficiency, 1 / battery.efficiency) * step_s / HOUR
    levels, full = [stored_wh], battery.capacity_wh
    for change in (offered * wh_per_w).tolist():
        stored_wh += change
        stored_wh = 0.0 if stored_wh < 0 else full if stored_wh > full else stored_wh
        levels.append(stored_wh)
    return np.diff(levels) / wh_per_w, stored_wh
