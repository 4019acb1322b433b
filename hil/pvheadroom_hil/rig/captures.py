"""Register images read from real devices, served again."""

import struct
import time
from collections.abc import Iterable, Sequence

from pvheadroom.files import PathLike, read_json
from pvheadroom.section import Section
from pvheadroom_hil.rig.modbus import Image, Unit


def read_captures(paths: Iterable[PathLike], interval_s: float = 10.0) -> dict[int, Unit]:
    """Units by their number, from JSON files with `registers`, `base` (40000) and `unit_id` (1).

    Captures of one unit take turns, `interval_s` each.
    """
    images: dict[int, list[Image]] = {}
    for path in paths:
        capture = Section(read_json(path), str(path))
        base = capture.integer("base", 40000, low=0, high=0xFFFF)
        registers = capture.numbers("registers", low=0, high=0xFFFF)
        if not 0 < len(registers) <= 0x10000 - base or not all(word.is_integer() for word in registers):
            capture.refuse("registers", f"1 to {0x10000 - base} whole numbers")
        image = Image(base, struct.pack(f">{len(registers)}H", *map(int, registers)))
        images.setdefault(capture.integer("unit_id", 1, low=0, high=255), []).append(image)
    return {number: _taking_turns(turns, interval_s) for number, turns in images.items()}


def _taking_turns(images: Sequence[Image], interval_s: float) -> Unit:
    started = time.monotonic()
    return Unit(lambda _: images[int((time.monotonic() - started) / interval_s) % len(images)])
