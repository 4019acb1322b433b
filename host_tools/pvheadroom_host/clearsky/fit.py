"""From a table of power to its clear-sky signal, labels and degradation rate."""

import logging
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from pvheadroom.columns import find_column, sources_of, split_column
from pvheadroom.errors import InputError, did_you_mean
from pvheadroom.models.buffers import Floats
from pvheadroom_host.clearsky.clock import DAY, HOUR
from pvheadroom_host.clearsky.days import DayMatrix, Mask, fold_days, usable_series
from pvheadroom_host.clearsky.degradation import CONFIDENCE, degradation
from pvheadroom_host.clearsky.doubts import departed_days, unsupported_days
from pvheadroom_host.clearsky.holdout import Holdout, holdout_test
from pvheadroom_host.clearsky.shifts import find_clock_shifts
from pvheadroom_host.clearsky.surface import Surface, fit_surface
from pvheadroom_host.clearsky.weights import CLEAR_INDEX, LOW_SUN
from pvheadroom_host.tables import data_span, epoch_seconds, time_index, typical_step
from pvheadroom_host.tables.frame import missing_columns

log = logging.getLogger(__name__)
_POWERS = ("p_ac", "p_ac_available", "p_available", "p_pv")
_LEAST_DAYS = 7
_MOST_YEARS = 50
_LONGEST_GAP_YEARS = 10


@dataclass(frozen=True)
class ClearSkyFit:
    """`table` has p_clear, clear_sky_index, clear and flags for every input row; `summary` is JSON values."""

    table: pd.DataFrame
    summary: dict[str, Any]
    _days: DayMatrix = field(repr=False)
    _surface: Surface = field(repr=False)

    def holdout(self, seed: int = 0) -> Holdout:
        """The paper's test for overfitting, which costs one more fit."""
        with threadpool_limits(1):
            return holdout_test(self._days, seed)


def _power_columns(table: pd.DataFrame, column: str | None) -> list[str]:
    names = [str(name) for name in table.columns]
    if column is not None:
        if column not in names:
            raise InputError(
                f"{table.attrs.get('path', 'The table')}: no column {column!r}.{did_you_mean(column, names)} "
                f"Columns found: {', '.join(map(repr, names))}."
            )
        return [column]
    for quantity in _POWERS:
        if sources := sources_of(quantity, names):
            return [quantity] if "" in sources else list(sources.values())
    raise missing_columns(table, "p_ac")


def _measured(table: pd.DataFrame, columns: list[str]) -> tuple[Floats, Mask]:
    """The summed power, and the rows in which a limit held it down."""
    power = table[columns].to_numpy(dtype=np.float64).sum(axis=1)
    limits: set[str | None] = set()
    for column in columns:
        quantity, source = split_column(column) or ("p_ac", "")
        if quantity == "p_ac":
            own = find_column("curtailed", source, table.columns, plain=True)
            limits |= {own} if own else set(sources_of("curtailed", table.columns).values())
    curtailed = (table[list(limits)].to_numpy(dtype=np.float64) > 0).any(axis=1)
    return np.where(np.isfinite(power), power, np.nan), curtailed


