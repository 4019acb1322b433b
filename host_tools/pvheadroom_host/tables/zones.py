"""Local clock times into UTC, across clock changes."""

import datetime
import math
import re
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from pvheadroom.errors import InputError, did_you_mean
from pvheadroom_host.tables.cells import Cells, Mask, Whole
from pvheadroom_host.tables.stamps import DAY, offset_seconds

_NO_TIME = np.iinfo(np.int64).min


def find_zone(name: str) -> datetime.tzinfo:
    """`Europe/Zurich`, `UTC`, or a fixed offset such as `+01:00` or `UTC-7`."""
    offset = offset_seconds(re.sub(r"^(utc|gmt|z)", "", name.lower().replace(" ", "")) or "+0")
    if not math.isnan(offset):
        return datetime.timezone(datetime.timedelta(seconds=offset))
    known = {zone.lower(): zone for zone in available_timezones()}
    if found := known.get(name.lower().replace(" ", "_")):
        return ZoneInfo(found)
    raise InputError(
        f"--tz: {name!r} is not a time zone.{did_you_mean(name, known.values())} Give a name such as "
        "Europe/Zurich, or an offset such as UTC+1."
    )


def declared_zone(cells: Cells, time_header: str) -> str | None:
    """The zone that the time column's name or the lines above the data state."""
    universal = r"(?:utc|gmt)(?: ?[-+]\d[\d:]*)?"
    regional = r"(?:africa|america|asia|atlantic|australia|europe|indian|pacific)/[a-z_/-]+"
    stated = re.search(rf"(?<![a-z])(?:{regional}|{universal})(?![a-z])", time_header, re.I) or re.search(
        rf"(?:time ?zone|zeitzone)[\t:= ]+([a-z]+/[a-z_/-]+|{universal})[\t ]*$", cells.preamble, re.I | re.M
    )
    return stated[stated.lastindex or 0] if stated else None


def _to_utc(clock: Whole, zone: datetime.tzinfo, *, summer: bool, nonexistent: str = "NaT") -> Whole:
    index = pd.DatetimeIndex(clock.view("datetime64[us]"))
    placed = index.tz_localize(zone, ambiguous=np.full(len(clock), summer), nonexistent=nonexistent)
    return np.array(placed.as_unit("us").asi8, dtype=np.int64)


def _second_pass(clock: Whole) -> tuple[Mask, bool]:
    """Which rows of one repeated hour come after the clock went back, and whether their order showed it."""
    steps = np.diff(clock)
    back = steps < 0 if (steps < 0).any() else steps == 0
    if back.sum() == 1:
        return np.arange(len(clock)) > back.argmax(), True
    return np.asarray(pd.Index(clock).duplicated()), False


def localise(cells: Cells, clock: Whole, zone: datetime.tzinfo, rows: Whole, series: Whole) -> Whole:
    """UTC for clock times. `rows` are their places in `cells`; each `series` has its own order."""
    early, late = (_to_utc(clock, zone, summer=summer) for summer in (True, False))
    early, late = np.minimum(early, late), np.maximum(early, late)
    if (skipped := early == _NO_TIME).any():
        # A stamp that ends the last interval before the change is the one such time that loggers write.
        moved = _to_utc(clock[skipped], zone, summer=True, nonexistent="shift_forward")
        if np.isin(moved, early).any() or len(np.unique(moved)) < len(np.unique(clock[skipped])):
            raise cells.error(
                f"{clock[skipped][0].view('datetime64[us]').astype('datetime64[s]')} does not exist in "
                f"{zone}: the clocks skip that hour. If the logger stays on standard time, give its offset, "
                "as in --tz UTC+1.",
                int(rows[skipped.argmax()]),
            )
        early[skipped] = late[skipped] = moved
    newest_first = (np.diff(clock) < 0).sum() > (np.diff(clock) > 0).sum()
    repeated = np.flatnonzero(early != late)[:: -1 if newest_first else 1]
    unsure = np.zeros(len(cells.lines), dtype=bool)
    for _, group in pd.Series(repeated).groupby(
        [series[repeated], (early[repeated] + DAY // 2) // (30 * DAY)]
    ):
        hour = group.to_numpy()
        second, sure = _second_pass(clock[hour])
        early[hour[second]] = late[hour[second]]
        unsure[rows[hour]] = not sure
    if unsure.any():
        cells.warn(
            "The order of the rows does not show where the clocks went back; a time that comes first was "
            f"taken as summer time ({cells.some_lines(unsure)})."
        )
    return early
