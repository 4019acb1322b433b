"""The bench file: which links there are, and where the gateway is."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from pvheadroom.address import Address, parse_address
from pvheadroom.errors import InputError
from pvheadroom.files import PathLike, read_toml
from pvheadroom.section import Section

Command = tuple[str, ...]
LINKS = ("tcp", "rtu", "sensor")
_LOOPBACK = {"gateway": {"period_s": 0.1, "timeout_s": 0.3}, "tcp": {}, "rtu": {}, "sensor": {}}
_EVERYWHERE = ("0.0.0.0", "::")


class TcpWire(NamedTuple):
    """Without `listen`, a free port on loopback."""

    listen: Address | None
    gateway_address: Address | None


class SerialWire(NamedTuple):
    """Without `port`, a pseudo-terminal."""

    port: Path | None
    gateway_port: str | None
    baud: int


@dataclass(frozen=True)
class BenchFile:
    """Without `http` the bench starts a gateway itself. `switches` unplug and plug each link."""

    folder: Path
    http: Address | None
    period_s: float
    timeout_s: float
    patience_s: float
    step_clock: Command
    wires: dict[str, TcpWire | SerialWire]
    switches: dict[str, tuple[Command, Command]]


def read_bench_file(path: PathLike | None = None) -> BenchFile:
    """Without a path, the bench on loopback and pseudo-terminals."""
    top = Section(read_toml(path), str(path)) if path else Section(_LOOPBACK, "the loopback bench")
    folder = Path(path).absolute().parent if path else Path.cwd()
    gateway = top.section("gateway")
    sections = {name: top.section(name) for name in LINKS if name in top}
    top.finish()
    if not sections.keys() & {"tcp", "rtu"}:
        raise InputError(f"{top.where}: there is no link to an inverter. Add a [tcp] or an [rtu] table.")
    http = _address(gateway, "http", 8080)
    period_s = gateway.number("period_s", 1.0, low=0.05, high=60)
    bench = BenchFile(
        folder,
        http,
        period_s,
        timeout_s=gateway.number("timeout_s", 0.7, low=0.05, high=60),
        patience_s=gateway.number("patience_s", 60 * max(period_s, 1), low=0.1, high=3600),
        step_clock=tuple(gateway.texts("step_clock", [])),
        wires={
            name: _tcp_wire(section, bool(http))
            if name == "tcp"
            else _serial_wire(section, folder, bool(http))
            for name, section in sections.items()
        },
        switches={name: _switch(section) for name, section in sections.items() if _has_switch(section)},
    )
    for section in (gateway, *sections.values()):
        section.finish()
    if bench.step_clock and not (http and any("{seconds}" in word for word in bench.step_clock)):
        gateway.refuse("step_clock", "a command with {seconds} in it, for a gateway named by http")
    return bench


def _address(section: Section, key: str, port: int) -> Address | None:
    return parse_address(section.text(key), port, f"{section.where}: {key}") if key in section else None


def _tcp_wire(section: Section, remote: bool) -> TcpWire:
    listen = _address(section, "listen", 1502)
    seen_as = _address(section, "gateway_address", 1502)
    if remote and not listen:
        raise InputError(
            f'{section.where}: the gateway needs a fixed address to poll. Add listen = "HOST:PORT".'
        )
    if listen and listen.host in _EVERYWHERE and not seen_as:
        raise InputError(
            f"{section.where}: add gateway_address, this machine's address as the gateway sees it."
        )
    return TcpWire(listen, seen_as)


def _serial_wire(section: Section, folder: Path, remote: bool) -> SerialWire:
    given = [key for key in ("port", "gateway_port") if key in section]
    if len(given) == 1 or (remote and not given):
        raise InputError(f"{section.where}: give both ends of the cable, as port and gateway_port.")
    baud = section.integer("baud", 9600, low=300, high=1e6)
    if not given:
        return SerialWire(None, None, baud)
    return SerialWire(section.path("port", folder), section.text("gateway_port"), baud)


def _has_switch(section: Section) -> bool:
    return "unplug" in section or "plug" in section


def _switch(section: Section) -> tuple[Command, Command]:
    for key in ("unplug", "plug"):
        if not section.texts(key):
            section.refuse(key, "a command and its arguments")
    return tuple(section.texts("unplug")), tuple(section.texts("plug"))
