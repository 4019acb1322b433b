"""Reads a set of points in as few requests as the device allows."""

import time
from collections.abc import Awaitable, Callable, Iterable, Sequence
from typing import NamedTuple

from pvheadroom.devices.points import SIZES, Image, Point
from pvheadroom.devices.reading import DeviceFault, Refused

MOST_REGISTERS = 125
_FORGET_REFUSALS_S = 300.0  # a device that was starting up may have refused what it now serves

# (function, address, count) -> exactly `count` words.
ReadRegisters = Callable[[int, int, int], Awaitable[Sequence[int]]]


class Span(NamedTuple):
    """Registers that one request must never cut."""

    function: int
    address: int
    size: int

    @property
    def end(self) -> int:
        return self.address + self.size


def _plan(spans: Iterable[Span], most_registers: int, most_gap: int) -> list[list[Span]]:
    whole: list[Span] = []
    for span in sorted(set(spans)):
        if whole and (last := whole[-1]).function == span.function and span.address < last.end:
            whole[-1] = last._replace(size=max(last.end, span.end) - last.address)
        else:
            whole.append(span)
    blocks: list[list[Span]] = []
    for span in whole:
        block = blocks[-1] if blocks else []
        if (
            block
            and block[0].function == span.function
            and span.end - block[0].address <= most_registers
            and span.address - block[-1].end <= most_gap
        ):
            block.append(span)
        else:
            blocks.append([span])
    return blocks


def side_by_side(first: Point, second: Point) -> list[Span]:
    """A span that keeps neighbours, such as a voltage and its current, in one request."""
    low, high = sorted((first, second))
    if low.function != high.function or high.address != low.address + SIZES[low.type]:
        return []
    return [Span(low.function, low.address, SIZES[low.type] + SIZES[high.type])]


class BlockReader:
    """Halves a request that is refused, down to single points, and leaves out those that stay refused."""

    def __init__(
        self,
        points: Iterable[Point],
        spans: Iterable[Span] = (),
        most_registers: int = MOST_REGISTERS,
        most_gap: int = MOST_REGISTERS,
    ) -> None:
        points = list(points)
        self._exponents = {Span(p.function, p.exponent, 1) for p in points if p.exponent is not None}
        wanted = [*spans, *self._exponents, *(Span(p.function, p.address, SIZES[p.type]) for p in points)]
        self._whole_plan = _plan(wanted, most_registers, most_gap)
        self._blocks = self._whole_plan
        self._refused_at = 0.0

    async def read(self, read_registers: ReadRegisters) -> Image:
        """Raises `Refused` if nothing could be read."""
        if time.monotonic() - self._refused_at > _FORGET_REFUSALS_S:
            self._blocks = self._whole_plan
        for _ in range(2):
            image = await self._read_blocks(read_registers)
            if len(self._blocks) <= 1 or await self._exponents_held(read_registers, image):
                return image
        raise DeviceFault("its scale factors changed between two reads of one model")

    def _has_exponent(self, block: list[Span]) -> bool:
        first, last = block[0], block[-1]
        return any(
            e.function == first.function and first.address <= e.address < last.end for e in self._exponents
        )

    async def _read_blocks(self, read_registers: ReadRegisters) -> Image:
        image: dict[tuple[int, int], int] = {}
        # Scale factors go first, and again last: no value is then read outside the two.
        waiting = sorted(self._blocks, key=lambda block: not self._has_exponent(block))
        served: list[list[Span]] = []
        while waiting:
            block = waiting.pop(0)
            try:
                image.update(await _read_block(read_registers, block))
                served.append(block)
            except Refused as refusal:
                if not refusal.lasting:
                    raise
                self._refused_at = time.monotonic()
                if len(block) > 1:
                    waiting += [block[: len(block) // 2], block[len(block) // 2 :]]
                    waiting.sort(key=lambda block: not self._has_exponent(block))
                elif not waiting and not served:
                    self._blocks = self._whole_plan
                    raise
        self._blocks = served
        return image

    async def _exponents_held(self, read_registers: ReadRegisters, image: Image) -> bool:
        again = dict(image)
        for block in filter(self._has_exponent, self._blocks):
            again.update(await _read_block(read_registers, block))
        return all(image.get(span[:2]) == again.get(span[:2]) for span in self._exponents)


async def _read_block(read_registers: ReadRegisters, block: list[Span]) -> dict[tuple[int, int], int]:
    function, start, _ = block[0]
    words = await read_registers(function, start, block[-1].end - start)
    return {
        (function, address): words[address - start]
        for span in block
        for address in range(span.address, span.end)
    }
