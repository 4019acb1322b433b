"""Compares a result with the truth, column by column."""

import logging
import math
import operator
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvheadroom.columns import QUANTITIES, column_name, split_column
from pvheadroom.errors import InputError, did_you_mean
from pvheadroom.models.buffers import Floats
from pvheadroom_host import metrics
from pvheadroom_host.tables import data_span, epoch_seconds, typical_step

__all__ = ["Comparison", "Evaluation", "evaluate"]

log = logging.getLogger(__name__)
ALIGNMENTS = ("auto", "exact", "mean", "interpolate")
_VERDICTS = ("curtailed", "clear")
_TESTS = {
    "<=": operator.le,
    ">=": operator.ge,
    "!=": operator.ne,
    "==": operator.eq,
    "=": operator.eq,
    "<": operator.lt,
    ">": operator.gt,
}
_CONDITION = re.compile(rf"(.+?)\s*({'|'.join(_TESTS)})\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)")


@dataclass(frozen=True)
class Comparison:
    """One column on the rows where the truth is known. The other series are NaN where they are unknown."""

    seconds: Floats
    truth: Floats
    estimate: Floats
    interval: tuple[Floats, Floats] | None
    satellite: Floats | None
    summary: dict[str, Any]


@dataclass(frozen=True)
class Evaluation:
    """`alignment` says how the stamps were matched: exact, mean or interpolate."""

    columns: dict[str, Comparison]
    alignment: str
    where: tuple[str, ...]

    @property
    def summary(self) -> dict[str, Any]:
        columns = {name: comparison.summary for name, comparison in self.columns.items()}
        return {"alignment": self.alignment, "where": list(self.where), "columns": columns}


def _label(table: pd.DataFrame, role: str) -> str:
    return str(table.attrs.get("path", f"the {role}"))


def _choose_alignment(source: Floats, target: Floats) -> str:
    """How to bring a series from the stamps `source` to the stamps `target`."""
    inside = target[(source[0] <= target) & (target <= source[-1])]
    shared = np.isin(inside, source, assume_unique=True).sum()
    # Stamps that are missing because of a gap say nothing against an exact match.
    reach = 1.5 * np.fmax(typical_step(source), 0.0)
    near = np.searchsorted(source, inside + reach, "right") > np.searchsorted(source, inside - reach)
    if inside.size and shared >= 0.8 * near.sum():
        return "exact"
    return "mean" if typical_step(target) >= 1.5 * typical_step(source) else "interpolate"


def _resample(source: Floats, values: Floats, target: Floats, alignment: str) -> Floats:
    """The values at the stamps `target`; NaN where that would reach across a gap."""
    known = np.isfinite(values)
    values = np.where(known, values, np.nan)
    if alignment == "mean":
        step = typical_step(target)
        first, last = (np.searchsorted(source, target + side * step / 2) for side in (-1, 1))
        counts, sums = (np.append(0, np.cumsum(part)) for part in (known, np.where(known, values, 0.0)))
        rows = counts[last] - counts[first]
        full_enough = rows >= np.fmax(1, 0.5 * step / typical_step(source))
        return np.where(full_enough, (sums[last] - sums[first]) / np.maximum(rows, 1), np.nan)
    after = np.minimum(np.searchsorted(source, target), source.size - 1)
    exact = source[after] == target
    if alignment == "exact":
        return np.where(exact, values[after], np.nan)
    bridged = source[after] - source[np.maximum(after - 1, 0)] <= 1.5 * typical_step(source)
    between = np.interp(target, source, values, left=np.nan, right=np.nan)
    return np.where(exact, values[after], np.where(bridged, between, np.nan))


def _align(result: pd.DataFrame, truth: pd.DataFrame, align: str) -> tuple[Floats, str]:
    """The common stamps, which are the coarser table's, and how the other table gets there."""
    ours, theirs = epoch_seconds(result), epoch_seconds(truth)
    source, target = (theirs, ours) if typical_step(ours) > 1.2 * typical_step(theirs) else (ours, theirs)
    return target, _choose_alignment(source, target) if align == "auto" else align


