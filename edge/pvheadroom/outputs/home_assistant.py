"""Home Assistant's MQTT discovery: one retained message for each entity."""

import re
import zlib
from collections.abc import Iterable, Iterator
from typing import Any

from pvheadroom import __version__
from pvheadroom.columns import ESTIMATES, QUANTITIES, Quantity, split_column

_DEVICE_CLASSES = {
    "W": "power",
    "V": "voltage",
    "A": "current",
    "°C": "temperature",
    "W/m²": "irradiance",
    "Wh": "energy",
}
_BINARY = ("curtailed", "curtailed_reported", "clear")
_DECIMALS = {"A": 2, "°C": 1, "": 2}


def slug(name: str) -> str:
    """The name if it suits a topic and an id; else its usable characters and a checksum of it all."""
    fit = re.sub(r"[^A-Za-z0-9_-]", "_", name)
    return name if fit == name and name else f"{fit}-{zlib.crc32(name.encode()):08x}"


def _literal(text: str) -> str:
    """A Jinja string that can hold nothing but text."""
    return "'" + re.sub(r"[^A-Za-z0-9_ ]", lambda match: f"\\U{ord(match[0]):08x}", text) + "'"


def _column_entity(column: str) -> tuple[str, dict[str, Any]]:
    quantity, source = split_column(column) or (column, "")
    unit, meaning = QUANTITIES.get(quantity, Quantity("", column))
    value = f"value_json['values'].get({_literal(column)})"
    entity: dict[str, Any] = {"name": f"{meaning} {source}".strip()}
    if quantity not in ESTIMATES and quantity not in ("p_ac", "p_net"):
        entity["entity_category"] = "diagnostic"
    # A template that gives None makes the state unknown.
    if quantity in _BINARY:
        state = f"{{{{ None if {value} is none else ('ON' if {value} else 'OFF') }}}}"
        return "binary_sensor", entity | {"value_template": state}
    if unit:
        entity |= {"unit_of_measurement": unit, "device_class": _DEVICE_CLASSES.get(unit)}
    return "sensor", entity | {
        "value_template": f"{{{{ {value} }}}}",
        "state_class": "total_increasing" if unit == "Wh" else "measurement",
        "suggested_display_precision": _DECIMALS.get(unit, 0),
    }


def _entities(columns: Iterable[str], devices: Iterable[str]) -> Iterator[tuple[str, str, dict[str, Any]]]:
    for column in columns:
        yield column, *_column_entity(column)
    diagnostic = {"entity_category": "diagnostic"}
    flags = "{{ (value_json['flags'] | join(' '))[:255] or 'ok' }}"  # a state holds 255 characters
    yield "flags", "sensor", {"name": "Flags", "value_template": flags, **diagnostic}
    for device in devices:
        fault = f"{{{{ 'ON' if value_json['faults'].get({_literal(device)}) else 'OFF' }}}}"
        entity = {"name": f"Fault {device}", "device_class": "problem", "value_template": fault, **diagnostic}
        yield f"fault_{device}", "binary_sensor", entity


def discovery(
    prefix: str, topic: str, site: str, columns: Iterable[str], devices: Iterable[str], expire_s: int
) -> dict[str, dict[str, Any]]:
    """Discovery topic -> payload, for the rows that are published under `topic`."""
    node = f"pvheadroom_{slug(site)}"
    shared = {
        "state_topic": f"{topic}/state",
        "availability_topic": f"{topic}/status",
        "expire_after": expire_s,
        "device": {
            "identifiers": [node],
            "name": f"pvheadroom {site}",
            "model": "Gateway",
            "sw_version": __version__,
        },
    }
    return {
        f"{prefix}/{component}/{node}/{slug(name)}/config": {
            "unique_id": f"{node}_{slug(name)}",
            **entity,
            **shared,
        }
        for name, component, entity in _entities(columns, devices)
    }
