"""What every served port has in common."""

import threading
from abc import ABC, abstractmethod
from typing import TypeVar

_Self = TypeVar("_Self", bound="Link")


class Link(ABC):
    """Serves in a thread of its own inside a `with` block, where it can be unplugged and plugged in again."""

    def __init__(self) -> None:
        self._ending = threading.Event()
        self._thread: threading.Thread | None = None

    def plug(self) -> None:
        if self._thread is None:
            self._open()
            self._ending.clear()
            self._thread = threading.Thread(target=self._serve, daemon=True)
            self._thread.start()

    def unplug(self) -> None:
        if self._thread is not None:
            self._ending.set()
            self._thread.join()
            self._thread = None
            self._close()

    def __enter__(self: _Self) -> _Self:
        self.plug()
        return self

    def __exit__(self, *_: object) -> None:
        self.unplug()

    @abstractmethod
    def _open(self) -> None: ...

    @abstractmethod
    def _serve(self) -> None:
        """Work until `_ending` is set."""

    @abstractmethod
    def _close(self) -> None: ...
