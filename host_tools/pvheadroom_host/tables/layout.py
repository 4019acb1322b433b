"""Finds the names, the units and the first row of data among a file's first rows."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from pvheadroom_host.tables.stamps import is_clock, is_date, is_time_name
from pvheadroom_host.tables.units import UNITS, as_unit, stated_unit

HEAD_ROWS = 400
_NUMBER = re.compile(r"[-+−(]?[\d.,' \u00a0\u202f]*\d[.,]?([eE][-+]?\d+)?\)?")
# What loggers write beneath or above a column's name.
_DESCRIPTOR = re.compile(
    r"avg|smp|tot|min|max|std|ts|rn|analog|counter|status|\[?[dmy]{2,4}[-./][dmy].*", re.I
)

Row = Sequence[str]


class Layout(NamedTuple):
    headers: list[str]
    units: list[str]
    first_row: int
    preamble: str


def is_number(cell: str) -> bool:
    return len(cell) < 64 and _NUMBER.fullmatch(cell) is not None


def filled_width(row: Row) -> int:
    return max((place + 1 for place, cell in enumerate(row) if cell), default=0)


def _first_data_row(rows: Sequence[Row]) -> int:
    """Data begins where the column with the most dates, or failing that the most numbers, first has a run."""
    filled = [place for place, row in enumerate(rows) if any(row)]
    found = []
    for looks_right in (is_date, is_number):
        hits = {
            (place, at) for place in filled for at, cell in enumerate(rows[place][:60]) if looks_right(cell)
        }
        counts = Counter(at for _, at in hits)
        anchor = max(sorted(counts), key=counts.__getitem__, default=0)
        found.append([(place, anchor) in hits for place in filled])
    dates, numbers = found
    anchored = dates if sum(dates) * 2 >= max(sum(numbers), 1) else numbers
    for length in (3, 1):
        for at, place in enumerate(filled):
            if all(anchored[at : at + length]):
                return place
    return filled[1] if len(filled) > 1 else len(rows)


def _is_data(row: Row) -> bool:
    values = sum(is_number(cell) or is_date(cell) or is_clock(cell) for cell in row)
    return values * 2 >= max(sum(map(bool, row)), 1)


def _names_score(row: Row, width: int) -> float:
    """How much a row looks like the names of `width` columns; 0 if not at all."""
    names = {
        cell
        for cell in row[:width]
        if stated_unit(cell) and not (as_unit(cell) or _DESCRIPTOR.fullmatch(cell) or is_number(cell))
    }
    if {"year", "month", "day"} <= {cell.lower() for cell in row}:
        return math.inf  # weather files have a longer row of names above, for the site
    timed = any(is_time_name(cell) and not _DESCRIPTOR.fullmatch(cell) for cell in row)
    if any(map(is_date, row)) or (not timed and 2 * filled_width(row) <= width):
        return 0
    return (len(names) + 2 * timed) * (0.5 if filled_width(row) > width else 1)


def _distinct(names: Sequence[str]) -> list[str]:
    names = [" ".join(name.split()) or f"column {place}" for place, name in enumerate(names, 1)]
    totals, seen = Counter(names), Counter[str]()
    numbered = []
    for name in names:
        seen[name] += 1
        numbered.append(f"{name} #{seen[name]}" if totals[name] > 1 else name)
    return numbered


def _units(rows: Sequence[Row], width: int) -> list[str]:
    """From the rows between the names and the data. A row of descriptions states none."""
    units = [""] * width
    for row in rows:
        cells = ["" if _DESCRIPTOR.fullmatch(cell) else cell for cell in row[:width]]
        if any(map(as_unit, cells)) or all(len(cell) <= 4 or cell[0] in "[(" for cell in cells[1:]):
            for place, unit in enumerate(map(stated_unit, cells)):
                if not units[place] or (unit in UNITS and units[place] not in UNITS):
                    units[place] = unit
    return units


def find_layout(rows: Sequence[Row]) -> Layout:
    """`rows` are the first rows, with trimmed cells."""
    first = _first_data_row(rows)
    width = max(map(len, rows[first : first + 20] or rows), default=0)
    scores = [_names_score(row, width) for row in rows[:first]]
    if not any(scores):
        preamble = "\n".join("\t".join(row) for row in rows[:first])
        return Layout(
            _distinct([""] * max(map(filled_width, rows[first:]), default=0)), [""] * width, first, preamble
        )
    named = max(range(first), key=lambda place: (scores[place], place))
    # A damaged row just below the names is data still, and must be refused as data, not skipped as a title.
    while first - 1 > named and (_is_data(rows[first - 1]) or not any(rows[first - 1])):
        first -= 1
    width = max(filled_width(rows[named]), 1)
    names = [rows[named][0].lstrip("# "), *rows[named][1:width]]
    units = _units(rows[named + 1 : first], width)
    return Layout(_distinct(names), units, first, "\n".join("\t".join(row) for row in rows[:first]))
