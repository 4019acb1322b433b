"""The file's units and intervals into ours."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pvheadroom.models.buffers import Floats
from pvheadroom_host.tables.cells import Cells
from pvheadroom_host.tables.doubts import doubt_unit
from pvheadroom_host.tables.energy import (
    coarse_tick,
    looks_like_balance,
    looks_like_counter,
    mean_rate,
    mend_counter,
    moves_like_a_total,
)
from pvheadroom_host.tables.frame import interval_lengths, typical_step
from pvheadroom_host.tables.naming import fits, quantity_of, unit_of
from pvheadroom_host.tables.options import LEAST_STEP_S, ReadOptions
from pvheadroom_host.tables.units import RATE_OF, UNITS


class Raw(NamedTuple):
    """A series on the file's instants. `held` fills the rows between a state's changes."""

    header: str
    unit: str
    values: Floats
    held: Floats


def _varies(values: Floats) -> bool:
    return bool(np.nanmin(values, initial=np.inf) < np.nanmax(values, initial=-np.inf))


class Converter:
    """`centres` are the table's times: the middle of each row's interval."""

    def __init__(
        self,
        cells: Cells,
        seconds: Floats,
        ours: Mapping[str, Sequence[tuple[int, Raw]]],
        options: ReadOptions,
    ) -> None:
        self._cells, self._seconds, self._ours, self._options = cells, seconds, ours, options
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
            self._spans = interval_lengths(seconds)
        if share < 0:  # the interval lies before the stamp
            self._spans = np.append(self._spans[:1], self._spans[:-1])
        if share and len(seconds) > 1:
            self.centres = seconds + share * self._spans
            if (np.diff(self.centres) <= 0).any():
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
        if self._options.energy:
            return self._options.energy
        if not _varies(raw.values):  # an idle register is whatever its neighbours are
            others = (other for terms in self._ours.values() for _, other in terms if other.unit == raw.unit)
            raw = next((other for other in others if _varies(other.values)), raw)
        balance = self._is_net(name) and looks_like_balance(self._seconds, raw.values)
        return "counter" if balance or looks_like_counter(raw.values) else "interval"

    def _is_net(self, name: str) -> bool:
        return quantity_of(name) == "p_net" and len(self._ours[name]) == 1

    def other(self, raw: Raw) -> Floats:
        return (raw.held[1:] + raw.held[:-1]) / 2 if self._between else raw.held

    def _from_counter(self, name: str, raw: Raw) -> Floats:
        both_ways = self._is_net(name) and not looks_like_counter(raw.values)
        counter = mend_counter(self._seconds, raw.values, both_ways=both_ways)
        if tick := coarse_tick(counter):
            self._cells.warn(
                f"{raw.header!r} counts in steps of {tick:.3g} {raw.unit}, so the power from it is "
                "coarse. Prefer a column of power."
            )
        if counter.resets:
            self._cells.note(f"The counter {raw.header!r} starts again; resets: {counter.resets:,}.")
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
            values, how = self._from_counter(name, raw), f" (a counter in {raw.unit})"
        elif kind == "interval":
            values, how = raw.values * 3600 / self._spans, f" ({raw.unit} in each interval)"
            if self._is_net(name) and not self._options.energy and moves_like_a_total(raw.values):
                self._cells.warn(
                    f"{raw.header!r} is taken as the energy of each interval, but moves like a running "
                    "total. If it is one, give --energy counter."
                )
        else:
            values, how = raw.held, f" (in {raw.unit})" if raw.unit else ""
        if not raw.unit and len(self._ours[name]) <= 2:  # one of many terms may well be small
            doubt_unit(self._cells, name, raw.header, values)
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
