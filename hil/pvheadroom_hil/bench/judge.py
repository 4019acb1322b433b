"""Whether a row of the gateway tells the truth about what the devices sent."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from pvheadroom.columns import find_column
from pvheadroom_hil.bench.site import METERS, SENSOR
from pvheadroom_hil.rig import Moment

# Half a register step at the coarsest scale factors served, and a little for the store's rounding.
_TOLERANCES = {"v_dc": 0.06, "i_dc": 0.006, "p_ac": 0.6, "p_net": 0.6, "temp_module": 0.006}


class Row(NamedTuple):
    """One row as the gateway published it. `seen` is on the bench's monotonic clock; None is unknown."""

    seen: float
    time: float
    values: Mapping[str, float | None]
    flags: str
    faults: Mapping[str, str | None]

    def value(self, quantity: str, source: str) -> float | None:
        return self.values.get(find_column(quantity, source, self.values, plain=True) or "")

    def readings(self, device: str) -> dict[str, float | None]:
        if device == SENSOR:  # every array has a copy
            copies = (value for name, value in self.values.items() if name.startswith("temp_module"))
            return {"temp_module": next(copies, None)}
        quantities = ("p_net",) if device in METERS else ("v_dc", "i_dc", "p_ac")
        return {quantity: self.value(quantity, device) for quantity in quantities}

    def has(self, device: str) -> bool:
        return None not in self.readings(device).values()

    def lacks(self, device: str) -> bool:
        return all(value is None for value in self.readings(device).values())


def served(moment: Moment, device: str) -> dict[str, float]:
    if device in METERS:
        return {"p_net": moment.p_net}
    if device == SENSOR:
        return {"temp_module": next(iter(moment.inverters.values())).trackers[0].temp_module}
    inverter = moment.inverters[device]
    return {"v_dc": inverter.trackers[0].v_dc, "i_dc": inverter.trackers[0].i_dc, "p_ac": inverter.p_ac}


def _matches(
    readings: Mapping[str, float | None], quantities: Iterable[str], sent: Mapping[str, float]
) -> bool:
    values = ((name, readings[name]) for name in quantities)
    return all(value is None or abs(value - sent[name]) <= _TOLERANCES[name] for name, value in values)


def untruths(row: Row, devices: Iterable[str], recent: Sequence[Moment]) -> list[str]:
    """What is wrong with the row, in words. `recent` is what the plant has done lately."""
    found = []
    for device in devices:
        readings = row.readings(device)
        # Voltage and current must be of one instant. AC power may come from another read.
        pair = [name for name in readings if name in ("v_dc", "i_dc")]
        for group in filter(None, [pair, [name for name in readings if name not in pair]]):
            if not any(_matches(readings, group, served(moment, device)) for moment in recent):
                told = ", ".join(f"{name} = {readings[name]}" for name in group)
                found.append(f"{device}: {told} is wrong or stale; the device has not sent it lately")
        if not row.has(device) and device not in row.flags:
            found.append(f"{device}: a value is missing and no flag names the device (flags: {row.flags!r})")
        if pair and row.lacks(device) and row.value("p_available", device) is not None:
            found.append(f"{device}: there is an estimate without a reading")
    return found


def estimate_error(row: Row, device: str, recent: Sequence[Moment]) -> float:
    """Relative error of the available power, at the instant of the row's readings. NaN if unknown."""
    readings, estimate = row.readings(device), row.value("p_available", device)
    for moment in recent:
        if estimate is not None and _matches(readings, ("v_dc", "i_dc"), served(moment, device)):
            true = moment.inverters[device].trackers[0].p_available
            return estimate / true - 1 if true else math.nan
    return math.nan
