"""With a device or a link at fault."""

import time
from collections.abc import Callable

import pytest

from pvheadroom_hil.bench.bench import Bench
from pvheadroom_hil.rig import Fault, LineSensor, RtuLink, TcpLink
from pvheadroom_hil.rig.schedule import faults_of

Note = Callable[[str, object], None]
_HARMLESS = (Fault.SCALE_FACTORS, Fault.MOVED)
# These spoil a whole connection or bus, so its other units may go without for as long.
_SHARED = (Fault.UNPLUG, Fault.RESET, Fault.LATE, Fault.CUT)
_CASES = [
    (name, fault)
    for name, kind in (("tcp", TcpLink), ("rtu", RtuLink), ("sensor", LineSensor))
    for fault in faults_of(kind)
]


def _cases(*, harmless: bool) -> pytest.MarkDecorator:
    cases = [(link, fault) for link, fault in _CASES if (fault in _HARMLESS) == harmless]
    return pytest.mark.parametrize(
        ("link", "fault"), cases, ids=[f"{link}-{fault.value}" for link, fault in cases]
    )


@_cases(harmless=False)
def test_outage(bench: Bench, link: str, fault: Fault, record_property: Note) -> None:
    """The device's values become a flagged gap, the others are still read, and it is picked up again."""
    device = bench.device_on(link, fault)
    others = [
        name
        for name, on in bench.site.devices.items()
        if name != device and not (on == link and fault in _SHARED)
    ]
    with bench.fault(link, fault):
        began = time.monotonic()
        gap = bench.expect(f"the values of {device} become unknown", lambda row: row.lacks(device))
        record_property("noticed_s", round(gap.seen - began, 2))
        rows = bench.watch(5, timeouts=3)
        record_property("gateway_says", rows[-1].faults.get(device) or rows[-1].flags)
        assert sum(row.has(device) for row in rows) < len(rows) / 2, f"{device} has values despite the fault."
        bench.expect("the other devices are read meanwhile", lambda row: all(map(row.has, others)))
    ended = time.monotonic()
    record_property(
        "recovered_s", round(bench.expect("all devices are read again", bench.all_well).seen - ended, 2)
    )


@_cases(harmless=True)
def test_quirk(bench: Bench, link: str, fault: Fault) -> None:
    """The device is odd but sound, and its values keep coming."""
    device = bench.device_on(link, fault)
    with bench.fault(link, fault):
        bench.watch(3)
        for _ in range(8):
            bench.expect(f"{device} is read despite it", lambda row: row.has(device))
    bench.watch(3)
    bench.expect("all devices are read afterwards", bench.all_well)


@pytest.mark.parametrize("seconds", [3600, -3600], ids=["forward", "back"])
def test_clock_step(bench: Bench, seconds: int, record_property: Note) -> None:
    """When the wall clock jumps by an hour, the stamps follow it and the rows keep their pace."""
    before = bench.watch(1)[0]

    def shift_is(wanted: int) -> Callable[..., bool]:
        return lambda row: abs(row.time - before.time - (row.seen - before.seen) - wanted) < 60

    with bench.clock_stepped(seconds):
        began = time.monotonic()
        record_property(
            "noticed_s", round(bench.expect("the stamps follow", shift_is(seconds)).seen - began, 2)
        )
        first, *_, last = bench.watch(10)
        hurry = (last.time - first.time) - (last.seen - first.seen)
        assert hurry < 5 + bench.file.period_s, "The gateway hurries to make up for the jump."
        bench.expect("all devices are read on the new clock", bench.all_well)
    bench.expect("the stamps follow the clock back", shift_is(0))
