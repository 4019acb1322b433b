"""Finds out what answers at an address, and suggests a configuration for it."""

import json
import logging
import math
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

from pvheadroom.background import run_to_end
from pvheadroom.devices.blocks import ReadRegisters
from pvheadroom.devices.config import DeviceConfig, parse_device
from pvheadroom.devices.judge import checked
from pvheadroom.devices.links import make_link
from pvheadroom.devices.links.modbus import ModbusLink
from pvheadroom.devices.poller import read_once
from pvheadroom.devices.profile import SUNSPEC_CHANNELS, built_in
from pvheadroom.devices.reading import DeviceFault, NoConnection, NoReply, Reading, Refused
from pvheadroom.devices.sunspec.chain import BASES, ROLES, Member, NotSunSpec, explore, find_base
from pvheadroom.devices.sunspec.driver import PROFILES, MemberReader
from pvheadroom.devices.sunspec.models import COMMON, FIELDS, REPEATS, state_word
from pvheadroom.devices.sunspec.reader import ModelReader
from pvheadroom.section import Section

log = logging.getLogger(__name__)

USUAL_UNITS = (1, 126, 71, 2, 3, 200, 240, 247)
_METER_UNITS = {"fronius": (200, 240)}
_SCAN_TIMEOUT_S = 2.0
_UNKNOWN_UNIT_CODES = (10, 11)
_SWEEP_S = 20.0

Found = dict[str, Any]


def is_serial_port(address: str) -> bool:
    return address.startswith(("/", "./", "../", "~/")) or Path(address).is_char_device()


def scan(address: str, units: Iterable[int] = (), profile: str = "sunspec", **keys: Any) -> dict[str, Any]:
    """What answers at `HOST[:PORT]`, a serial port or a 1-Wire id: `devices`, `notes` and `configuration`.

    Without `units`, SunSpec is sought at the usual ones up to the first that has it, and then at the
    others for as long as the device says that it has no such unit. `keys` are further keys of a `[[device]]`,
    such as `baud`. Nothing found is an empty `devices`, with the reasons in `notes`.
    """
    link = "w1" if profile == "ds18b20" else "serial" if is_serial_port(address) else "tcp"
    table = {link: address, "profile": profile, **keys}
    units = list(dict.fromkeys(units))
    tables = [{**table, "unit": unit} for unit in units] or [table]
    configs = [parse_device(Section({"name": f"{n}", **t}, "scan"), Path()) for n, t in enumerate(tables)]
    if configs[0].profile.protocol == "sunspec":
        devices, notes = run_to_end(partial(_scan_sunspec, configs[0], units))
    else:
        readings = list(zip(configs, read_once(configs).values(), strict=True))
        devices = [
            _describe(config, reading) | {"profile": profile}
            for config, reading in readings
            if not reading.fault
        ]
        notes = [
            f"unit {config.settings.unit}: {reading.fault}" for config, reading in readings if reading.fault
        ]
    place = configs[0].address if link == "tcp" else str(Path(configs[0].address).absolute())
    return {"devices": devices, "notes": notes, "configuration": suggest(devices, {link: place, **keys})}


async def _scan_sunspec(config: DeviceConfig, units: Sequence[int]) -> tuple[list[Found], list[str]]:
    timeout_s = config.settings.timeout_s or (_SCAN_TIMEOUT_S if config.tcp else config.timeout_s)
    link = make_link([config])
    assert isinstance(link, ModbusLink)
    devices: list[Found] = []
    failures: dict[str, list[int]] = {}
    waiting, tried = list(units or USUAL_UNITS), set()
    sweep_until = time.monotonic() + _SWEEP_S
    try:
        while waiting:
            tried.add(unit := waiting.pop(0))
            asked = replace(config, settings=replace(config.settings, unit=unit, timeout_s=timeout_s))
            read = partial(link.read, asked)
            try:
                found = await _scan_unit(asked, read, await _base(read, thorough=bool(units)))
            except DeviceFault as fault:
                if units or not devices:
                    failures.setdefault(str(fault), []).append(unit)
                if isinstance(fault, NoConnection) and str(fault).startswith("cannot"):
                    return devices, [str(fault)]
                if isinstance(fault, NoReply) and waiting and not devices:
                    log.info("unit %d is silent; trying unit %d", unit, waiting[0])
                # Silence costs a timeout for each unit; a refusal is quick, so all of them can be asked.
                unknown = isinstance(fault, Refused) and fault.code in _UNKNOWN_UNIT_CODES
                if unknown and not (units or devices or waiting) and time.monotonic() < sweep_until:
                    waiting = [u for u in range(1, 248) if u not in tried][:1]
                continue
            devices += found
            if found and not units:
                failures.clear()
                waiting = [
                    u for u in _METER_UNITS.get(found[0]["manufacturer"].lower(), ()) if u not in tried
                ]
    finally:
        link.close()
    return devices, [f"unit {_ranges(failed)}: {fault}" for fault, failed in failures.items()]


def _ranges(units: Iterable[int]) -> str:
    """Such as "1-3, 71"."""
    runs = [[unit for _, unit in run] for _, run in groupby(enumerate(sorted(units)), lambda p: p[1] - p[0])]
    return ", ".join(f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs)


async def _base(read: ReadRegisters, thorough: bool) -> int:
    """Unless `thorough`, a unit that is silent at the first address is not asked at the others."""
    try:
        return await find_base(read, BASES if thorough else BASES[:1])
    except NotSunSpec:
        return await find_base(read)