def _check(time: Floats, power: Floats, what: str) -> None:
    if np.any(np.diff(time) <= 0):
        raise InputError("The table's times must rise from row to row; `read_table` sorts them.")
    known = np.isfinite(power)
    if known.any() and -np.quantile(power[known], 0.05) > 2 * max(np.quantile(power[known], 0.95), 0.0):
        raise InputError(f"{what} is mostly negative. Generation must be positive: change its sign.")
    days = np.count_nonzero(np.diff(time[power > 0] // DAY, prepend=-np.inf))
    if days < _LEAST_DAYS:
        raise InputError(
            f"{what} shows uncurtailed output on {days} day(s). A clear-sky fit needs at least "
            f"{_LEAST_DAYS}, and does better with a month."
        )
    if (step := typical_step(time[known])) > 1.1 * HOUR:
        raise InputError(f"{what} has a row every {step / HOUR:.3g} hours. Export it hourly or finer.")
    if time[-1] - time[0] > _MOST_YEARS * 366 * DAY or np.diff(time).max() > _LONGEST_GAP_YEARS * 366 * DAY:
        first, last = time_index(time[[0, -1]]).strftime("%Y-%m-%d")
        raise InputError(f"{what} runs from {first} to {last}. Remove the rows of a clock that was not set.")
    turn = np.exp(2j * np.pi * time[known] / DAY)
    output = np.clip(power[known], 0.0, np.quantile(power[power > 0], 0.9))
    if abs(np.average(turn, weights=output)) < 0.3:
        raise InputError(f"{what} does not rise and fall with the day. Name a PV power column with --power.")


def _flag_texts(raised: dict[str, Mask]) -> Any:
    bits = sum(rows.astype(np.uint8) << bit for bit, rows in enumerate(raised.values()))
    texts = [
        " ".join(word for bit, word in enumerate(raised) if code >> bit & 1)
        for code in range(2 ** len(raised))
    ]
    return np.array(texts, dtype=object)[bits]


def _rows(
    time: Floats, power: Floats, curtailed: Mask, days: DayMatrix, surface: Surface, by_day: dict[str, Mask]
) -> dict[str, Any]:
    """The output columns. `by_day` holds the flags that are raised for whole days."""
    cell = days.cell_of(time)
    day = cell // len(days.power)
    p_clear = days.interpolate(surface.power, time) * days.peak
    night = p_clear <= 0
    low_sun = p_clear < LOW_SUN * days.peak * surface.power.max(axis=0)[day]
    index = np.where(night, 0.0, np.maximum(power, 0.0) / np.where(night, 1.0, p_clear))
    clear = surface.clear.ravel("F")[cell] & ~low_sun & (index > CLEAR_INDEX[0]) & (index < CLEAR_INDEX[1])
    raised = {
        "no_power": np.isnan(power),
        "curtailed": curtailed,
        "low_sun": low_sun,
        "clipped": p_clear >= 0.999 * days.limit * days.peak,
        **{word: marked[day] for word, marked in by_day.items()},
    }
    # An outage and a polar night look alike, so these two flags stay up in the dark.
    raised = {word: rows if word in by_day else rows & ~night for word, rows in raised.items()}
    return {
        "p_clear": p_clear,
        "clear_sky_index": index,
        "clear": np.where(raised["no_power"] | raised["curtailed"], np.nan, clear),
        "flags": _flag_texts(raised),
    }


def _note_findings(summary: dict[str, Any]) -> None:
    if summary["days_without_clear_weather"] > 1:
        log.warning(
            "%d days have no clear weather within two weeks of their date; they are flagged few_clear_days.",
            summary["days_without_clear_weather"],
        )
    if summary["days_off_level"] > 1:
        log.warning(
            "On %d days even the best output is far from the fit (flag off_level). If the plant was changed, "
            "fit the times before and after apart.",
            summary["days_off_level"],
        )


def fit_clear_sky(table: pd.DataFrame, column: str | None = None) -> ClearSkyFit:
    """Fit the clear-sky power (W) of a history of a week or more, at steps of up to an hour.

    `column` names the power; the default is p_ac, or the sum of the p_ac_NAME columns. Rows that a
    `curtailed` column marks are left out of the fit. The method is that of Meyers, Tabone and Kara,
    "Statistical Clear Sky Fitting Algorithm" (2018).
    """
    columns = _power_columns(table, column)
    time = epoch_seconds(table)
    power, curtailed = _measured(table, columns)
    free = np.where(curtailed, np.nan, power)
    _check(time, free, f"{table.attrs.get('path', 'The table')}: {' + '.join(columns)}")

    series = usable_series(time, free)
    with threadpool_limits(1):  # on such small matrices, BLAS threads only wait for each other
        days = fold_days(series, find_clock_shifts(series), time[[0, -1]])
        surface = fit_surface(days)
    unsupported, departed = unsupported_days(surface), departed_days(days, surface)
    rows = _rows(
        time, power, curtailed, days, surface, {"few_clear_days": unsupported, "off_level": departed}
    )
    rate = degradation(days, surface, level_changed=bool(departed.mean() > 0.1))
    judged = (rows["p_clear"] > 0) & np.isfinite(rows["clear"])
    summary = {
        "columns": columns,
        **data_span(table),
        "days": days.power.shape[1],
        "clear_days": int(np.count_nonzero(surface.day_weights)),
        "clear_pct_of_daylight": round(100 * float(rows["clear"][judged].sum() / max(judged.sum(), 1)), 1),
        "p_clear_peak": float(f"{rows['p_clear'].max():.5g}"),
        "degradation_pct_per_year": _rounded(rate.rate),
        "degradation_pct_per_year_low": _rounded(rate.low),
        "degradation_pct_per_year_high": _rounded(rate.high),
        "degradation_confidence_pct": round(100 * CONFIDENCE),
        "degradation_quality": rate.quality,
        "degradation_note": rate.reason or None,
        "clipping_limit": float(f"{days.limit * days.peak:.5g}") if np.isfinite(days.limit) else None,
        "clock_shifts": [
            {"time": time_index([at]).strftime("%Y-%m-%dT%H:%M:00Z")[0], "minutes": round(seconds / 60)}
            for at, seconds in days.shifts
        ],
        "days_without_clear_weather": int(unsupported.sum()),
        "days_off_level": int(departed.sum()),
    }
    _note_findings(summary)
    return ClearSkyFit(pd.DataFrame(rows, index=table.index), summary, days, surface)


def _rounded(percent: float | None) -> float | None:
    return None if percent is None else round(percent, 3)


def describe_rate(summary: dict[str, Any]) -> str:
    """The degradation rate of a summary, as a sentence."""
    rate, note = summary["degradation_pct_per_year"], summary["degradation_note"]
    if rate is None:
        return f"The degradation rate is unknown: {note}."
    return (
        f"Clear-sky output changes by {rate:+.2f}% a year ({summary['degradation_confidence_pct']}% interval "
        f"{summary['degradation_pct_per_year_low']:+.2f} to {summary['degradation_pct_per_year_high']:+.2f})."
    ) + (f" This rate is weak: {note}." if note else "")
