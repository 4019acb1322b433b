"""Lets the real gateway live through hours of a simulated plant in seconds."""

import threading
import time
from collections.abc import Iterable, Mapping

from pvheadroom.devices import DeviceConfig, Poller, Reading

POLL_PERIOD_S = 0.02


class PlantClock:
    """A gateway's clock that moves only when the gateway waits. Give `monotonic` to the playback too.

    A wait of `speed` seconds takes one real second, or longer if the machine cannot keep up.
    """

    def __init__(self, start: float, speed: float) -> None:
        self._start, self._speed = start, speed
        self._elapsed = 0.0
        self._due: float | None = None

    def monotonic(self) -> float:
        return self._elapsed

    def time(self) -> float:
        return self._start + self._elapsed

    def is_set(self) -> bool:
        return True

    def wait(self, seconds: float, stop: threading.Event) -> None:
        self._due = (self._due or time.monotonic()) + seconds / self._speed
        if (left := self._due - time.monotonic()) > 0:
            stop.wait(left)
        self._elapsed += seconds


class QuickPoller(Poller):
    """The gateway's own poller, running flat out in real time whatever the gateway's clock says."""

    def __init__(self, devices: Iterable[DeviceConfig]) -> None:
        super().__init__(devices, POLL_PERIOD_S)

    def align(self, tick: float) -> None:
        """The tick is on the plant's clock, which means nothing to the links."""


class LockstepPoller(QuickPoller):
    """Holds the gateway back until each device has been read at the plant's present instant."""

    _PATIENCE_S = 5.0

    def latest(self) -> dict[str, Reading]:
        deadline = time.monotonic() + self._PATIENCE_S
        for _ in range(2):  # the first poll to end may have begun before this instant
            asked = time.monotonic()
            while not _read_since(readings := super().latest(), asked) and time.monotonic() < deadline:
                time.sleep(POLL_PERIOD_S / 4)
        return readings


def _read_since(readings: Mapping[str, Reading], moment: float) -> bool:
    return all(reading.taken > moment and not reading.fault for reading in readings.values())
