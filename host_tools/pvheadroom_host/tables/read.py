"""From a file to a table, with an account of every choice made on the way."""

import logging
import re
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from pvheadroom.errors import did_you_mean
from pvheadroom.files import PathLike
from pvheadroom.models.buffers import Floats
from pvheadroom_host.tables.cells import Cells, matches
from pvheadroom_host.tables.containers import open_cells
from pvheadroom_host.tables.conversion import Converter, Raw
from pvheadroom_host.tables.doubts import seems_energy, without_sentinels
from pvheadroom_host.tables.frame import time_index, typical_step
from pvheadroom_host.tables.naming import (
    METER_SIDES,
    Choice,
    Header,
    choose_columns,
    export_columns,
    quantity_of,
    split_headers,
    unit_of,
)
from pvheadroom_host.tables.numbers import NumberReader
from pvheadroom_host.tables.options import ReadOptions
from pvheadroom_host.tables.rows import Series, SeriesReader, entity_places, list_series
from pvheadroom_host.tables.stamps import SECOND
from pvheadroom_host.tables.timeline import find_time_columns, read_timeline
from pvheadroom_host.tables.units import UNITS, as_unit

log = logging.getLogger(__name__)
_MOST_ORIGIN_NOTES = 6
_EXPORT = "a gateway's export"
NO_ZONE = "the times carry no zone. Give it with --tz, as in --tz Europe/Zurich, --tz UTC+1 or --tz UTC."


@dataclass
class Understood:
    """`origins` says where each of our columns came from; `others` are numeric columns that are not ours."""

    table: pd.DataFrame
    form: str
    time_headers: list[str]
    zone: str | None
    notes: list[tuple[int, str]]
    origins: dict[str, str] = field(default_factory=dict)
    others: list[Header] = field(default_factory=list)
    texts: list[str] = field(default_factory=list)


class _Source(NamedTuple):
    cells: Cells
    series: list[Series]
    headers: list[Header]
    reader: SeriesReader


def _with_given_units(
    cells: Cells, headers: list[Header], chosen: dict[str, Choice], options: ReadOptions
) -> list[Header]:
    headers = list(headers)
    for name, text in options.units.items():
        places = [place for _, place in chosen[name].terms] if name in chosen else []
        places = places or [
            place for place, header in enumerate(headers) if name in (header.text, header.stem)
        ]
        if not places:
            known = [*chosen, *(header.text for header in headers)]
            raise cells.error(f"--unit: no column {name!r}.{did_you_mean(name, known)}")
        if (unit := as_unit(text)) is None:
            raise cells.error(f"--unit: {text!r} is not one of {', '.join(UNITS)}.")
        for place in places:
            headers[place] = headers[place]._replace(unit=unit)
    return headers


def _raw(source: _Source, place: int, how: str | None) -> Raw | None:
    """One series as the file has it, or None if it is text. `how` it was chosen decides about stray words."""
    cells, series, header = source.cells, source.series[place], source.headers[place]
    values, unread, unit = source.reader.numbers(series, needed=how is not None)
    if unread.any():
        row = int(unread.argmax())
        word = cells.columns[series.place][row].as_py()
        if how in ("named", "mapped"):
            raise cells.error(
                f"{word!r:.60} in {header.text!r} is not a number. Mend it, or if it means unknown, give "
                f"--missing {word!r:.60}.",
                row,
            )
        if unread.sum() > np.isfinite(values).sum():
            return None
        if how:
            cells.warn(
                f"Words such as {word!r:.40} in {header.text!r} count as unknown "
                f"({cells.some_lines(unread)})."
            )
    if how:
        values = without_sentinels(cells, header.text, values)
    arranged = source.reader.arrange(series, values, hold=False)
    held = source.reader.arrange(series, values, hold=True) if source.reader.holds_states else arranged
    return Raw(header.text, unit or header.unit, arranged, held)


