"""Connections. There is one for each host or bus, shared by the devices on it."""

from collections.abc import Sequence

from pvheadroom.devices.config import DeviceConfig
from pvheadroom.devices.links.base import Link
from pvheadroom.devices.links.modbus import RtuLink, TcpLink
from pvheadroom.devices.links.text import DconLink, LineLink

_BY_FRAMING: dict[str, type[Link]] = {"tcp": TcpLink, "rtu": RtuLink, "dcon": DconLink, "line": LineLink}


def make_link(sharers: Sequence[DeviceConfig]) -> Link:
    """An unopened link for these devices. A 1-Wire sensor gets one that is never opened."""
    return _BY_FRAMING.get(sharers[0].framing, Link)(sharers)
