"""How commands talk to a running gateway: a word in and JSON out, on a socket file in the state folder.

The status thus costs the SD card no write, and the gateway opens no network port.
"""

import json
import logging
import os
import select
import socket
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

log = logging.getLogger(__name__)
_LONGEST_ADDRESS = 100
_IDLE_S = 2.0
_ANSWER_PATIENCE_S = 30.0


@contextmanager
def _address(path: Path) -> Iterator[str]:
    """A socket's path may hold about 100 bytes; Linux can reach a deeper one through its open folder."""
    if len(os.fsencode(path)) <= _LONGEST_ADDRESS:
        yield str(path)
        return
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{folder}/{path.name}"
    finally:
        os.close(folder)


def ask(path: Path, word: str) -> dict[str, Any] | None:
    """The running gateway's answer; None if there is none."""
    try:
        with socket.socket(socket.AF_UNIX) as link, _address(path) as address:
            link.settimeout(_ANSWER_PATIENCE_S)
            link.connect(address)
            link.sendall(word.encode())
            with link.makefile("rb") as reply:
                return dict(json.load(reply))
    except (OSError, ValueError):
        return None


class ControlServer:
    """Answers each word in `answers`, and calls `idle` every few seconds, on a thread of its own."""

    def __init__(self, path: Path, answers: Mapping[str, Callable[[], Any]], idle: Callable[[], Any]) -> None:
        self._path = path
        self._answers = answers
        self._idle = idle
        self._listener: socket.socket | None = None
        self._closed, self._closer = socket.socketpair()
        self._listen()
        self._thread = threading.Thread(target=self._serve, name="control", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closer.close()
        self._thread.join()
        self._closed.close()
        if self._listener:
            self._listener.close()
            with suppress(OSError):
                self._path.unlink()

    def _listen(self) -> None:
        listener = socket.socket(socket.AF_UNIX)
        try:
            self._path.unlink(missing_ok=True)
            with _address(self._path) as address:
                listener.bind(address)
            listener.listen(16)
            listener.setblocking(False)
            self._listener = listener
        except OSError:  # a full disk, or FAT: commands read the store instead
            listener.close()

    def _serve(self) -> None:
        while True:
            watched = [self._closed, *([self._listener] if self._listener else [])]
            ready = select.select(watched, [], [], _IDLE_S)[0]
            if self._closed in ready:
                return
            try:
                self._idle()
                if not self._listener:
                    self._listen()
                elif ready:
                    self._answer(self._listener)
            except Exception:
                log.exception("A request to the gateway failed; the gateway goes on.")

    def _answer(self, listener: socket.socket) -> None:
        with suppress(ConnectionError, TimeoutError, BlockingIOError), listener.accept()[0] as link:
            link.settimeout(_IDLE_S)
            if answer := self._answers.get(link.recv(64).decode(errors="replace")):
                link.sendall(json.dumps(answer()).encode())
