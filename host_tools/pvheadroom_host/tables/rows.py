"""One row for each instant, in order, from a wide file or a long one."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pvheadroom.models.buffers import Floats
from pvheadroom_host.tables.cells import Cells, Mask, Whole, sample
from pvheadroom_host.tables.layout import is_number
from pvheadroom_host.tables.naming import is_reading, split_headers
from pvheadroom_host.tables.numbers import NumberReader, Numbers
from pvheadroom_host.tables.options import ReadOptions, check_size
from pvheadroom_host.tables.stamps import SECOND
from pvheadroom_host.tables.units import as_unit, stated_unit

_VALUE_NAMES = ("state", "value", "_value", "reading", "wert", "val", "volume", "mean")
_ENTITY_NAMES = (
    *("entity_id", "entity", "statistic_id", "_field", "field", "variable", "metric", "quantity", "channel"),
    *("series", "sensor", "sensor_id", "name", "key", "tag", "tags", "parameter", "signal", "measurement"),
    *("_measurement", "device", "device_id", "inverter", "inverter_id", "source_key", "plant", "system"),
    *("system_id", "site", "register"),
)
_UNIT_NAMES = ("unit", "units", "unit_of_measurement", "uom", "einheit", "eenheid")
_MEASUREMENT_NAMES = ("name", "_measurement")  # Home Assistant names InfluxDB's measurements after their unit
_POLL_LENGTHS_S = (10, 1, 0.1, 0.02)


class Series(NamedTuple):
    """One column of a wide file, or one entity of a long one: some rows of the column at `place`."""

    header: str
    unit: str
    place: int
    rows: Whole | slice


def _places_named(cells: Cells, names: tuple[str, ...]) -> list[int]:
    lower = [header.lower().replace(" ", "_") for header in cells.headers]
    return [lower.index(name) for name in names if name in lower]


def _labels(cells: Cells, places: list[int]) -> Any:
    texts = (pc.fill_null(cells.columns[place].cast(pa.string()), "") for place in places)
    return pc.binary_join_element_wise(*texts, "_")


def _value_place(cells: Cells) -> list[int]:
    """The one column of values of a long file. An inverter's log has a `state` too, beside its readings."""
    found = _places_named(cells, _VALUE_NAMES)[:1]
    return [] if found and any(map(is_reading, split_headers(cells.headers, cells.units))) else found


def _stated_unit(cells: Cells, places: list[int], rows: Whole | None, header: str) -> str:
    """What a column of units says in these rows."""
    for place in places:
        words = pc.unique(cells.columns[place] if rows is None else cells.columns[place].take(rows))
        meaning = as_unit if cells.headers[place].lower() in _MEASUREMENT_NAMES else stated_unit
        units = sorted({unit for word in words.to_pylist() if (unit := meaning(str(word)))})
        if len(units) > 1:
            raise cells.error(f"{header!r} changes its unit: {', '.join(units)}. Split the file by unit.")
        if units:
            return units[0]
    return ""


def entity_places(cells: Cells, time_places: list[int]) -> list[int]:
    """The columns that say whose row it is; none in a wide file."""

    def distinct(places: list[int]) -> int:
        return len(pc.unique(_labels(cells, places)))

    def in_words(place: int) -> bool:
        return sum(not is_number(str(cell)) for cell in sample(cells.columns[place])) > 0

    others = [place for place in range(len(cells.headers)) if place not in time_places]
    named = _places_named(cells, _ENTITY_NAMES)
    varied = [place for place in named if distinct([place]) > 1]
    if named and _value_place(cells):
        return varied or named[:1]
    # Otherwise it is long only if rows share their times, and a column of few words tells them apart.
    few = [
        place for place in others if place not in named and in_words(place) and 1 < distinct([place]) < 200
    ]
    candidates = [varied] * bool(varied) + [[place] for place in few]
    times = distinct(time_places) if candidates else 0
    return next((places for places in candidates if distinct(time_places + places) > 1.4 * times), [])


def _holds_states(cells: Cells) -> bool:
    """Home Assistant writes a row only when a state changes, and says so when it becomes unknown."""
    return bool(
        _places_named(cells, ("last_changed", "last_updated")) and _places_named(cells, ("entity_id",))
    )


