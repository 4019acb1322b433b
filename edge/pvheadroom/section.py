"""Checked access to one table of a TOML or JSON document."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NoReturn

from pvheadroom.errors import InputError, did_you_mean


class Section:
    """Each getter checks type and range, and a key without a default is required.

    `where` starts every message, as in `gateway.toml: [gateway]`. Ask `key in section` for a key that
    has no default but may be absent. `finish` refuses the keys that nobody asked for.
    """

    def __init__(self, table: object, where: str) -> None:
        if not isinstance(table, Mapping):
            raise InputError(f"{where} must be a table, not {table!r:.60}.")
        self.table: Mapping[str, Any] = table
        self.where = where
        self._asked: set[str] = set()

    def __contains__(self, key: str) -> bool:
        self._asked.add(key)
        return self.table.get(key) is not None

    def refuse(self, key: str, wanted: str) -> NoReturn:
        raise InputError(f"{self.where}: {key} must be {wanted}, not {self.table.get(key)!r:.60}.")

    def value(self, key: str, default: Any = None) -> Any:
        if key in self:
            return self.table[key]
        if default is None:
            found = did_you_mean(key, set(self.table) - self._asked).replace(
                "Did you mean", "Is it misspelt as"
            )
            raise InputError(f"{self.where}: the key {key!r} is missing.{found}")
        return default

    def number(
        self, key: str, default: float | None = None, *, low: float = -math.inf, high: float = math.inf
    ) -> float:
        value = self.value(key, default)
        if not _is_number(value, low, high):
            self.refuse(key, f"a number{_span(low, high)}")
        return float(value)

    def integer(
        self, key: str, default: int | None = None, *, low: float = -math.inf, high: float = math.inf
    ) -> int:
        value = self.value(key, default)
        if not _is_number(value, low, high) or value != int(value):
            self.refuse(key, f"a whole number{_span(low, high)}")
        return int(value)

    def numbers(
        self, key: str, *, count: int | None = None, low: float = -math.inf, high: float = math.inf
    ) -> list[float]:
        values = self.value(key)
        fits = isinstance(values, list | tuple) and count in (None, len(values))
        if not fits or not all(_is_number(value, low, high) for value in values):
            self.refuse(key, f"a list of {'' if count is None else f'{count} '}numbers{_span(low, high)}")
        return [float(value) for value in values]

    def text(self, key: str, default: str | None = None) -> str:
        value = self.value(key, default)
        if not isinstance(value, str):
            self.refuse(key, "text in quotes")
        return value

    def texts(self, key: str, default: Sequence[str] | None = None) -> list[str]:
        values = self.value(key, default)
        if not isinstance(values, list | tuple) or not all(isinstance(value, str) for value in values):
            self.refuse(key, "a list of texts")
        return list(values)

    def boolean(self, key: str, default: bool | None = None) -> bool:
        value = self.value(key, default)
        if not isinstance(value, bool):
            self.refuse(key, "true or false")
        return value

    def choice(self, key: str, choices: Sequence[str], default: str | None = None) -> str:
        value = self.text(key, default)
        if value not in choices:
            self.refuse(key, "one of " + ", ".join(choices))
        return value

    def path(self, key: str, folder: Path, default: str | None = None) -> Path:
        """A relative path starts at `folder`."""
        text = self.text(key, default)
        if not text or "\0" in text:
            self.refuse(key, "a path")
        return folder / (Path(text).expanduser() if text.startswith("~/") else text)

    def section(self, key: str) -> "Section":
        """An absent table is an empty one."""
        return Section(self.value(key, {}), f"{self.where}: [{key}]")

    def sections(self, key: str) -> list["Section"]:
        tables = self.value(key, [])
        if not isinstance(tables, list | tuple):
            self.refuse(key, f"a list of tables, written [[{key}]]")
        return [Section(table, f"{self.where}: [[{key}]] {n}") for n, table in enumerate(tables, 1)]

    def finish(self) -> None:
        for key in self.table:
            if key not in self._asked:
                hint = did_you_mean(key, self._asked) or f" Known keys: {', '.join(sorted(self._asked))}."
                raise InputError(f"{self.where}: unknown key {key!r}.{hint}")


def _is_number(value: object, low: float, high: float) -> bool:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return False
    return abs(value) < 1e300 and low <= value <= high


def _span(low: float, high: float) -> str:
    if math.isinf(high):
        return "" if math.isinf(low) else f" of at least {low:g}"
    return f" of at most {high:g}" if math.isinf(low) else f" from {low:g} to {high:g}"
