"""Asking gateways how they are, and fetching their new rows."""

import csv
import gzip
import io
import re
import zlib
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from pvheadroom.errors import InputError
from pvheadroom.files import replacing
from pvheadroom.section import Section
from pvheadroom_host.fleet.drift import drift_faults
from pvheadroom_host.fleet.inventory import Inventory, Member
from pvheadroom_host.fleet.outcome import PARALLEL, Outcome, for_each
from pvheadroom_host.fleet.ssh import Ssh
from pvheadroom_host.fleet.workspace import Shelf, read_record, write_record

_DAY = re.compile(r"\d{4}-\d\d-\d\d")


def status(inventory: Inventory, ssh: Ssh | None = None, *, parallel: int = PARALLEL) -> list[Outcome]:
    """Each outcome's facts are those of `pvheadroom status --json` on the gateway."""
    link = ssh or Ssh()

    def ask(member: Member) -> Outcome:
        shelf = Shelf(inventory, member)
        found = shelf.finish(link.request(member, "status"))
        faults = [*found.texts("faults"), *drift_faults(member, shelf)]
        if not found.boolean("running"):
            return Outcome(
                member.name, "stopped", "; ".join([*faults, "`fleet init` starts it"]), found.table
            )
        return Outcome(member.name, "faulty" if faults else "ok", "; ".join(faults), found.table)

    return for_each(inventory.chosen, ask, "asking", parallel)


def pull(inventory: Inventory, ssh: Ssh | None = None, *, parallel: int = PARALLEL) -> list[Outcome]:
    """Add each gateway's new rows to its log of one file a day. A pull that is cut off goes on from there."""
    link = ssh or Ssh()

    def fetch(member: Member) -> Outcome:
        shelf, rows = Shelf(inventory, member), 0
        cursor = read_record(shelf.cursor) if shelf.days() else Section({}, "")

        def last_line() -> Iterator[Section]:
            nonlocal rows
            place = {"store": cursor.text("store", ""), "after": cursor.integer("after", 0)}
            for line in link.request(member, "pull", step_s=inventory.pull_step_s, **place):
                if "done" in line:
                    yield line
                else:
                    rows += add_to_log(shelf.log, line.text("csv"))
                    write_record(shelf.cursor, store=line.text("store"), after=line.integer("after"))

        shelf.finish(last_line())
        facts = {"rows": rows, "days": len(shelf.days())}
        return Outcome(member.name, "pulled" if rows else "no new rows", facts=facts)

    return for_each(inventory.chosen, fetch, "pulling", parallel)


def add_to_log(folder: Path, text: str) -> int:
    """Merge rows into the files of their days, and return how many were new. Doing it twice adds nothing."""
    header, rows = _parse(text, "The gateway's rows")
    days = defaultdict(list)
    for row in rows:
        if not _DAY.match(row[0]):
            raise InputError(f"The gateway sent a row with the time {row[0]!r:.40}.")
        days[row[0][:10]].append(row)
    folder.mkdir(parents=True, exist_ok=True)
    return sum(_merge(folder / f"{day}.csv.gz", header, new) for day, new in days.items())


def _parse(text: str, where: str) -> tuple[list[str], list[list[str]]]:
    try:
        header, *rows = csv.reader(io.StringIO(text))
    except (csv.Error, ValueError) as error:
        raise InputError(f"{where}: not CSV: {error}.") from error
    if header[:1] != ["time"] or any(len(row) != len(header) for row in rows):
        raise InputError(f"{where}: not an export of a gateway.")
    return header, rows


def _merge(path: Path, header: list[str], rows: list[list[str]]) -> int:
    held: list[list[str]] = []
    if path.exists():
        try:
            own, held = _parse(gzip.decompress(path.read_bytes()).decode(), str(path))
        except (gzip.BadGzipFile, EOFError, zlib.error, UnicodeError) as error:
            raise InputError(
                f"{path}: damaged: {error}. Move it and cursor.json away, and pull again."
            ) from error
        if own != header:
            both = header + [name for name in own if name not in header]
            held, rows, header = _widen(own, held, both), _widen(header, rows, both), both
    by_time = {row[0]: row for row in (*held, *rows)}
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *(by_time[time] for time in sorted(by_time))])
    with replacing(path) as scratch:
        scratch.write_bytes(gzip.compress(text.getvalue().encode(), compresslevel=6, mtime=0))
    return len(by_time) - len(held)


def _widen(header: list[str], rows: list[list[str]], wider: list[str]) -> list[list[str]]:
    named = (dict(zip(header, row, strict=True)) for row in rows)
    return [[row.get(name, "") for name in wider] for row in named]
