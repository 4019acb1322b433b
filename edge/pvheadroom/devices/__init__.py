"""Inverters, meters and sensors, read over Modbus, serial lines and 1-Wire. None is ever written to."""

from typing import TYPE_CHECKING

from pvheadroom.devices.config import DeviceConfig, check_links, parse_device
from pvheadroom.devices.reading import Identity, Reading, Tracker
from pvheadroom.lazy import loader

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
__getattr__ = loader(__name__, _HOMES)
