"""Finds the columns that tell the time, and gives each row its instant."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pvheadroom.models.buffers import Floats
from pvheadroom_host.tables.cells import Cells, Mask, Whole, mask, sample
from pvheadroom_host.tables.naming import terms_of
from pvheadroom_host.tables.numbers import NumberReader
from pvheadroom_host.tables.options import ReadOptions
from pvheadroom_host.tables.stamps import (
    DAY,
    SECOND,
    Stamps,
    calendar_days,
    is_clock,
    is_date,
    is_time_name,
    parse_stamps,
)
from pvheadroom_host.tables.zones import declared_zone, find_zone, localise

_PREFERRED = ("time", "_time", "timestamp", "last_changed", "last_updated", "datetime")
_CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_SPREADSHEET_1970 = 25_569  # its days count from 1899-12-30
_DAY_NUMBER = re.compile(r"[3-6]\d{4}([.,]\d*)?")
_EPOCH = re.compile(r"([12]\d{9}|9\d{8})(\d{3}){0,3}([.,]\d*)?|1[.,]\d+e\+?(09|9|12|15|18)", re.I)
_PACKED = re.compile(r"(19|20)\d\d[01]\d[0-3]\d[0-2]\d[0-5]\d([0-5]\d)?")
_SUMMARY = re.compile(r"(grand )?(total|sum|average|mean|min|max|gesamt|mittel|somme|totaal)", re.I)


class Timeline(NamedTuple):
    instants: Whole  # microseconds since 1970, UTC
    zone: str | None  # what placed them; None if nothing did, and they are still clock times


def _mostly(column: Any, looks_right: Any) -> bool:
    cells = sample(column)
    return bool(cells) and sum(bool(looks_right(str(cell))) for cell in cells) * 2 >= len(cells)


def find_time_columns(cells: Cells, options: ReadOptions) -> list[int]:
    """One column, a date and a time of day, or year, month, day and so on."""
    if "time" in options.columns:
        return [place for _, place in terms_of(options.columns["time"], "time", cells.headers, cells)]
    names = [header.lower() for header in cells.headers]
    places = sorted(
        range(len(names)),
        key=lambda place: (
            names[place] not in _PREFERRED,
            "utc" not in names[place],
            not is_time_name(cells.headers[place]),
        ),
    )
    dates = [place for place in places if _mostly(cells.columns[place], is_date)]
    clocks = [place for place in places if _mostly(cells.columns[place], is_clock)]
    timed = [
        place
        for place in dates
        if any(re.search(r"[ t_]\d*[1-9]", str(cell), re.I) for cell in sample(cells.columns[place]))
    ]
    named = [place for place in places if is_time_name(cells.headers[place])]
    epochs = [place for place in [*named, 0] if _mostly(cells.columns[place], _EPOCH.fullmatch)]
    epochs += [place for place in named if _mostly(cells.columns[place], _PACKED.fullmatch)]
    calendar = [names.index(name) for name in _CALENDAR if name in names]
    serials = [place for place in named if _mostly(cells.columns[place], _DAY_NUMBER.fullmatch)]
    for found in (timed[:1], dates[:1] + clocks[:1] if dates and clocks else [], epochs[:1]):
        if found:
            return found
    if len(calendar) >= 4 and [names[place] for place in calendar] == list(_CALENDAR[: len(calendar)]):
        return calendar
    if dates or serials:
        return (dates or serials)[:1]
    example = (
        f" {cells.headers[named[0]]!r} holds {sample(cells.columns[named[0]])[:1]}, not full dates."
        if named
        else ""
    )
    raise cells.error(
        f"no column of dates and times.{example} Columns found: {', '.join(map(repr, cells.headers))}. "
        'Name one with --column time="HEADER", or two with --column time="Date + Time".'
    )


def _from_days(days: Floats, offset: float) -> Stamps:
    valid = np.abs(days) < 100_000
    clock = (
        np.rint(np.where(valid, days, 0) * 86_400_000).astype(np.int64) * 1000
    )  # days hold no more than ms
    return Stamps(clock, np.full(len(days), offset), valid)


def _from_numbers(cells: Cells, values: Floats) -> Stamps:
    typical = np.nanmedian(values) if np.isfinite(values).any() else np.nan
    if 20_000 < typical < 80_000:
        cells.note("Read the times as a spreadsheet's day numbers.")
        seconds = np.round((values - _SPREADSHEET_1970) * 86_400)
        return _from_days(seconds / 86_400, np.nan)
    per_second = next((scale for scale in (1, 1e3, 1e6, 1e9) if 3e8 < typical / scale < 5e9), np.nan)
    micro = values * (SECOND / per_second)
    valid = np.abs(micro) < 8e15
    return Stamps(np.rint(np.where(valid, micro, 0)).astype(np.int64), np.zeros(len(values)), valid)


def _as_text(column: Any) -> Any:
    if pa.types.is_timestamp(column.type):
        column = column.cast(pa.timestamp("s"), safe=False)
    return pc.fill_null(column.cast(pa.string()), "")


def _stamps(cells: Cells, places: list[int], options: ReadOptions) -> Stamps:
    column = cells.columns[places[0]]
    if len(places) > 2:
        reader = NumberReader(cells, options, places)
        year, month, day, *rest = (reader.read(place, needed=False).values for place in places)
        fraction = sum(part / per_day for part, per_day in zip(rest, (24, 1440, 86_400), strict=False))
        return _from_days(calendar_days(year, month, day) + fraction, np.nan)
    if len(places) == 2:
        date = pc.replace_substring_regex(_as_text(column), r"[ T]00:00(:00)?$", "")
        clock = _as_text(cells.columns[places[1]])
        joined = pc.binary_join_element_wise(date, pc.if_else(pc.equal(clock, ""), "?", clock), " ")
        return parse_stamps(cells, joined, options.dates)
    if pa.types.is_timestamp(column.type):
        clock = column.cast(pa.timestamp("us", column.type.tz), safe=False).cast(pa.int64())
        offset = np.full(len(column), 0.0 if column.type.tz else np.nan)
        return Stamps(pc.fill_null(clock, 0).to_numpy(), offset, mask(pc.is_valid(column)))
    if _mostly(column, is_date) or _mostly(column, _PACKED.fullmatch):
        return parse_stamps(cells, _as_text(column), options.dates)
    return _from_numbers(cells, NumberReader(cells, options, places).read(places[0], needed=False).values)


def _excuse(cells: Cells, places: list[int], valid: Mask) -> None:
    """Rows with no time, totals and a footer are left out; a time that is merely wrong is refused."""
    rows = np.flatnonzero(~valid)
    texts = [_as_text(cells.columns[place].take(rows)).to_pylist() for place in places]
    last_valid = np.flatnonzero(valid)[-1] if valid.any() else len(valid)
    for row, *parts in zip(rows, *texts, strict=True):
        text = " ".join(parts).strip()
        footer = row > last_valid and (not text[:1].isdigit() or row == len(valid) - 1) and not is_date(text)
        if not valid.any() or (text and not footer and not _SUMMARY.match(text)):
            raise cells.error(f"{text!r:.60} is not a date and time. Mend or remove that line.", int(row))
    cells.warn(f"Left out rows that have no time, such as totals ({cells.some_lines(~valid)}).")


def read_timeline(
    cells: Cells, places: list[int], options: ReadOptions, series_places: list[int]
) -> Timeline:
    """Drops from `cells` the rows without a time. In a long file, `series_places` tell its series apart."""
    zone = find_zone(options.tz) if options.tz else None
    clock, offset, valid = _stamps(cells, places, options)
    if not valid.all():
        _excuse(cells, places, valid)
        cells.keep(valid)
        clock, offset = clock[valid], offset[valid]
    if (absurd := (clock < -25_000 * DAY) | (clock > 84_000 * DAY)).any():
        raise cells.error(
            "the year is not between 1902 and 2199. Mend or remove that line.", int(absurd.argmax())
        )
    local = np.flatnonzero(np.isnan(offset))
    instants = clock - (np.nan_to_num(offset) * SECOND).astype(np.int64)
    if len(local) == 0:
        if zone:
            cells.note("The times carry their own zone, so --tz was not needed.")
        return Timeline(instants, "in the times")
    name = options.tz or declared_zone(cells, " ".join(cells.headers[place] for place in places))
    if name is None:
        return Timeline(instants, None)
    if not options.tz:
        cells.note(f"Read the times in {name}, as the file states.")
    series = np.zeros(len(local), dtype=np.int64)
    for place in series_places:
        codes, names = pd.factorize(cells.columns[place].to_numpy()[local])
        series = series * len(names) + codes
    instants[local] = localise(cells, clock[local], zone or find_zone(name), local, series)
    return Timeline(instants, name)
