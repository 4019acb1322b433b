"""Drivers turn what a link carries into a `Reading` by channel."""

from functools import partial
from typing import Protocol

from pvheadroom.devices.config import DeviceConfig
from pvheadroom.devices.drivers.mapped import MappedDriver
from pvheadroom.devices.drivers.sensors import DconDriver, LineDriver, W1Driver
from pvheadroom.devices.links.base import Link
from pvheadroom.devices.links.modbus import ModbusLink
from pvheadroom.devices.links.text import DconLink, LineLink
from pvheadroom.devices.reading import Reading
from pvheadroom.devices.sunspec.driver import SunSpecDriver


class Driver(Protocol):
    async def read(self) -> Reading:
        """Raises `DeviceFault`."""

    def forget(self) -> None:
        """Drop what was learnt of the device: another one may answer next."""


def make_driver(config: DeviceConfig, link: Link) -> Driver:
    if isinstance(link, ModbusLink):
        read_registers = partial(link.read, config)
        if config.profile.registers:
            return MappedDriver(config, config.profile.registers, read_registers)
        return SunSpecDriver(config.profile.role, config.settings, read_registers)
    if isinstance(link, LineLink):
        return LineDriver(config, link)
    if isinstance(link, DconLink):
        return DconDriver(config, link)
    return W1Driver(config)
