"""Sensors that send text: lines from a microcontroller, DCON modules, and the kernel's DS18B20 file."""

import asyncio
import math
import re
import time
from pathlib import Path

from pvheadroom.devices.config import DeviceConfig
from pvheadroom.devices.links.base import in_thread, settle
from pvheadroom.devices.links.text import DconLink, LineLink
from pvheadroom.devices.reading import DeviceFault, Identity, NoConnection, NoReply, Reading

_FIELD = re.compile(
    r"""(?:"?(?P<label>[a-z_][\w ./()-]{0,40}?)"?\ ?[=:]\ *)?
        (?P<number>[+-]?[0-9]{1,9}(?:\.[0-9]{1,17})?|nan|null)
        (?:\ ?(?P<unit>(?:°|\*|deg\ ?)?[cf]|%(?:\ ?rh)?|w/m[2²]|k?w|hpa|m/s))?
        (?:\ *[,;\t|]\ *|\ +|$)""",
    re.VERBOSE | re.IGNORECASE,
)
# What Arduino libraries print for a DS18B20 that is missing or has just powered up, in °C.
_DS18B20_FAILURES = (-127.0, 85.0)


def parse_line(line: bytes, decimal: str = ".") -> dict[str, float]:
    """The values of a line by position ("1", "2", ...) and by label; empty unless all of it is understood.

    `23.5`, `23.5,41.0`, `T=23.5 H=41`, `Temp: 74.3 °F` and `{"t": 23.5}` are. °F becomes °C.
    """
    try:
        text = line.decode()
    except UnicodeDecodeError:
        text = line.decode("latin-1")
    text = text.strip(" \t").removeprefix("{").removesuffix("}").strip(" ")
    if decimal == ",":
        text = re.sub(r"(?<=[0-9]),(?=[0-9])", ".", text)
    values: dict[str, float] = {}
    position = count = 0
    while position < len(text):
        if not (field := _FIELD.match(text, position)):
            return {}
        value = float(field["number"]) if field["number"][-1].isdigit() else math.nan
        if (field["unit"] or "").lower().endswith("f"):
            value = round((value - 32) / 1.8, 3)
        count, position = count + 1, field.end()
        values[str(count)] = value
        if field["label"]:
            values[field["label"].strip()] = value
    return values


class LineDriver:
    """A value holds for `timeout_s`, so a sensor may send less often than it is polled."""

    def __init__(self, config: DeviceConfig, link: LineLink) -> None:
        self._config = config
        self._link = link
        self._temperatures = {c for quantity, c in config.measures.items() if quantity.startswith("temp_")}
        self._heard: dict[str, tuple[float, float]] = {}  # channel -> value, time
        self._strange_at = -math.inf
        self._arrival: asyncio.Future[None] | None = None
        link.listeners.append(self._hear)

    def forget(self) -> None:
        pass

    def _hear(self, line: bytes) -> None:
        values, now = parse_line(line, self._config.settings.decimal), time.monotonic()
        heard = {
            channel: (values[channel], now) for channel in self._config.measures.values() if channel in values
        }
        self._heard |= heard
        if not heard:
            self._strange_at = now
        elif self._arrival is not None:
            settle(self._arrival, None)

    def _fresh(self) -> dict[str, float]:
        oldest = time.monotonic() - self._config.timeout_s
        return {channel: value for channel, (value, at) in self._heard.items() if at >= oldest}

    async def read(self) -> Reading:
        await self._link.open()
        if not self._fresh():
            self._arrival = asyncio.get_running_loop().create_future()
            try:
                await self._link.wait(self._arrival, self._config.timeout_s)
            except NoReply:
                strange = time.monotonic() - self._strange_at < self._config.timeout_s
                cause = "it is silent; if it sends rarely, raise timeout_s"
                cause = "its lines hold no value; check baud and measures" if strange else cause
                raise NoReply(f"no value from {self._config.address}: {cause}") from None
        values, warning = self._fresh(), ""
        for channel in self._temperatures:
            if values.get(channel) in _DS18B20_FAILURES:
                warning = f"{values.pop(channel):g} °C is a failure code of the probe; check its wiring"
        return Reading(values, identity=Identity(model=self._config.profile.title), warning=warning)


def dcon_checksum(message: bytes) -> bytes:
    return b"%02X" % (sum(message) & 0xFF)


def parse_dcon(reply: bytes) -> dict[str, float]:
    """The values of `>+025.12-003.40` by channel, from "0". Out of range is NaN."""
    # A value is a sign, five digits and a point.
    if not re.fullmatch(rb">(?:[+-](?:(?=[0-9.]{6}(?![0-9.]))[0-9]+\.[0-9]*|[0-9]{4,6}))+", reply):
        raise NoReply("its reply is garbled; if the module sends checksums, set checksum = true")
    fields = re.findall(rb"[+-][0-9.]+", reply)
    # `+9999` and `-0000` have no decimal point; some modules send ±9999.9.
    return {
        str(channel): float(field) if b"." in field and field[1:] != b"9999.9" else math.nan
        for channel, field in enumerate(fields)
    }


