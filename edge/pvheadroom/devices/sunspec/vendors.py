"""The habits of makes, from vendors.toml."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

from pvheadroom.files import read_toml


class Habits(NamedTuple):
    optimisers: bool = False
    positive: str = "import"
    word_order: str = "high-first"
    limit_percent: int | None = None  # the address of a vendor register
    signed_sentinel_in: tuple[str, ...] = ()


@cache
def _makes() -> dict[str, Habits]:
    tables = read_toml(Path(__file__).with_name("vendors.toml"))
    return {make.lower(): Habits(**table) for make, table in tables.items()}


def habits_of(manufacturer: str) -> Habits:
    return next(
        (habits for make, habits in _makes().items() if manufacturer.lower().startswith(make)), Habits()
    )
