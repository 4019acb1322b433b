"""systemd's notification protocol (sd_notify(3)): one datagram for each message."""

import os
import socket
from contextlib import suppress


class Watchdog:
    """Does nothing outside systemd. The loop feeds it, so a stuck loop trips it and a mute device not."""

    def __init__(self, now: float) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        limit_us = os.environ.get("WATCHDOG_USEC", "")
        self.interval_s = int(limit_us) / 4e6 if limit_us.isdecimal() else float("inf")
        self._fed = now

    def feed(self, now: float) -> None:
        if now - self._fed >= self.interval_s:
            self._fed = now
            self.notify("WATCHDOG=1")

    def notify(self, message: str) -> None:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
                link.setblocking(False)
                link.sendto(message.encode(), self._address)
