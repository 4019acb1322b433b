"""The status page, the latest row as JSON, and Prometheus metrics. One GET for each connection."""

import asyncio
import json
import re
from http import HTTPStatus
from pathlib import Path
from typing import Any, NamedTuple

from pvheadroom.columns import QUANTITIES
from pvheadroom.outputs.config import ListenerConfig
from pvheadroom.outputs.day import PLOTTED, Day
from pvheadroom.outputs.listener import Listener
from pvheadroom.outputs.prometheus import metrics
from pvheadroom.outputs.snapshot import History, Latest, Snapshot, by_quantity, document, rounded, site_values

_PAGE = Path(__file__).with_name("page")
_FILES = {
    "/": ("index.html", "text/html"),
    "/page/style.css": ("style.css", "text/css"),
    "/page/live.js": ("live.js", "text/javascript"),
    "/page/plot.js": ("plot.js", "text/javascript"),
}
_REQUEST_LINE = re.compile(rb"([A-Z]{1,16}) (/[!->@-~]*)(?:\?[!-~]*)? HTTP/1\.[01]\r\n")
_TIMEOUT_S = 10.0
_TOTALLED = (*PLOTTED, "p_available_low", "p_available_high", "headroom", "e_lost_day")
_HEADERS = (
    "Connection: close",
    "Allow: GET, HEAD",
    "Cache-Control: no-store",
    "X-Content-Type-Options: nosniff",
    "Content-Security-Policy: default-src 'self'; img-src data:",
)


class Reply(NamedTuple):
    body: str
    kind: str = "text/plain"
    status: HTTPStatus = HTTPStatus.OK


def _error(status: HTTPStatus, advice: str = "") -> Reply:
    return Reply(f"{status.phrase}. {advice}".strip() + "\n", status=status)


def _json(content: dict[str, Any]) -> Reply:
    return Reply(json.dumps(content), "application/json")


class HttpServer:
    def __init__(self, config: ListenerConfig, site: str, latest: Latest, history: History | None) -> None:
        self._site, self._latest = site, latest
        self.day = Day(history)
        self.listener = Listener("http", config, self._exchange, _TIMEOUT_S)

    async def _exchange(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> bool:
        method = b""
        try:
            request = _REQUEST_LINE.match(await reader.readuntil(b"\r\n\r\n"))
        except asyncio.LimitOverrunError:
            reply = _error(HTTPStatus.REQUEST_HEADER_FIELDS_TOO_LARGE)
        else:
            if not request:
                reply = _error(HTTPStatus.BAD_REQUEST)
            elif (method := request[1]) not in (b"GET", b"HEAD"):
                reply = _error(HTTPStatus.METHOD_NOT_ALLOWED, "The gateway is read-only.")
            else:
                reply = self._route(request[2].decode())
        body = reply.body.encode()
        head = (
            f"HTTP/1.1 {reply.status.value} {reply.status.phrase}",
            f"Content-Type: {reply.kind}; charset=utf-8",
            f"Content-Length: {len(body)}",
            *_HEADERS,
        )
        writer.write("\r\n".join(head).encode() + b"\r\n\r\n" + (b"" if method == b"HEAD" else body))
        await writer.drain()
        return False

    def _route(self, path: str) -> Reply:
        if path in _FILES:
            name, kind = _FILES[path]
            return Reply((_PAGE / name).read_text(encoding="utf-8"), kind)
        if path == "/page/day":
            return _json(self.day.series())
        if path not in ("/api/latest", "/metrics", "/page/now"):
            return _error(HTTPStatus.NOT_FOUND, "Try /, /api/latest or /metrics.")
        if not (latest := self._latest.get()):
            return _error(HTTPStatus.SERVICE_UNAVAILABLE, "The first row is yet to come.")
        snapshot, age_s = latest
        if path == "/metrics":
            return Reply(metrics(snapshot, age_s), "text/plain; version=0.0.4")
        row = {**document(snapshot), "site": self._site, "age_s": round(age_s, 3)}
        return _json(row if path == "/api/latest" else row | self._for_page(snapshot))

    def _for_page(self, snapshot: Snapshot) -> dict[str, Any]:
        totals = site_values(snapshot.values, _TOTALLED)
        columns = [
            [column, source, *QUANTITIES.get(quantity, ("", quantity))]
            for quantity, sources in by_quantity(tuple(snapshot.values)).items()
            for source, column in sources.items()
        ]
        return {
            "period_s": self._latest.period_s,
            "totals": {quantity: rounded(value) for quantity, value in totals.items()},
            "columns": columns,
        }
