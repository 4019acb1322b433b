"""A file as named columns of raw cells, before any is understood."""

import logging
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from pvheadroom.errors import InputError

Mask = NDArray[np.bool_]
Whole = NDArray[np.int64]


@dataclass
class Cells:
    """`columns` are pyarrow arrays: trimmed text, or the types of a Parquet file."""

    path: str
    form: str
    headers: list[str]
    columns: list[Any]
    lines: Whole  # each row's place in the file, counted from 1
    units: list[str]  # from a row of units, known to us or not; empty where there is none
    preamble: str = ""  # all the text above the first row of data
    separator: str = ""
    notes: list[tuple[int, str]] = field(default_factory=list)

    def note(self, text: str) -> None:
        """How something was understood."""
        self.notes.append((logging.INFO, text))

    def warn(self, text: str) -> None:
        """What was left out, or may be wrong."""
        self.notes.append((logging.WARNING, text))

    def error(self, text: str, row: int | None = None) -> InputError:
        return InputError(f"{self.path}{'' if row is None else f', line {self.lines[row]}'}: {text}")

    def some_lines(self, rows: Mask) -> str:
        count, first = int(rows.sum()), self.lines[rows.argmax()]
        return f"line {first}" if count == 1 else f"{count:,} lines, from line {first}"

    def keep(self, rows: Mask) -> None:
        if not rows.all():
            self.columns = [column.filter(rows) for column in self.columns]
            self.lines = self.lines[rows]


def mask(condition: Any) -> Mask:
    """A pyarrow condition for numpy; null is false."""
    return np.asarray(pc.fill_null(condition, False).to_numpy(zero_copy_only=False), dtype=bool)


def matches(column: Any, pattern: str) -> Mask:
    return mask(pc.match_substring_regex(column, pattern))


def sample(column: Any, count: int = 200) -> list[Any]:
    """Filled cells from all along the column."""
    rows = np.unique(np.linspace(0, len(column) - 1, min(count, len(column))).astype(np.int64))
    return [cell for cell in column.take(rows).to_pylist() if cell not in (None, "")]
