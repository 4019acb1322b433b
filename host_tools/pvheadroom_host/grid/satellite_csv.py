"""The CSV files of the CAMS radiation service and of SoDa's HelioClim-3, in mean W/m² at interval centres."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from pvlib.solarposition import equation_of_time_spencer71

from pvheadroom.errors import InputError
from pvheadroom.files import PathLike, marked_encoding, read_text
from pvheadroom.models.sun import Place, parse_place
from pvheadroom_host.grid.records import Record

_CAMS_TIME, _SODA_GHI = "observation period", "global horiz"
_MARKS = ({"date", "time", _SODA_GHI}, {_CAMS_TIME, "toa"}, {_CAMS_TIME, "ghi"})
_HEAD_BYTES = 20_000
_MOST_BYTES = 512 * 2**20
_LONGEST_PERIOD = pd.Timedelta(hours=1)
_MISSING = ("", "nan")


class SatelliteSeries(NamedTuple):
    place: Place | None
    ghi: pd.Series
    temp_air: pd.Series | None


class _Header(NamedTuple):
    start: int
    end: int
    separator: str
    names: list[str]


def _find_header(text: str) -> _Header | None:
    for line in re.finditer(r".+", text[:_HEAD_BYTES]):
        for separator in ";\t,":
            names = [name.strip('"# ').lower() for name in line[0].split(separator)]
            if any(mark <= set(names) for mark in _MARKS):
                return _Header(*line.span(), separator, names)
    return None


def is_satellite_csv(path: PathLike) -> bool:
    try:
        with Path(path).open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError:
        return False
    text = head.decode(marked_encoding(head) or "latin-1", "replace")
    return _find_header(text.replace("\r", "\n")) is not None


class _File:
    """Comment lines of the form `key: value` or `key;value`, a header, then rows."""

    def __init__(self, path: PathLike) -> None:
        text = read_text(path, _MOST_BYTES)
        if not (header := _find_header(text)):
            raise InputError(f"{path}: not a CAMS or SoDa file. Download it again as CSV, with its header.")
        self.path, self.preamble = path, text[: header.start]
        self.separator, self._names = header.separator, header.names
        lines = enumerate(text[header.end :].split("\n"), self.preamble.count("\n") + 1)
        rows = {number: line for number, line in lines if line.strip('",; \t')[:1] not in ("", "#")}
        self._lines = pd.Series(rows, dtype=object)
        if self._lines.empty:
            raise InputError(f"{path}: has a header but no rows.")

    def meta(self, key: str) -> str | None:
        found = re.search(
            rf"^[\"# ]*(?:site )?{key}(?: *\(.*?\))?\"? *[:;,\t][ \"]*([^;\t\"\n]*)",
            self.preamble,
            re.I | re.M,
        )
        return found[1].strip(", ") if found else None

    def has(self, name: str) -> bool:
        return name in self._names

    def texts(self, name: str) -> pd.Series:
        column = self._names.index(name)

        def cell(line: str) -> str | None:
            cells = line.split(self.separator, column + 1)
            return cells[column].strip('", ') if column < len(cells) else None

        return self.known(self._lines.map(cell), self._lines, "a whole row")

    def known(self, values: pd.Series, texts: pd.Series, wanted: str) -> pd.Series:
        if values.isna().any():
            line = values.index[values.isna()][0]
            raise InputError(
                f"{self.path}: line {line}: {texts[line]!r:.60} is not {wanted}. Use the file as downloaded."
            )
        return values

    def numbers(self, name: str) -> pd.Series:
        texts = self.texts(name)
        missing = texts.str.lower().isin(_MISSING)
        values = pd.to_numeric(texts.mask(missing, "0").str.replace(",", "."), errors="coerce")
        return self.known(values, texts, "a number").astype(float).mask(missing | (values <= -999))

    def times(self, texts: pd.Series) -> pd.Series:
        return self.known(
            pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True), texts, "an ISO date"
        )

    def place(self) -> Place | None:
        cells = {"latitude": self.meta("latitude"), "longitude": self.meta("longitude")}
        cells = {key: value.replace(",", ".") for key, value in cells.items() if value}
        return parse_place(Record(cells, str(self.path))) if cells else None


def _cams_periods(file: _File) -> tuple[pd.Series, pd.Series]:
    periods = file.texts(_CAMS_TIME).str.partition("/")
    return file.times(periods[0]), file.times(periods[2])


def _soda_periods(file: _File) -> tuple[pd.Series, pd.Series]:
    """A stamp is the end of its period, and midnight is 24:00."""
    clock = file.texts("time")
    spans = pd.to_timedelta(clock.where(clock.str.count(":") > 1, clock + ":00"), errors="coerce")
    end = file.times(file.texts("date")) + file.known(spans, clock, "a time of day")
    period = end.drop_duplicates().sort_values().diff().min()
    if pd.isna(period):
        raise InputError(f"{file.path}: one row is too few. Download at least a day.")
    return end - period, end


def _to_utc(file: _File, stamps: pd.Series, place: Place | None) -> pd.Series:
    reference = (file.meta("time reference") or "UT").upper()
    if offset := re.search(r"\bUTC? *([+-]) *(\d+(?:\.\d+)?)(?::(\d\d))?", reference):
        hours = float(offset[2]) + float(offset[3] or 0) / 60
        return stamps - pd.Timedelta(hours=hours if offset[1] == "+" else -hours)
    if re.search(r"\b(UTC?|TU|UNIVERSAL)\b", reference):
        return stamps
    if place and re.search(r"\b(TST|TRUE SOLAR)\b", reference):
        minutes = 4 * place.longitude + equation_of_time_spencer71(stamps.dt.day_of_year)
        return stamps - pd.to_timedelta(np.rint(60 * minutes), unit="s")
    raise InputError(
        f"{file.path}: cannot place the time reference {reference!r}. Download it in universal time."
    )


def read_satellite_csv(path: PathLike) -> SatelliteSeries:
    file = _File(path)
    cams = file.has(_CAMS_TIME)
    column = "ghi" if cams else _SODA_GHI
    if not file.has(column):
        raise InputError(
            f"{path}: has no all-sky GHI; McClear has no clouds. Download CAMS Radiation or HelioClim-3."
        )
    start, end = _cams_periods(file) if cams else _soda_periods(file)
    period = end - start
    if period.max() > _LONGEST_PERIOD or period.min() <= pd.Timedelta(0):
        raise InputError(f"{path}: its periods last {period.max()}. Download steps of an hour or less.")
    place = file.place()
    index = pd.DatetimeIndex(_to_utc(file, start + period / 2, place), name="time")

    def series(values: pd.Series) -> pd.Series:
        timed = values.set_axis(index)
        return timed[~index.duplicated()].sort_index()

    ghi = series(file.numbers(column) / (period / pd.Timedelta(hours=1)))  # from Wh/m² in the period
    temp_air = series(file.numbers("temperature") - 273.15) if file.has("temperature") else None
    return SatelliteSeries(place, ghi, temp_air)
