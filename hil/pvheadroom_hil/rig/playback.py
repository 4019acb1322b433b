"""A simulation, played in real time for the devices to report."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from pvheadroom.columns import find_column
from pvheadroom_hil.plant import Plant, PlantSpec, Simulation

_BLOCK_ROWS = 600
_REMEMBERED = 20_000


class Tracker(NamedTuple):
    name: str
    v_dc: float
    i_dc: float
    temp_module: float
    p_available: float  # the truth, which no device reports


class Inverter(NamedTuple):
    p_ac: float
    rating: float
    throttled: bool
    trackers: tuple[Tracker, ...]


class Moment(NamedTuple):
    """What the devices read at one instant of the plant's own time. NaN is not measured."""

    time: float
    inverters: dict[str, Inverter]
    p_net: float
    temp_air: float
    ghi: float


def moments(spec: PlantSpec, simulation: Simulation) -> Iterator[Moment]:
    """The rows of a simulation, arranged by device."""
    truth = simulation.truth.filter(like="p_available")
    table = simulation.readings.join(truth)
    places = {name: place for place, name in enumerate(table.columns)}
    inverters = spec.inverters
    row: list[float]

    def value(quantity: str, source: str = "") -> float:
        column = find_column(quantity, source, places, plain=True)
        return row[places[column]] if column else math.nan

    def inverter(name: str) -> Inverter:
        fields = [field.name for field in inverters[name]]
        trackers = tuple(Tracker(f, *(value(key, f) for key in Tracker._fields[1:])) for f in fields)
        return Inverter(
            value("p_ac", name), value("p_ac_rated", name), value("curtailed", fields[0]) > 0, trackers
        )

    for stamp, values in zip(table.index, table.to_numpy(), strict=True):
        row = values.tolist()
        site = (value("p_net"), value("temp_air"), value("ghi"))
        yield Moment(stamp.timestamp(), {name: inverter(name) for name in inverters}, *site)


def plant_moments(plant: Plant) -> Iterator[Moment]:
    """The plant's life, without end."""
    while True:
        yield from moments(plant.spec, plant.advance(_BLOCK_ROWS))


class Playback:
    """Shows one moment every `interval_s`, and stays on the last. Any thread may ask."""

    def __init__(
        self, source: Iterable[Moment], interval_s: float, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._source, self._interval_s, self._clock = iter(source), interval_s, clock
        self._shown = deque([next(self._source)], _REMEMBERED)
        self._lock = threading.Lock()
        self._next_at = clock() + interval_s

    def now(self) -> Moment:
        with self._lock:
            now = self._clock()
            while self._next_at <= now:
                self._shown.append(next(self._source, self._shown[-1]))
                self._next_at += self._interval_s
            return self._shown[-1]

    def recent(self, seconds: float) -> list[Moment]:
        """What was shown in the last `seconds`, newest first."""
        self.now()
        with self._lock:
            count = min(math.ceil(seconds / self._interval_s) + 1, len(self._shown))
            return [self._shown[-1 - age] for age in range(count)]
