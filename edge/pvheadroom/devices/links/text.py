"""Links that carry lines of text."""

import asyncio
import re
import time
from collections.abc import Callable, Sequence

from pvheadroom.devices.config import DeviceConfig
from pvheadroom.devices.links.base import Link, settle
from pvheadroom.devices.reading import NoReply

MOST_LINE_BYTES = 256


class _TextLink(Link):
    def _lines(self) -> list[bytes]:
        """Whole lines only: `23.` may be the start of `23.5`."""
        *lines, rest = re.split(rb"[\r\n]+", self._buffer)
        self._buffer = rest[: MOST_LINE_BYTES + 1]
        return lines


class LineLink(_TextLink):
    """A sensor that talks unasked. The port stays open, since opening it resets many boards."""

    def __init__(self, sharers: Sequence[DeviceConfig]) -> None:
        super().__init__(sharers)
        self._keep_open = True
        self._first_line = True
        self.listeners: list[Callable[[bytes], None]] = []

    def close(self, reason: str = "the connection was closed") -> None:
        super().close(reason)
        self._first_line = True

    def _received(self) -> None:
        for line in self._lines():
            if not self._first_line and 0 < len(line) <= MOST_LINE_BYTES:  # the first may lack its start
                for listener in self.listeners:
                    listener(line)
            self._first_line = False

    async def wait(self, arrival: "asyncio.Future[None]", timeout_s: float) -> None:
        """Wait for `arrival`, but no longer than the sensor may need after the port was opened."""
        left_s = self._opened_at + 2 * timeout_s - time.monotonic()
        if self._config.tcp and time.monotonic() - max(self._active_at, self._opened_at) > 3 * timeout_s:
            self.close()  # the converter may have lost power
        if left_s <= 0:
            raise self._silence()
        await self._exchange(b"", arrival, left_s)


class DconLink(_TextLink):
    """ADAM-4000 and I-7000 modules: a command, then one line in reply."""

    def __init__(self, sharers: Sequence[DeviceConfig]) -> None:
        super().__init__(sharers)
        self._bus = asyncio.Lock()
        self._awaited: tuple[tuple[bytes, ...], asyncio.Future[bytes]] | None = None

    async def ask(self, device: DeviceConfig, command: bytes, starts: tuple[bytes, ...]) -> bytes:
        """The first line that begins with one of `starts`."""
        await self.open()
        async with self._bus:
            await self._pause(device.settings.request_gap_s)
            await self.open()
            reply: asyncio.Future[bytes] = asyncio.get_running_loop().create_future()
            self._buffer, self._awaited = b"", (starts, reply)
            try:
                return await self._exchange(command + b"\r", reply, device.timeout_s)
            except NoReply:
                if command.startswith(
                    b"#"
                ):  # its reply names no module, so it must not meet the next command
                    await asyncio.sleep(device.timeout_s)
                raise
            finally:
                self._awaited = None

    def _received(self) -> None:
        for line in self._lines():
            if self._awaited and line.startswith(self._awaited[0]):
                settle(self._awaited[1], line)
