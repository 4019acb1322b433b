"""Event loops in threads of their own, so that callers need not be asynchronous."""

import asyncio
import threading
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, TypeVar

T = TypeVar("T")


class Background:
    """Runs `work()` from now until it ends or `stop` cancels it."""

    def __init__(self, name: str, work: Callable[[], Awaitable[Any]]) -> None:
        self.outcome: Future[Any] = Future()
        self._started = threading.Event()
        self._thread = threading.Thread(target=asyncio.run, args=(self._main(work),), name=name, daemon=True)
        self._thread.start()
        self._started.wait()

    async def _main(self, work: Callable[[], Awaitable[Any]]) -> None:
        self._loop, self._task = asyncio.get_running_loop(), asyncio.ensure_future(work())
        self._started.set()
        try:
            self.outcome.set_result(await self._task)
        except asyncio.CancelledError:
            self.outcome.cancel()
        except Exception as error:
            self.outcome.set_exception(error)

    def stop(self) -> None:
        with suppress(RuntimeError):  # it has ended already
            self._loop.call_soon_threadsafe(self._task.cancel)
        self._thread.join(5.0)


def run_to_end(work: Callable[[], Awaitable[T]]) -> T:
    """Like `asyncio.run`, but also where a loop is running already, as in a notebook."""
    background = Background("once", work)
    try:
        result: T = background.outcome.result()
    finally:
        background.stop()
    return result
