"""Units as headers write them."""

import re
from typing import NamedTuple


class Unit(NamedTuple):
    """value in `base` = (value + offset) × factor"""

    base: str
    factor: float = 1.0
    offset: float = 0.0


UNITS = {
    "W": Unit("W"),
    "mW": Unit("W", 1e-3),
    "kW": Unit("W", 1e3),
    "MW": Unit("W", 1e6),
    "Wh": Unit("Wh"),
    "kWh": Unit("Wh", 1e3),
    "MWh": Unit("Wh", 1e6),
    "V": Unit("V"),
    "mV": Unit("V", 1e-3),
    "kV": Unit("V", 1e3),
    "A": Unit("A"),
    "mA": Unit("A", 1e-3),
    "kA": Unit("A", 1e3),
    "°C": Unit("°C"),
    "°F": Unit("°C", 5 / 9, -32),
    "K": Unit("°C", 1, -273.15),
    "W/m²": Unit("W/m²"),
    "kW/m²": Unit("W/m²", 1e3),
    "Wh/m²": Unit("Wh/m²"),
    "kWh/m²": Unit("Wh/m²", 1e3),
    "kJ/m²": Unit("Wh/m²", 1 / 3.6),
    "MJ/m²": Unit("Wh/m²", 1e3 / 3.6),
    "J/cm²": Unit("Wh/m²", 10 / 3.6),
}
# What an energy becomes when it is divided by hours.
RATE_OF = {"Wh": "W", "Wh/m²": "W/m²"}
_NO_UNIT = re.compile(r"[\W\d]*|n/?a|nan|none|null|unitless|unknown|unavailable", re.I)

_SPELT_OUT = {
    "W": ("watt", "watts", "wac"),
    "kW": ("kilowatt", "kilowatts"),
    "V": ("volt", "volts"),
    "A": ("amp", "amps", "ampere"),
    "°C": ("degc", "celsius", "degreesc"),
    "°F": ("degf", "fahrenheit", "degreesf"),
    "K": ("kelvin",),
}


def _bare(text: str) -> str:
    """Letters and digits alone, which also survives a degree sign or a square in the wrong code page."""
    text = re.sub(r"(?<=m)(\^?-2|[^\x00-\x7f]+|\?)$", "2", text.strip("[]() ").lower())
    return re.sub(r"[^a-z0-9]", "", text.replace("℃", "c").replace("℉", "f"))


_BY_SPELLING = {_bare(name): name for name in UNITS} | {
    spelling: name for name, spellings in _SPELT_OUT.items() for spelling in spellings
}
del _BY_SPELLING["mw"]  # milli or mega: only the case tells


def stated_unit(cell: str) -> str:
    """What a cell in a row or column of units says: a key in UNITS, a unit that we do not know, or ""."""
    text = cell.strip("[]() ")
    return as_unit(text) or ("" if _NO_UNIT.fullmatch(text) else re.sub(r"[\[\]()]", "", text))


def as_unit(text: str) -> str | None:
    """The key in UNITS of `kw`, `[°C]`, `W/m^2` and their like."""
    if len(text) > 16:
        return None
    return text.strip("[]() ") if text.strip("[]() ") in UNITS else _BY_SPELLING.get(_bare(text))
