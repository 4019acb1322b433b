"""Inverters, meters and sensors, read over Modbus, serial lines and 1-Wire. None is ever written to."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pvheadroom.devices.config import DeviceConfig, check_links, parse_device
from pvheadroom.devices.reading import Identity, Reading, Tracker

if TYPE_CHECKING:
    from pvheadroom.devices.poller import Poller, read_once
    from pvheadroom.devices.survey import scan

__all__ = [
    "DeviceConfig",
    "Identity",
    "Poller",
    "Reading",
    "Tracker",
    "check_links",
    "parse_device",
    "read_once",
    "scan",
]

_HOMES = {"Poller": "poller", "read_once": "poller", "scan": "survey"}


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that reading a configuration does not wait for pymodbus.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
