"""The stored rows as CSV."""

import csv
import logging
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, timezone
from pathlib import Path
from typing import TextIO

from pvheadroom.columns import reading_name, spreadsheet_safe
from pvheadroom.errors import InputError
from pvheadroom.files import PathLike, replacing
from pvheadroom.gateway.clock import iso_time
from pvheadroom.gateway.config import GatewayConfig
from pvheadroom.gateway.control import ask
from pvheadroom.outputs.store.reader import StoreReader
from pvheadroom.outputs.store.schema import READING_DIGITS, Sample, unpack

log = logging.getLogger(__name__)
_READING_FORMAT = f"%.{READING_DIGITS}g"
_ESTIMATE_FORMAT = "%.7g"


def open_store(config: GatewayConfig) -> StoreReader:
    """The store, with the rows that a running gateway still held in memory."""
    answer = ask(config.state.socket, "flush")
    if not (answer and answer["flushed"]) and config.state.is_running():
        log.warning("The gateway has not written its newest rows. `pvheadroom status` may say why.")
    return StoreReader(config.state.store)


def export_csv(
    config: GatewayConfig,
    output: PathLike | TextIO,
    *,
    start: datetime | None = None,
    end: datetime | None = None,
    step_s: float = 0,
    store: PathLike | None = None,
) -> int:
    """Write the rows from `start` and before `end`, one in each `step_s`, and return how many.

    Times without a zone are UTC. `store` names another file to read, such as one that was set aside.
    """
    path = Path(store or config.state.store)
    if not path.is_file():
        raise InputError(f"{path}: there is no such store. `pvheadroom run` starts one.")
    limits = {key: _epoch_ms(moment) for key, moment in (("start_ms", start), ("end_ms", end)) if moment}
    if start and end and limits["start_ms"] >= limits["end_ms"]:
        raise InputError("The start must come before the end.")
    milliseconds = config.period_s % 1 != 0
    with StoreReader(path) if store else open_store(config) as reader:
        samples = (sample for _, sample in reader.samples(step_ms=round(step_s * 1000), **limits))
        if hasattr(output, "write"):
            return write_csv(output, reader.columns, samples, milliseconds)  # type: ignore[arg-type]
        if Path(output).resolve() in (path.resolve(), config.path, config.state.coefficients.resolve()):
            raise InputError(f"{output}: this is one of the gateway's own files. Write to another.")
        with replacing(output) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
            return write_csv(file, reader.columns, samples, milliseconds)


def _epoch_ms(moment: datetime) -> int:
    return round(moment.replace(tzinfo=moment.tzinfo or timezone.utc).timestamp() * 1000)


def write_csv(file: TextIO, columns: Sequence[str], samples: Iterable[Sample], milliseconds: bool) -> int:
    """Readings come first, with exactly the digits that the estimators were given."""
    ordered = sorted(columns, key=lambda name: reading_name(name) is None)
    csv.writer(file, lineterminator="\n").writerow(["time", *ordered, "revision", "flags"])
    count = 0
    for line in _lines(ordered, samples, milliseconds):
        file.write(line)
        count += 1
    return count


def _lines(columns: Sequence[str], samples: Iterable[Sample], milliseconds: bool) -> Iterator[str]:
    formats = [_READING_FORMAT if reading_name(name) else _ESTIMATE_FORMAT for name in columns]
    layout: tuple[str, ...] | None = None
    template, order = "", []
    for sample in samples:
        if sample.columns is not layout:
            layout = sample.columns
            places = {name: place for place, name in enumerate(layout)}
            order = [places[name] for name in columns if name in places]
            template = "".join(
                f"{form}," if name in places else "," for name, form in zip(columns, formats, strict=True)
            )
        values = unpack(sample.packed)
        numbers = (template % tuple([values[place] for place in order])).replace("nan", "")
        revision = "" if sample.revision is None else sample.revision
        time = iso_time(sample.time_ms, milliseconds=milliseconds)
        yield f"{time},{numbers}{revision},{_cell(sample.flags)}\n"


def _cell(text: str) -> str:
    text = spreadsheet_safe(text)
    return '"' + text.replace('"', '""') + '"' if "," in text or '"' in text or ";" in text else text
