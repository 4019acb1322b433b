"""Network addresses as people write them."""

import re
from typing import NamedTuple

from pvheadroom.errors import InputError

_WRITTEN = re.compile(r"(?:\[(?P<v6>[0-9A-Fa-f:.]+(?:%\w+)?)\]|(?P<name>[\w.-]+))(?::(?P<port>[0-9]{1,5}))?")


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_address(text: str, default_port: int, where: str, *, lowest_port: int = 1) -> Address:
    """Read `HOST`, `HOST:PORT` or `[IPV6]:PORT`."""
    if match := _WRITTEN.fullmatch(text.strip()):
        address = Address((match["v6"] or match["name"]).lower(), int(match["port"] or default_port))
        labels_fit = all(0 < len(label) < 64 for label in address.host.removesuffix(".").split("."))
        if labels_fit and lowest_port <= address.port <= 65535:
            return address
    raise InputError(
        f"{where}: {text!r:.80} is not an address. Write HOST or HOST:PORT, with a port up to 65535 "
        "and an IPv6 host in [brackets]."
    )
