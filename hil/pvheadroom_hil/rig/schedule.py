"""Faults on a timetable."""

import logging
import math
import threading
import time
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from pvheadroom.errors import InputError
from pvheadroom_hil.rig.faults import Fault
from pvheadroom_hil.rig.serial_links import LineSensor
from pvheadroom_hil.rig.site import ModbusLink, injected
from pvheadroom_hil.rig.tcp_link import TcpLink

_log = logging.getLogger(__name__)
_OF_A_SENSOR = {Fault.SILENCE, Fault.BAD_CRC, Fault.CUT, Fault.NIGHT, Fault.UNPLUG}


class Spell(NamedTuple):
    fault: Fault
    link: ModbusLink | LineSensor
    start_s: float = 0.0
    length_s: float = math.inf


def faults_of(link: type[ModbusLink | LineSensor]) -> list[Fault]:
    """The faults that this kind of link can have."""
    if link is LineSensor:
        return [fault for fault in Fault if fault in _OF_A_SENSOR]
    impossible = (Fault.BAD_CRC, Fault.BEHIND) if link is TcpLink else (Fault.RESET,)
    return [fault for fault in Fault if fault not in impossible]


def check_spells(spells: Sequence[Spell]) -> None:
    for spell in spells:
        if spell.fault not in (possible := faults_of(type(spell.link))):
            names = ", ".join(fault.value for fault in possible)
            raise InputError(f"This link cannot have the fault {spell.fault.value}. Choose from {names}.")
    for one, other in pairwise(sorted(spells, key=lambda spell: spell.start_s)):
        if other.start_s < one.start_s + one.length_s:
            raise InputError(
                f"The faults {one.fault.value} and {other.fault.value} overlap. "
                "Give each a start and a length, as in silence:10:5."
            )


def run_spells(spells: Sequence[Spell], seconds: float, stop: threading.Event) -> None:
    """Inject each fault in its turn. Returns after `seconds`, or when `stop` is set."""
    started = time.monotonic()

    def reach(moment: float) -> bool:
        remaining = started + min(moment, seconds) - time.monotonic()
        return not stop.wait(None if math.isinf(remaining) else max(remaining, 0)) and moment < seconds

    for fault, link, start_s, length_s in sorted(spells, key=lambda spell: spell.start_s):
        if not reach(start_s):
            return
        with injected(fault, link):
            _log.info("%g s: %s begins", start_s, fault.value)
            if not reach(start_s + length_s):
                return
        _log.info("%g s: %s ends", start_s + length_s, fault.value)
    reach(seconds)
