"""Reads a device whose registers a profile lists."""

import math
import time

from pvheadroom.devices.blocks import BlockReader, ReadRegisters, side_by_side
from pvheadroom.devices.config import DeviceConfig
from pvheadroom.devices.judge import curtailment
from pvheadroom.devices.points import Image
from pvheadroom.devices.reading import DeviceFault, Identity, Reading, Refused, Tracker
from pvheadroom.devices.register_map import QUALIFIERS, RegisterMap

_STEADY = ("p_ac_rated", "optimisers", "tracker_count")
_STEADY_PERIOD_S = 300.0


class MappedDriver:
    def __init__(self, config: DeviceConfig, registers: RegisterMap, read_registers: ReadRegisters) -> None:
        self._config = config
        self._map = registers
        self._read_registers = read_registers
        self._low_word_first = config.settings.word_order == "low-first"
        wanted = {*config.measures.values(), *QUALIFIERS, "p_ac", "p_ac_rated"} & set(registers.points)
        self._live_names, self._steady_names = wanted - set(_STEADY), wanted & set(_STEADY)
        self._steady_reader = self._reader(self._steady_names, 0)
        self._tracker_count = len(registers.trackers)
        self._live_reader = self._reader(self._live_names, self._tracker_count)
        self.forget()

    def forget(self) -> None:
        self._steady: dict[str, float] = {}
        self._steady_until = -math.inf

    def _reader(self, names: set[str], tracker_count: int) -> BlockReader:
        trackers = self._map.trackers[:tracker_count]
        return BlockReader(
            [*(self._map.points[name] for name in names), *(point for pair in trackers for point in pair)],
            [span for pair in trackers for span in side_by_side(*pair)],
            self._map.most_registers,
            self._map.most_gap,
        )

    def _decode(self, names: set[str], image: Image) -> dict[str, float]:
        values = {name: self._map.points[name].value(image, self._low_word_first) for name in names}
        return values | {
            name: self._map.switches[name].value(values[name]) for name in names & set(self._map.switches)
        }

    async def _read_steady(self) -> None:
        try:
            self._steady = self._decode(
                self._steady_names, await self._steady_reader.read(self._read_registers)
            )
        except Refused as refusal:
            if not refusal.lasting:
                raise
        self._steady_until = time.monotonic() + _STEADY_PERIOD_S
        stated = self._steady.get("tracker_count", math.nan)
        count = int(stated) if stated >= 1 else len(self._map.trackers)
        if count != self._tracker_count:
            self._tracker_count, self._live_reader = count, self._reader(self._live_names, count)

    async def read(self) -> Reading:
        if time.monotonic() >= self._steady_until:
            await self._read_steady()
        try:
            image = await self._live_reader.read(self._read_registers)
        except Refused as refusal:
            if refusal.lasting:
                raise DeviceFault(f"{refusal}; is {self._config.profile.name!r} the right profile?") from None
            raise
        values = self._steady | self._decode(self._live_names, image)
        if self._config.settings.p_ac_rated:
            values["p_ac_rated"] = self._config.settings.p_ac_rated
        if "p_ac" in values:
            values["curtailed"] = _curtailed(values)
        trackers = tuple(
            Tracker(v_dc.value(image, self._low_word_first), i_dc.value(image, self._low_word_first))
            for v_dc, i_dc in self._map.trackers[: self._tracker_count]
        )
        return Reading(
            values,
            trackers,
            optimisers=values.get("optimisers", 0) > 0,
            identity=Identity(model=self._config.profile.title),
            state=self._map.states.get(values.get("state", math.nan), ""),
        )


def _curtailed(values: dict[str, float]) -> float:
    rated = values.get("p_ac_rated", math.nan)
    limits = [values.get("limit_w", math.nan), values.get("limit_percent", math.nan) / 100 * rated]
    enabled = values.get("limit_enabled", 1) == 1
    return curtailment(values.get("curtailed", math.nan), values["p_ac"], rated, limits if enabled else [])
