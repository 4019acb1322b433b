"""What a file cannot say for itself, and how much of one we take."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from pvheadroom.errors import InputError

# Above a year of one-second rows.
MOST_ROWS = 40_000_000
MOST_COLUMNS = 2_000
MOST_CELLS = 400_000_000
MOST_BYTES = 4 * 2**30
LEAST_STEP_S = 0.01


@dataclass(frozen=True)
class ReadOptions:
    """The reading flags of the commands; docs/data-files.md explains each.

    `columns` maps our names to the file's headers, and `units` maps either of those to a unit.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    tz: str | None = None
    stamps: str | None = None  # start, centre or end
    dates: str | None = None  # dmy, mdy or ymd
    decimal: str | None = None  # . or ,
    energy: str | None = None  # counter or interval
    missing: Sequence[str] = ()
    encoding: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        allowed = {
            "stamps": ("start", "centre", "center", "end"),
            "dates": ("dmy", "mdy", "ymd"),
            "decimal": (".", ","),
            "energy": ("counter", "interval"),
        }
        for name, choices in allowed.items():
            if getattr(self, name) not in (None, *choices):
                raise InputError(f"{name} must be one of {' '.join(choices)}, not {getattr(self, name)!r}.")


def check_size(path: str, rows: int, columns: int) -> None:
    for count, most, what in (
        (rows, MOST_ROWS, "rows"),
        (columns, MOST_COLUMNS, "columns"),
        (rows * columns, MOST_CELLS, "cells"),
    ):
        if count > most:
            raise InputError(
                f"{path}: about {count:,} {what}, above the limit of {most:,}. Split it, or average it to a "
                "longer step."
            )