def _usable(cells: Cells, name: str, how: str, raw: Raw) -> bool:
    """An energy without its unit is refused if the user chose it, and passed over if we did."""
    if raw.unit or how == "named" or unit_of(name) != "W" or not seems_energy(raw.header, raw.values):
        return True
    doubt = f"{raw.header!r} looks like an energy or its counter, but has no unit."
    remedy = f"Give --unit {raw.header!r}=kWh, Wh or W"
    if how == "mapped":
        raise cells.error(f"{doubt} {remedy}.")
    cells.warn(f"{doubt} {remedy} to use it as {name}.")
    return False


def _join_meter_sides(cells: Cells, ours: dict[str, list[tuple[int, Raw]]]) -> None:
    sides = [name for name in METER_SIDES if name in ours]
    if "p_net" in ours or not sides:
        return
    if len(sides) == 1:
        cells.note(
            f"{sides[0]} alone gives no p_net. Map the other direction too; or, if this column holds both, "
            f'give --column p_net="{"-" * (METER_SIDES[sides[0]] < 0)}{ours[sides[0]][0][1].header}".'
        )
        return
    ours["p_net"] = []
    for name, side in METER_SIDES.items():
        for sign, raw in ours.pop(name):
            # Charts draw one direction below the axis, and export it so.
            below = (raw.values < 0).any() and not (raw.values > 0).any()
            ours["p_net"].append((-side if below else side * sign, raw))


def _our_columns(source: _Source, chosen: dict[str, Choice]) -> dict[str, list[tuple[int, Raw]]]:
    ours = {}
    for name, choice in chosen.items():
        terms = [(sign, raw) for sign, place in choice.terms if (raw := _raw(source, place, choice.how))]
        if len(terms) == len(choice.terms) and all(
            _usable(source.cells, name, choice.how, raw) for _, raw in terms
        ):
            ours[name] = terms
    _join_meter_sides(source.cells, ours)
    return ours


def _is_export(cells: Cells) -> bool:
    return {"revision", "flags"} <= set(cells.headers)


def _drop_untimed_rows(cells: Cells) -> None:
    """Rows that a gateway stored before its clock was set would land among those of another time."""
    unset = matches(cells.columns[cells.headers.index("flags")].cast(pa.string()), r"\bclock_unset\b")
    if unset.all():
        cells.warn("Every row is flagged clock_unset: the gateway's times may be wrong.")
    elif unset.any():
        cells.warn(
            f"Left out rows flagged clock_unset, whose times may be wrong ({cells.some_lines(unset)})."
        )
        cells.keep(~unset)


def _note_thinning(cells: Cells, seconds: Floats) -> None:
    """Gateways and Home Assistant keep fewer of their old rows."""
    steps = np.diff(seconds)
    long = np.flatnonzero(steps[:-1] > 2.5 * typical_step(seconds))
    steady = long[np.abs(steps[long + 1] - steps[long]) < steps[long] / 10]
    if len(steady) > 10 and (share := steps[steady].sum() / steps.sum()) > 0.05:
        cells.note(
            f"The step changes: over {share:.0%} of the span, rows are thinned to one in "
            f"{np.median(steps[steady]):,.0f} s or so, against {typical_step(seconds):.4g} s elsewhere."
        )


def _open_series(path: PathLike, options: ReadOptions) -> tuple[_Source, list[str], str | None]:
    cells = open_cells(path, options)
    if _is_export(cells):
        _drop_untimed_rows(cells)
    time_places = find_time_columns(cells, options)
    entities = entity_places(cells, time_places)
    instants, zone = read_timeline(cells, time_places, options, entities)
    series = list_series(cells, time_places, entities)
    headers = split_headers([one.header for one in series], [one.unit for one in series])
    source = _Source(cells, series, headers, SeriesReader(cells, series, instants, options))
    return source, [cells.headers[place] for place in time_places], zone