def list_series(cells: Cells, time_places: list[int], entities: list[int]) -> list[Series]:
    places = [place for place in range(len(cells.headers)) if place not in (*time_places, *entities)]
    units = _places_named(cells, _UNIT_NAMES)
    if not entities:  # a column of units follows its values
        beside = {place - 1: _stated_unit(cells, [place], None, cells.headers[place - 1]) for place in units}
        return [
            Series(cells.headers[place], cells.units[place] or beside.get(place, ""), place, slice(None))
            for place in places
        ]
    coded = pc.dictionary_encode(_labels(cells, entities).combine_chunks())
    codes = coded.indices.to_numpy()
    values = _value_place(cells)
    numeric = values or [
        place for place in places if any(is_number(str(cell)) for cell in sample(cells.columns[place]))
    ]
    check_size(cells.path, 1, len(coded.dictionary) * len(numeric))
    units += _places_named(cells, _MEASUREMENT_NAMES) if values else []
    headers = split_headers(cells.headers, cells.units)
    series = []
    for code, label in enumerate(coded.dictionary.to_pylist()):
        rows = np.flatnonzero(codes == code).astype(np.int64)
        unit = _stated_unit(cells, units, rows, label)
        for place in numeric:
            header = headers[place]
            name = re.sub(r"^.*entity_id=", "", label) if values else f"{header.stem}_{label}"
            series.append(Series(name, unit or header.unit, place, rows))
    cells.note(
        f"Read as one entity a row, told apart by {', '.join(cells.headers[place] for place in entities)}."
    )
    return series


class SeriesReader:
    """The numbers of each series, on the file's sorted, distinct instants."""

    def __init__(self, cells: Cells, series: list[Series], instants: Whole, options: ReadOptions) -> None:
        self._cells = cells
        self._numbers = NumberReader(cells, options, sorted({one.place for one in series}))
        self.holds_states = _holds_states(cells)
        self._last: tuple[int, Numbers] | None = None
        self._conflicts = np.zeros(len(instants), dtype=bool)
        long = any(not isinstance(one.rows, slice) for one in series)
        self._slots: Whole | None = None
        self.instants = instants
        if long or (np.diff(instants) <= 0).any():
            self.instants, self._slots = np.unique(instants, return_inverse=True)
        if long:
            self._join_near_instants(series, instants)
            check_size(cells.path, len(self.instants), len(series))
        elif self._slots is not None:
            if (np.diff(instants) < 0).any():
                cells.note("Sorted the rows by time.")
            if len(self.instants) < len(instants):
                cells.note(
                    "Merged rows that repeat a time "
                    f"({cells.some_lines(np.asarray(pd.Index(instants).duplicated()))})."
                )

    def _join_near_instants(self, series: list[Series], instants: Whole) -> None:
        """One poll's entities are stamped moments apart, yet a voltage needs its current in its row."""
        owns = [np.unique(instants[one.rows]) for one in series if one.place == series[0].place]
        steps = [np.median(np.diff(own)) for own in owns if len(own) > 1]
        for length in _POLL_LENGTHS_S:
            starts = np.diff(self.instants, prepend=0) >= min(length * SECOND, min(steps, default=0) / 4)
            starts[0] = True
            if starts.all() or self._slots is None:
                return
            groups = np.cumsum(starts) - 1
            # Entities that each keep their own time would chain up, and lose their rows.
            lost = sum((np.diff(groups[np.searchsorted(self.instants, own)]) == 0).sum() for own in owns)
            if lost <= len(instants) / 1000:
                self._cells.note("Joined entities stamped moments apart into one row.")
                self._slots = groups[self._slots]
                self.instants = self.instants[
                    np.roll(starts, -1)
                ]  # each group's last: nothing is known early
                return

    def numbers(self, series: Series, *, needed: bool) -> Numbers:
        """In file order. `unread` covers all rows of the file."""
        if self._last is None or self._last[0] != series.place:
            self._last = series.place, self._numbers.read(series.place, needed=needed)
        values, unread, unit = self._last[1]
        own: Mask = np.zeros(len(unread), dtype=bool)
        own[series.rows] = unread[series.rows]
        return Numbers(values[series.rows], own, unit)

    def arrange(self, series: Series, values: Floats, *, hold: bool) -> Floats:
        """Where a time repeats, the last known value counts. With `hold`, each lasts until the next."""
        if self._slots is None:
            return values
        slots, known = self._slots[series.rows], np.isfinite(values)
        arranged = np.full(len(self.instants), np.nan)
        arranged[slots[known]] = values[known]
        self._conflicts[series.rows] |= known & (arranged[slots] != values)
        if not hold:
            return arranged
        latest = np.full(len(arranged), -1)
        latest[slots] = slots
        latest = np.maximum.accumulate(latest)
        return np.where(latest >= 0, arranged[latest], np.nan)

    def finish(self) -> None:
        if self._conflicts.any():
            where = self._cells.some_lines(self._conflicts)
            self._cells.warn(f"Left out values that a later row with the same time contradicts ({where}).")
