"""The part of a profile that lists Modbus registers."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from pvheadroom.devices.blocks import MOST_REGISTERS
from pvheadroom.devices.points import HOLDING, INPUT, SIZES, Point
from pvheadroom.errors import InputError
from pvheadroom.section import Section

LIMITS = ("limit_percent", "limit_w")
# Points that qualify a reading and are no channel themselves.
QUALIFIERS = (*LIMITS, "limit_enabled", "state", "optimisers", "tracker_count")


class Switch(NamedTuple):
    """Turns a code into 1 or 0. With one list, every other code is the opposite; with both, it is unknown."""

    on: tuple[int, ...]
    off: tuple[int, ...]

    def value(self, code: float) -> float:
        if code in self.on or code in self.off:
            return float(code in self.on)
        return math.nan if math.isnan(code) or (self.on and self.off) else float(not self.on)


@dataclass(frozen=True)
class RegisterMap:
    points: Mapping[str, Point]
    switches: Mapping[str, Switch]
    trackers: tuple[tuple[Point, Point], ...]
    states: Mapping[float, str]
    most_registers: int
    most_gap: int

    @property
    def channels(self) -> tuple[str, ...]:
        names = [name for name in self.points if name not in QUALIFIERS]
        if "curtailed" not in names and any(limit in self.points for limit in LIMITS):
            names.append("curtailed")
        return tuple(names)


def parse_register_map(top: Section) -> RegisterMap:
    modbus = top.section("modbus")
    function = modbus.integer("function", HOLDING, low=HOLDING, high=INPUT)
    by_type = modbus.section("invalid")
    invalid = {kind: _codes(by_type, kind) for kind in SIZES}
    by_type.finish()

    points, switches = {}, {}
    listed = top.section("points")
    for name in listed.table:
        entry = listed.section(name)
        switch = Switch(_codes(entry, "on"), _codes(entry, "off"))
        if switch.on or switch.off:
            switches[name] = switch
        elif name == "curtailed":
            raise InputError(
                f"{entry.where}: list the codes that mean curtailed as `on`, or the others as `off`."
            )
        points[name] = _point(entry, function, invalid)

    trackers = []
    for tracker in top.sections("trackers"):
        v_dc, i_dc = (_point(tracker.section(key), function, invalid) for key in ("v_dc", "i_dc"))
        trackers.append((v_dc, i_dc))
        tracker.finish()

    states = top.section("states")
    registers = RegisterMap(
        points,
        switches,
        tuple(trackers),
        {code: word for word in states.table for code in _codes(states, word)},
        modbus.integer("most_registers", MOST_REGISTERS, low=4, high=MOST_REGISTERS),
        modbus.integer("most_gap", 16, low=0, high=MOST_REGISTERS),
    )
    modbus.finish()
    return registers


def _codes(section: Section, key: str) -> tuple[int, ...]:
    codes = section.value(key, [])
    if not isinstance(codes, list) or not all(type(code) is int for code in codes):
        section.refuse(key, "a list of whole numbers")
    return tuple(codes)


def _point(entry: Section, function: int, invalid: Mapping[str, tuple[int, ...]]) -> Point:
    kind = entry.choice("type", list(SIZES), "u16")
    exponent = None
    divides = "divisor_exponent" in entry
    if divides or "exponent" in entry:
        exponent = entry.integer("divisor_exponent" if divides else "exponent", low=0, high=0xFFFF)
        if divides and "exponent" in entry:
            raise InputError(f"{entry.where}: give exponent or divisor_exponent, not both.")
    words = _codes(entry, "invalid") if "invalid" in entry else invalid[kind]
    point = Point(
        address=entry.integer("address", low=0, high=0x10000 - SIZES[kind]),
        type=kind,
        function=entry.integer("function", function, low=HOLDING, high=INPUT),
        scale=entry.number("scale", 1.0, low=-1e12, high=1e12),
        offset=entry.number("offset", 0.0),
        exponent=exponent,
        exponent_sign=-1 if divides else 1,
        invalid=tuple(word % (1 << 16 * SIZES[kind]) for word in words),
    )
    entry.finish()
    return point
