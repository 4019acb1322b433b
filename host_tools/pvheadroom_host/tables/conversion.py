"""The file's units and intervals into ours."""

from collections.abc import Mapping, Sequence, Set
from typing import NamedTuple

import numpy as np

from pvheadroom.models.buffers import Floats
from pvheadroom_host.tables.cells import Cells
from pvheadroom_host.tables.energy import looks_like_counter, mean_rate, mend_counter
from pvheadroom_host.tables.frame import local_steps, typical_step
from pvheadroom_host.tables.naming import fits, unit_of
from pvheadroom_host.tables.options import LEAST_STEP_S, ReadOptions
from pvheadroom_host.tables.units import RATE_OF, UNITS

# What loggers write for "no reading". A power can really take these values.
_SENTINELS = (-999.0, -999.9, -6999.0, -7999.0, -9999.0, -9999.9, -99999.0)
_SURE_RISES = 100


class Raw(NamedTuple):
    """A series on the file's instants. `held` fills the rows between a state's changes."""

    header: str
    unit: str
    values: Floats
    held: Floats


class Converter:
    """`centres` are the table's times: the middle of each row's interval."""

    def __init__(
        self,
        cells: Cells,
        seconds: Floats,
        ours: Mapping[str, Sequence[tuple[int, Raw]]],
        own_names: Set[str],
        options: ReadOptions,
    ) -> None:
        self._cells, self._seconds, self._ours, self._own_names, self._options = (
            cells,
            seconds,
            ours,
            own_names,
            options,
        )
        if (step := typical_step(seconds)) < LEAST_STEP_S * 0.99:
            raise cells.error(
                f"{1 / step:.0f} rows a second, above the limit of {1 / LEAST_STEP_S:.0f}. Average them "
                "first."
            )
        kinds = {self._kind(name, raw) for name, terms in ours.items() for _, raw in terms}
        self._between = kinds == {"counter"} and len(seconds) > 1
        self.centres = seconds
        self._spans = np.empty(0)
        if self._between:
            self._spans = np.diff(seconds)
            self.centres = seconds[:-1] + self._spans / 2
            cells.note("Each row is the mean between two readings of the counters, stamped midway.")
            return
        share = {"start": 0.5, "end": -0.5}.get(options.stamps or "", 0)
        if share or kinds - {"level"}:
            self._spans = local_steps(seconds)
        if share and len(seconds) > 1:
            # Irregular stamps must keep their order, so a row moves at most half way to its neighbour.
            room = np.diff(seconds, append=np.inf) if share > 0 else np.diff(seconds, prepend=-np.inf)
            self.centres = seconds + share * np.minimum(self._spans, room)
        elif "interval" in kinds and not options.stamps:
            cells.warn(
                "Each time is taken as the centre of its interval. Most portals need --stamps start or "
                "--stamps end."
            )

    def _kind(self, name: str, raw: Raw) -> str:
        if not raw.unit or UNITS[raw.unit].base not in RATE_OF or unit_of(name) == UNITS[raw.unit].base:
            return "level"
        if not np.nan_to_num(raw.values).any():  # an idle register is whatever its neighbours are
            others = (other for terms in self._ours.values() for _, other in terms if other.unit == raw.unit)
            raw = next((other for other in others if np.nan_to_num(other.values).any()), raw)
        return self._options.energy or ("counter" if looks_like_counter(raw.values) else "interval")

    def other(self, raw: Raw) -> Floats:
        return (raw.held[1:] + raw.held[:-1]) / 2 if self._between else raw.held

    def _level(self, name: str, raw: Raw) -> Floats:
        unsure = unit_of(name) == "W" and not raw.unit and name not in self._own_names
        if unsure and looks_like_counter(raw.values) and len(np.unique(raw.values)) > _SURE_RISES:
            raise self._cells.error(
                f"{raw.header!r} rises like an energy counter but has no unit. Give --unit "
                f"{raw.header!r}=kWh, Wh or W."
            )
        if unit_of(name) != "W" and (absent := np.isin(raw.held, _SENTINELS)).any():
            self._cells.warn(
                f"{raw.held[absent][0]:g} in {raw.header!r} counts as unknown ({absent.sum():,} rows)."
            )
            return np.where(absent, np.nan, raw.held)
        return raw.held

    def _from_counter(self, raw: Raw) -> Floats:
        counter = mend_counter(self._seconds, raw.values)
        if counter.resets:
            self._cells.note(f"The counter {raw.header!r} starts again {counter.resets:,} times.")
        if counter.blind.any():
            self._cells.warn(f"{raw.header!r} gives no power across {counter.blind.sum():,} gaps or resets.")
        if self._between:
            return mean_rate(counter, self._seconds[:-1], self._seconds[1:])
        return mean_rate(counter, self.centres - self._spans / 2, self.centres + self._spans / 2)

    def _term(self, name: str, raw: Raw) -> tuple[Floats, str]:
        if raw.unit and not fits(raw.unit, name):
            raise self._cells.error(
                f"{raw.header!r} is in {raw.unit}, which cannot be {name}. Check --column, or give --unit."
            )
        kind = self._kind(name, raw)
        if kind == "counter":
            values, how = self._from_counter(raw), f" (a counter in {raw.unit})"
        elif kind == "interval":
            values, how = raw.values * 3600 / self._spans, f" ({raw.unit} in each interval)"
        else:
            values, how = self._level(name, raw), f" (in {raw.unit})" if raw.unit else ""
        if not raw.unit and raw.header != name and unit_of(name):
            how = f" (taken to be in {unit_of(name)})"
        if raw.unit and UNITS[raw.unit][1:] != (1, 0):
            values = (values + UNITS[raw.unit].offset) * UNITS[raw.unit].factor
        return values, repr(raw.header) + how

    def column(self, name: str) -> tuple[Floats, str]:
        """One of our columns, and in words where it came from."""
        parts = [(sign, *self._term(name, raw)) for sign, raw in self._ours[name]]
        origin = " ".join(f"{'+' if sign > 0 else '-'} {words}" for sign, _, words in parts).removeprefix(
            "+ "
        )
        if len(parts) == 1 and parts[0][0] > 0:
            return parts[0][1], origin
        signs = np.array([sign for sign, _, _ in parts])
        terms = np.array([values for _, values, _ in parts])
        for side in (signs > 0, signs < 0):
            known = np.isfinite(terms[side])
            # Tariffs take turns: terms that are never known together are one series.
            if known.any(axis=1).sum() > 1 and known.sum(axis=0).max() == 1:
                terms[side] = np.where(known.any(axis=0), np.nan_to_num(terms[side]), np.nan)
        return np.sum(signs[:, None] * terms, axis=0), origin