def _series(table: pd.DataFrame, column: str, seconds: Floats, alignment: str) -> Floats:
    own = epoch_seconds(table)
    how = "exact" if np.array_equal(own, seconds) else alignment
    return _resample(own, table[column].to_numpy(dtype=np.float64), seconds, how)


def _need(table: pd.DataFrame, column: str, role: str) -> None:
    if column not in table:
        names = list(map(str, table.columns))
        raise InputError(
            f"{_label(table, role)} has no numeric column {column!r}.{did_you_mean(column, names)} "
            f"Its columns: {', '.join(names) or 'none'}."
        )


def _pairs(
    result: pd.DataFrame, truth: pd.DataFrame, columns: Sequence[str] | Mapping[str, str] | None
) -> dict[str, str]:
    """Result column -> truth column."""
    if not columns:
        columns = [name for name in result.columns if name in truth and name != "revision"]
    pairs = dict(columns) if isinstance(columns, Mapping) else {name: name for name in columns}
    if not pairs:
        raise InputError(
            f"No column is in both {_label(result, 'result')} ({', '.join(map(str, result.columns))}) and "
            f"{_label(truth, 'truth')} ({', '.join(map(str, truth.columns))}). "
            "Pair two with --compare RESULT_COLUMN=TRUTH_COLUMN."
        )
    for ours, theirs in pairs.items():
        _need(result, ours, "result")
        _need(truth, theirs, "truth")
    return pairs


def _selected(
    condition: str, result: pd.DataFrame, truth: pd.DataFrame, seconds: Floats, alignment: str
) -> NDArray[np.bool_]:
    """Rows that meet `NAME` (not zero) or `NAME<op>NUMBER`. The truth's column goes before the result's."""
    parts = None if condition in truth or condition in result else _CONDITION.fullmatch(condition.strip())
    name, test, value = (parts[1], parts[2], float(parts[3])) if parts else (condition, "!=", 0.0)
    table = result if name in result and name not in truth else truth
    _need(table, name, "truth")
    column = table[name].to_numpy(dtype=np.float64)
    met = np.where(np.isfinite(column), _TESTS[test](column, value), np.nan)
    # A mean or an interpolation of rows counts only if all of them meet the condition.
    return _series(pd.DataFrame({name: met}, index=table.index), name, seconds, alignment) > 1 - 1e-9


def _scores(seconds: Floats, estimate: Floats, truth: Floats, scale: float | None) -> dict[str, Any]:
    days = metrics.daily_split(seconds, estimate, truth)
    averaged = metrics.errors_by_averaging(seconds, estimate, truth, scale)
    return {
        **metrics.errors(estimate, truth, scale)._asdict(),
        "daily": {
            "days": days.start.size,
            "mean_abs_bias": float(np.abs(days.bias).mean()) if days.start.size else math.nan,
            "mean_deviation": float(days.deviation.mean()) if days.start.size else math.nan,
        },
        "by_averaging": [
            {"seconds": length, "rmse": found.rmse, "nrmse": found.nrmse}
            for length, found in averaged.items()
        ],
    }


def _verdict_scores(estimate: Floats, truth: Floats) -> dict[str, Any]:
    """Of a 0-or-1 column, in %: misses are a share of the true ones, false alarms of the true zeros."""
    known = np.isfinite(estimate)
    said, true = estimate[known] >= 0.5, truth[known] >= 0.5
    shares = {"agree": said == true, "missed": ~said[true], "false_alarms": said[~true]}
    scores = {key: 100 * float(rows.mean()) if rows.size else math.nan for key, rows in shares.items()}
    return {"rows": int(known.sum()), **scores}


def _summarise(name: str, comparison: Comparison, scale: float | None) -> dict[str, Any]:
    seconds, estimate, truth = comparison.seconds, comparison.estimate, comparison.truth
    quantity, _ = split_column(name) or ("", "")
    summary: dict[str, Any] = {
        "unit": QUANTITIES[quantity].unit if quantity else "",
        "unanswered": int(np.isnan(estimate).sum()),
    }
    if quantity in _VERDICTS:
        return summary | _verdict_scores(estimate, truth)
    summary |= _scores(seconds, estimate, truth, scale)
    if comparison.interval is not None:
        low, high = comparison.interval
        summary["cover"] = metrics.interval_cover(low, high, truth)
        summary["width"] = metrics.nmae(high, low, summary["scale"])
    if comparison.satellite is not None:
        # Both are scored on the same rows, or the one with the easier rows would win.
        true = np.where(np.isfinite(estimate + comparison.satellite), truth, np.nan)
        summary["satellite"] = _scores(seconds, comparison.satellite, true, scale)
        summary["beside_satellite"] = _scores(seconds, estimate, true, scale)
    return summary