class DconDriver:
    def __init__(self, config: DeviceConfig, link: DconLink) -> None:
        self._config = config
        self._link = link
        self._address = b"%02X" % config.settings.unit
        self.forget()

    def forget(self) -> None:
        self._checked = False
        self._tells_open_wires = True

    async def _ask(self, lead: bytes, command: bytes = b"") -> bytes:
        message = lead + self._address + command
        summed = self._config.settings.checksum
        starts = (b">" if lead == b"#" else b"!" + self._address, b"?" + self._address)
        reply = await self._link.ask(
            self._config, message + (dcon_checksum(message) if summed else b""), starts
        )
        if summed and reply[-2:].upper() != dcon_checksum(reply[:-2]):
            raise NoReply("its reply has a wrong checksum")
        if reply.startswith(b"?"):
            raise DeviceFault("the module refused the command")
        return reply[:-2] if summed else reply

    async def _check_format(self) -> None:
        if not (setup := re.fullmatch(rb"![0-9A-F]{6}([0-9A-F]{2})", await self._ask(b"$", b"2"))):
            raise NoReply("its reply is garbled")
        if int(setup[1], 16) & 0b11:
            raise DeviceFault("the module sends percent, hexadecimal or ohms; set it to engineering units")

    async def _open_wires(self) -> int:
        try:
            mask = re.fullmatch(rb"![0-9A-F]{2}([0-9A-F]{1,2})", await self._ask(b"$", b"B"))
            if not mask:
                raise NoReply("its reply is garbled")
        except DeviceFault as fault:
            if self._checked or isinstance(fault, NoConnection):
                raise
            self._tells_open_wires = False
            return 0
        return int(mask[1], 16)

    async def read(self) -> Reading:
        try:
            if not self._checked:
                await self._check_format()
            broken = await self._open_wires() if self._tells_open_wires else 0
            self._checked = True
            values = parse_dcon(await self._ask(b"#"))
        except NoReply:
            self.forget()  # the check of the format names the module, so it also lets a late reply pass
            raise
        warning = ""
        for channel in self._config.measures.values():
            if channel not in values:
                raise DeviceFault(f"the module has no channel {channel}; it has 0 to {len(values) - 1}")
            if broken >> int(channel) & 1 or math.isnan(values[channel]):
                values[channel], warning = math.nan, f"channel {channel} is out of range or its wire is open"
        return Reading(values, identity=Identity(model=self._config.profile.title), warning=warning)


def _crc8(data: bytes) -> int:
    """The 1-Wire CRC, x^8 + x^5 + x^4 + 1."""
    crc = 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0x8C if crc & 1 else 0)
    return crc


def parse_w1(content: bytes) -> float:
    """°C from a `w1_slave` file. The scratchpad is judged, because several failures carry a good CRC."""
    if not (match := re.match(rb"((?:[0-9a-f]{2} ){9}): crc=[0-9a-f]{2} (YES|NO)", content)):
        raise NoReply("the sensor does not answer; check its wiring")
    pad = bytes.fromhex(match[1].decode())
    if match[2] != b"YES" or _crc8(pad) or not any(pad):
        raise NoReply("the sensor's data are corrupt; check its wiring and pull-up resistor")
    raw = int.from_bytes(pad[:2], "little", signed=True)
    if raw == 0x0550 and pad[6] != 0x10:
        raise DeviceFault("the sensor gives its power-on value of 85 °C; check its supply")
    if not -55 * 16 <= raw <= 125 * 16:
        raise DeviceFault("the sensor gives a value outside its range; its supply may be too weak")
    undefined_bits = 3 - (pad[4] >> 5 & 3)  # below 12-bit resolution
    return (raw >> undefined_bits << undefined_bits) / 16


class W1Driver:
    def __init__(self, config: DeviceConfig) -> None:
        self._folder = Path(config.address)
        self._identity = Identity(model=config.profile.title, serial_number=self._folder.name)

    def forget(self) -> None:
        pass

    def _content(self) -> bytes:
        try:
            with (self._folder / "w1_slave").open("rb") as file:  # blocks for the conversion
                return file.read(256)
        except OSError as error:
            raise NoConnection(
                f"cannot read {self._folder}/w1_slave: {error.strerror}; is 1-Wire on and the sensor wired?"
            ) from None

    async def read(self) -> Reading:
        return Reading({"temperature": parse_w1(await in_thread(self._content))}, identity=self._identity)
