"""One `[[device]]` of the gateway's configuration."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from pvheadroom.address import Address, parse_address
from pvheadroom.columns import check_source_name
from pvheadroom.devices.profile import Profile, find_profile, parse_measures
from pvheadroom.devices.settings import Settings, parse_settings
from pvheadroom.errors import InputError
from pvheadroom.section import Section

MODBUS_PORT = 502
W1_DEVICES = Path("/sys/bus/w1/devices")
_TIMEOUTS_S = {"tcp": 3.0, "rtu": 0.7, "dcon": 0.3, "line": 5.0, "w1": 3.0}
_MOST_RTU_UNIT = 247


@dataclass(frozen=True)
class DeviceConfig:
    """Exactly one of `tcp`, `serial` and `w1` is set. `measures` maps quantity to channel."""

    name: str
    profile: Profile
    settings: Settings
    measures: Mapping[str, str]
    tcp: Address | None = None
    serial: Path | None = None
    w1: Path | None = None

    @property
    def quantities(self) -> tuple[str, ...]:
        """The keys of this device's `Reading.values`."""
        return tuple(self.measures)

    @property
    def has_trackers(self) -> bool:
        return self.profile.has_trackers

    @property
    def optimisers(self) -> bool | None:
        """None if only the device can tell."""
        return self.settings.optimisers

    @property
    def address(self) -> str:
        return str(self.tcp or self.serial or self.w1)

    @property
    def link_key(self) -> str:
        """Equal for devices on one connection, whichever link to the port names it."""
        return os.path.realpath(self.serial) if self.serial else self.address

    @property
    def framing(self) -> str:
        """What travels on the connection: tcp, rtu, dcon, line or w1."""
        if self.profile.protocol not in ("modbus", "sunspec"):
            return self.profile.protocol
        return "rtu" if self.serial else self.settings.framing

    @property
    def timeout_s(self) -> float:
        through_converter = self.tcp and self.framing in ("rtu", "dcon")
        return self.settings.timeout_s or _TIMEOUTS_S[self.framing] + (0.5 if through_converter else 0.0)


def parse_device(section: Section, folder: Path) -> DeviceConfig:
    """Read and finish one `[[device]]`. Relative paths start at `folder`."""
    name = check_source_name(section.text("name"), section.where)
    profile = find_profile(section, folder)
    settings = parse_settings(section, profile.defaults)
    measures = parse_measures(section, profile.protocol, profile.channels, profile.measures)
    if settings.p_ac_rated and "p_ac" in measures:
        measures.setdefault("p_ac_rated", "p_ac_rated")
    given = [key for key in ("tcp", "serial", "w1") if key in section]
    section.finish()
    if profile.protocol == "w1" and given != ["w1"]:
        raise InputError(f'{section.where}: give the sensor\'s folder in {W1_DEVICES} as w1 = "28-...".')
    if profile.protocol != "w1" and given not in (["tcp"], ["serial"]):
        raise InputError(f'{section.where}: give either tcp = "HOST:PORT" or serial = "/dev/ttyUSB0".')
    config = DeviceConfig(
        name,
        profile,
        settings,
        measures,
        tcp=parse_address(section.text("tcp"), MODBUS_PORT, f"{section.where}: tcp")
        if "tcp" in given
        else None,
        serial=section.path("serial", folder) if "serial" in given else None,
        w1=_w1_folder(section, folder) if "w1" in given else None,
    )
    if config.framing == "rtu" and not 1 <= settings.unit <= _MOST_RTU_UNIT:
        section.refuse("unit", f"from 1 to {_MOST_RTU_UNIT} on a serial bus")
    return config


def _w1_folder(section: Section, folder: Path) -> Path:
    return section.path("w1", folder if "/" in section.text("w1") else W1_DEVICES)


def check_links(configs: Iterable[DeviceConfig]) -> None:
    """Refuse devices that share a connection and disagree on how it works."""
    first_on: dict[str, DeviceConfig] = {}
    for config in configs:
        first = first_on.setdefault(config.link_key, config)
        keys = ("baud", "parity", "stop_bits") if config.serial else ()
        pairs = {key: (getattr(first.settings, key), getattr(config.settings, key)) for key in keys}
        for key, (one, other) in {"protocol": (first.framing, config.framing), **pairs}.items():
            if one != other:
                raise InputError(
                    f"The devices {first.name!r} and {config.name!r} share {config.address} but differ "
                    f"in {key} ({one} and {other}). Set both alike, or give one a port of its own."
                )