def understand(
    path: PathLike, options: ReadOptions, *, estimates: bool = False, need_zone: bool = True
) -> Understood:
    """Without `need_zone`, times that carry no zone are left as the clock showed them."""
    source, time_headers, zone = _open_series(path, options)
    cells, texts = source.cells, [header.text for header in source.headers]
    if zone is None and need_zone:
        raise cells.error(NO_ZONE)
    exported = _is_export(cells)
    if exported:
        headers = [Header(text, text, unit_of(text) if quantity_of(text) else "") for text in texts]
        source = source._replace(headers=headers)
    chosen = choose_columns(
        cells, source.headers, options, export_columns(texts, estimates=estimates) if exported else None
    )
    source = source._replace(headers=_with_given_units(cells, source.headers, chosen, options))
    ours = _our_columns(source, chosen)
    seconds = source.reader.instants / SECOND
    _note_thinning(cells, seconds)
    converter = Converter(cells, seconds, ours, options)
    result = Understood(pd.DataFrame(), _EXPORT if exported else cells.form, time_headers, zone, cells.notes)
    columns: dict[str, Floats] = {}
    for name in ours:
        columns[name], result.origins[name] = converter.column(name)
    used = {raw.header for terms in ours.values() for _, raw in terms}
    for place, header in enumerate(source.headers):
        if exported or header.text in used:
            continue
        if quantity_of(header.text):  # under that name, commands would use it
            cells.note(f"Left out the column {header.text!r}. To use it, map it with --column.")
            continue
        raw = _raw(source, place, None)
        if raw and re.fullmatch(r"column \d+", header.text) and np.isnan(raw.values).all():
            continue  # a margin beside the table
        if raw:
            columns[header.text] = converter.other(raw)
            result.others.append(header._replace(unit=raw.unit))
        else:
            result.texts.append(header.text)
    source.reader.finish()
    result.table = pd.DataFrame(columns, index=time_index(converter.centres), copy=False)
    result.table.attrs = {"path": str(path), "headers": [*time_headers, *texts]}
    return result


def _origin_notes(origins: dict[str, str]) -> list[tuple[int, str]]:
    notes = [f"Read {name} from {origin}." for name, origin in origins.items() if origin != repr(name)]
    if len(notes) > _MOST_ORIGIN_NOTES:
        rest = notes[_MOST_ORIGIN_NOTES - 1 :]
        notes[-len(rest) :] = [f"Read {len(rest)} more columns likewise; `pvheadroom inspect` lists them."]
    return [(logging.INFO, note) for note in notes]


def _tell(path: PathLike, notes: list[tuple[int, str]]) -> None:
    for level, text in notes:
        log.log(level, "%s: %s", path, text)


def read_table(
    path: PathLike, options: ReadOptions | None = None, *, estimates: bool = False
) -> pd.DataFrame:
    """Every numeric column of a time series. Of a gateway's export: its readings, or its `estimates`.

    Our columns come under our names and in our units, others as they are. What was reinterpreted or left
    out is logged; what is ambiguous raises an InputError that names the option.
    """
    understood = understand(path, options or ReadOptions(), estimates=estimates)
    pa.default_memory_pool().release_unused()
    _tell(path, understood.notes + ([] if understood.form == _EXPORT else _origin_notes(understood.origins)))
    return understood.table


def read_plain(path: PathLike, options: ReadOptions | None = None) -> pd.DataFrame:
    """A file without times, such as a list of plants: numbers where a whole column is numbers, else text."""
    options = options or ReadOptions()
    cells = open_cells(path, options)
    reader = NumberReader(cells, options, list(range(len(cells.headers))))
    columns = {}
    for place, header in enumerate(cells.headers):
        values, unread, unit = reader.read(place, needed=True)
        if unread.any() or unit:
            columns[header] = pd.Series(
                [cell or None for cell in cells.columns[place].to_pylist()], dtype=object
            )
        else:
            whole = bool(np.all(np.abs(values) < 2**53) and np.all(values == np.round(values)))
            columns[header] = pd.Series(values.astype(np.int64) if whole else values)
    _tell(path, cells.notes)
    table = pd.DataFrame(columns)
    table.attrs = {"path": str(path), "headers": cells.headers}
    return table