def _satellite_series(satellite: pd.Series, seconds: Floats) -> Floats:
    table = satellite.to_frame("satellite")
    own = epoch_seconds(table)
    values = _series(table, "satellite", seconds, _choose_alignment(own, seconds)) if own.size else own
    if not np.isfinite(values).any():
        raise InputError("The satellite series has no value at the times compared. Check its dates and zone.")
    return values


def _no_rows(result: pd.DataFrame, truth: pd.DataFrame, where: Sequence[str]) -> InputError:
    spans = [
        "{} runs from {from} to {to}".format(_label(table, role), **data_span(table))
        for table, role in ((result, "result"), (truth, "truth"))
    ]
    among = f" where {' and '.join(where)}" if where else ""
    return InputError(f"No row{among} has both an estimate and a truth: {'; '.join(spans)}.")


def evaluate(
    result: pd.DataFrame,
    truth: pd.DataFrame,
    columns: Sequence[str] | Mapping[str, str] | None = None,
    *,
    where: Sequence[str] = (),
    scale: float | None = None,
    satellite: pd.Series | None = None,
    align: str = "auto",
) -> Evaluation:
    """Score `columns` (result -> truth names; by default all that the tables share).

    `where` keeps the rows that meet every condition, such as "day" or "ghi>50". `scale` is what the
    percentages refer to, by default the mean truth. `satellite` is scored beside the column `ghi`, or beside
    the only column compared. `align` matches the stamps: `exact` ones only, the `mean` of the finer table
    over each row of the coarser, or `interpolate`; `auto` takes the first of these that suits.
    """
    where = [where] if isinstance(where, str) else where
    if align not in ALIGNMENTS:
        raise InputError(f"Unknown alignment {align!r}. Choose from {', '.join(ALIGNMENTS)}.")
    if scale is not None and not 0 < scale < math.inf:
        raise InputError(f"The scale must be a number above 0, not {scale}.")
    for table, role in ((result, "result"), (truth, "truth")):
        if not len(table) or np.any(np.diff(epoch_seconds(table)) <= 0):
            raise InputError(f"{_label(table, role)} needs rows whose times rise; `read_table` sorts them.")
    pairs = _pairs(result, truth, columns)
    rival = next(iter(pairs)) if len(pairs) == 1 else "ghi"
    if satellite is not None and rival not in pairs:
        raise InputError("Say which column the satellite series stands beside, with --compare COLUMN.")
    seconds, alignment = _align(result, truth, align)
    chosen = np.ones(seconds.size, dtype=bool)
    for condition in where:
        chosen &= _selected(condition, result, truth, seconds, alignment)

    compared = {}
    for name, true_name in pairs.items():
        true = _series(truth, true_name, seconds, alignment)
        rows = chosen & np.isfinite(true)
        estimate = _series(result, name, seconds, alignment)[rows]
        if not np.isfinite(estimate).any():
            continue
        quantity, source = split_column(name) or (name, "")
        bounds = [column_name(f"{quantity}_{side}", source) for side in ("low", "high")]
        interval = [_series(result, bound, seconds, alignment)[rows] for bound in bounds if bound in result]
        compared[name] = comparison = Comparison(
            seconds[rows],
            true[rows],
            estimate,
            (interval[0], interval[1]) if len(interval) == 2 else None,
            _satellite_series(satellite, seconds)[rows] if satellite is not None and name == rival else None,
            {},
        )
        comparison.summary.update(_summarise(name, comparison, scale))
    if not compared:
        raise _no_rows(result, truth, where)
    for name in [name for name in pairs if name not in compared]:
        log.warning("%r is left out: no row has both an estimate and a truth.", name)
    return Evaluation(compared, alignment, tuple(where))