async def _scan_unit(config: DeviceConfig, read: ReadRegisters, base: int) -> list[Found]:
    devices: list[Found] = []
    members = await explore(read, base)
    for member in members:
        for role in (role for role, ids in ROLES.items() if member.first(ids)):
            measures = {name: name for name in SUNSPEC_CHANNELS[role]}
            as_role = replace(config, profile=built_in(PROFILES[role]), measures=measures)
            reading = await MemberReader(member, role, config.settings, read).read()
            found = _describe(as_role, checked(reading, as_role, time.monotonic()))
            found["index"] = 1 + sum(other["profile"] == found["profile"] for other in devices)
            found["models"] = [model.id for model in member.models]
            found["points"] = await _points(member, config, read, reading)
            devices.append(found)
    if not devices:
        ids = ", ".join(str(model.id) for member in members for model in member.models) or "none"
        raise DeviceFault(f"it is SunSpec, but no inverter, meter or weather station (its models: {ids})")
    return devices


async def _points(
    member: Member, config: DeviceConfig, read: ReadRegisters, reading: Reading
) -> dict[str, Any]:
    """Every point that we know, under its SunSpec name."""
    points: dict[str, Any] = {f"{COMMON}.{name}": text for name, text in member.texts.items()}
    for model in (model for model in member.models if model.id in FIELDS):
        try:
            values = await ModelReader(model, member, config.settings).read(read)
        except (NoReply, Refused):
            continue
        for (name, block), value in values.items():
            group = "" if block is None else f"{REPEATS[model.id].name}[{block}]."
            is_state = name in ("St", "InvSt")
            points[f"{model.id}.{group}{name}"] = (
                (state_word(name, value).upper() or None) if is_state else _null(value)
            )
            if block is not None and name == "DCA" and block < len(reading.trackers):
                points[f"{model.id}.{group}IDStr"] = reading.trackers[block].label
    return points


def _null(value: float) -> float | None:
    return None if math.isnan(value) else value


def _describe(config: DeviceConfig, reading: Reading) -> Found:
    trackers = [
        {"v_dc": _null(t.v_dc), "i_dc": _null(t.i_dc), "label": t.label, "battery": t.battery}
        for t in reading.trackers
    ]
    kind = (
        "inverter"
        if "p_ac" in reading.values or trackers
        else "meter"
        if "p_net" in reading.values
        else "sensor"
    )
    return {
        **reading.identity._asdict(),
        "kind": kind,
        "profile": config.profile.name,
        "unit": None if config.framing in ("line", "w1") else config.settings.unit,
        "index": 1,
        "state": reading.state or None,
        "warning": reading.warning or None,
        "optimisers": reading.optimisers,
        "p_ac": None,
        **{name: _null(value) for name, value in reading.values.items()},
        "trackers": trackers,
    }


def _toml(heading: str, table: Mapping[str, Any]) -> str:
    return "\n".join(
        [heading, *(f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in table.items())]
    )


def _array_trackers(device: Found) -> tuple[list[int], bool]:
    """The inputs that show an array (at night, the first), and whether others may have been missed."""
    usable = {number: t for number, t in enumerate(device["trackers"], 1) if not t["battery"]}
    lit = [number for number, tracker in usable.items() if (tracker["v_dc"] or 0) > 5]
    return lit or list(usable)[:1], not lit and len(usable) > 1


def suggest(devices: Sequence[Found], link_keys: Mapping[str, Any]) -> str:
    """A whole configuration, as TOML, that `run` accepts."""
    if not devices:
        return ""
    parts = [_toml("[gateway]", {"state_dir": "state", "period_s": 1.0})]
    arrays: list[tuple[str, int]] = []
    for position, device in enumerate(devices):
        number = sum(other["kind"] == device["kind"] for other in devices[: position + 1])
        name = device["kind"] + (str(number) if number > 1 else "")
        table = {"name": name, **link_keys, "unit": device["unit"], "profile": device["profile"]}
        if device["index"] > 1:
            table["index"] = device["index"]
        if device["profile"] == PROFILES["weather"]:
            table["measures"] = [
                key for key in SUNSPEC_CHANNELS["weather"] if device[key] is not None
            ] or None
        part = _toml("[[device]]", {key: value for key, value in table.items() if value is not None})
        if device["kind"] == "inverter" and not device.get("p_ac_rated"):
            part += "\n# p_ac_rated = 5000  # W; it does not state its rating"
        if device["kind"] == "meter":
            part += '\n# positive = "export"  # or "import": change it if p_net is not positive at night'
        if device["optimisers"]:
            part += "\n# No [[array]]: with optimisers, DC voltage and current are not those of the modules."
        else:
            trackers, unsure = _array_trackers(device)
            arrays += [(name, tracker) for tracker in trackers]
            if unsure:
                part += "\n# No tracker shows a voltage. Scan in daylight, or add an array for each in use."
        parts.append(part)
    for number, (name, tracker) in enumerate(arrays, 1):
        array = "array" if len(arrays) == 1 else f"array{number}"
        part = _toml("[[array]]", {"name": array, "device": name, "tracker": tracker})
        if len(arrays) > 1:
            part += f"\n# Its model needs the same name: fit array --name {array}"
        parts.append(part)
    return "\n\n".join(parts) + "\n"
