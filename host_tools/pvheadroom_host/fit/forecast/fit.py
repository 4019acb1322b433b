"""Trains the forecast, and scores it against persistence on days that it has not seen."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvheadroom.coefficients import Coefficients, Model
from pvheadroom.columns import column_name
from pvheadroom.errors import InputError
from pvheadroom.models.buffers import Floats
from pvheadroom.models.forecast import Forecaster, ForecastModel
from pvheadroom.section import Section
from pvheadroom.stages.forecast import HORIZONS_S, Parameters, parse, stored
from pvheadroom_host.clearsky.clock import DAY
from pvheadroom_host.clearsky.days import Mask, mean_phase, ordinary_peak, row_step
from pvheadroom_host.fit.forecast.history import power_history
from pvheadroom_host.fit.forecast.training import Examples, train
from pvheadroom_host.metrics import nmae, nrmse
from pvheadroom_host.tables import data_span, epoch_seconds, time_index

log = logging.getLogger(__name__)

DEFAULT_HORIZON_S = 300.0
_DAYLIGHT = 0.005  # of the scale
_LEAST_DAYS = 3
_LEAST_DAY_S = 3 * 3600.0
_CYCLE = 5  # of so many days, one is held out and one stops the training
_MOST_EXAMPLES = 15_000


@dataclass(frozen=True)
class ForecastFit:
    """`held_out` has, for the daylight of the held-out days and by the time that was forecast: `actual`,
    `persistence`, `network`, the number of the `day` and, if there was curtailment, `from_measured`."""

    model: Model
    summary: dict[str, Any]
    held_out: pd.DataFrame


def _later(time: Floats, power: Floats, horizon_s: float) -> Floats:
    """The power of the row nearest to one horizon on; NaN if none is near."""
    wanted = time + horizon_s
    nearest = np.rint(np.interp(wanted, time, np.arange(len(time)))).astype(np.intp)
    slack = min(max(0.51 * row_step(time), 0.1 * horizon_s), 0.49 * horizon_s)
    return np.where(np.abs(time[nearest] - wanted) <= slack, np.maximum(power[nearest], 0.0), np.nan)


def _durations(time: Floats) -> Floats:
    """The seconds that each row stands for."""
    return np.minimum(np.diff(time, append=time[-1]), 1.5 * row_step(time))


def _scored(power: Floats, later: Floats, scale: float) -> Mask:
    """Daylight rows with a known outcome. Nights would flatter any forecast."""
    return np.asarray((np.maximum(power, later) > _DAYLIGHT * scale) & (np.maximum(power, later) < 2 * scale))


def _horizon(time: Floats, asked: float | None) -> float:
    step = row_step(time)
    if asked is not None and not HORIZONS_S[0] <= asked <= HORIZONS_S[1]:
        raise InputError(f"The horizon must be {HORIZONS_S[0]:g} s to an hour, not {asked:g} s.")
    horizon_s = asked or float(np.clip(60 * round(step / 60), DEFAULT_HORIZON_S, HORIZONS_S[1]))
    if step > 1.15 * horizon_s:
        raise InputError(
            f"The rows are {step / 60:.3g} minutes apart, too far to learn a forecast {horizon_s / 60:.3g} "
            "minutes ahead. Use a finer log, or a longer --horizon (at most 60)."
        )
    if asked is None and horizon_s > DEFAULT_HORIZON_S:
        log.warning("The rows are %.0f minutes apart, so the forecast looks that far ahead.", horizon_s / 60)
    return horizon_s


def _days_from_last(time: Floats, power: Floats, scored: Mask) -> NDArray[np.intp]:
    """For each row: how many usable days follow its own; -1 for a row that is not scored."""
    midnight = mean_phase(time[scored], DAY, power[scored]) + DAY / 2
    day = np.unique((time[scored] - midnight) // DAY, return_inverse=True)[1]
    usable = np.bincount(day, _durations(time)[scored]) >= _LEAST_DAY_S
    number = np.full(len(time), -1, dtype=np.intp)
    number[scored] = np.where(usable, usable.sum() - np.cumsum(usable), -1)[day]
    return number


def _trained(blank: ForecastModel, time: Floats, power: Floats, day: NDArray[np.intp]) -> ForecastModel:
    inputs = Forecaster(blank).inputs(time, power)
    change = (_later(time, power, blank.horizon_s) - np.maximum(power, 0.0)) / blank.scale
    usable = (day >= 0) & np.isfinite(change) & np.isfinite(inputs[:, 0])

    def examples(*turns: int) -> Examples:
        rows = np.flatnonzero(usable & np.isin(day % _CYCLE, turns))
        # Rows much closer than the horizon repeat each other.
        rows = rows[np.unique(time[rows] // (blank.horizon_s / 5), return_index=True)[1]]
        most = _MOST_EXAMPLES * len(turns) // 3
        if len(rows) > most:
            rows = np.sort(np.random.default_rng(0).choice(rows, most, replace=False))
        return Examples(inputs[rows], change[rows])

    training, validation = examples(1, 3, 4), examples(2)
    if not len(training.change) or not len(validation.change):
        return blank
    return blank._replace(weights=tuple(float(f"{weight:.5g}") for weight in train(training, validation)))


def _forecast_of_days(
    model: ForecastModel, time: Floats, power: Floats, day: NDArray[np.intp], held: Mask
) -> Floats:
    """Each held-out day from a fresh start some hours before it, so that no other day counts."""
    forecast = np.full(len(time), np.nan)
    for number in np.unique(day[held]):
        rows = np.flatnonzero(day == number)
        span = slice(int(np.searchsorted(time, time[rows[0]] - DAY / 4)), rows[-1] + 1)
        forecast[rows] = Forecaster(model).run(time[span], power[span])[0][rows - span.start]
    return forecast[held]


def _scores(held_out: pd.DataFrame) -> dict[str, Any]:
    actual = held_out["actual"].to_numpy()
    network, persistence = (nmae(held_out[name], actual) for name in ("network", "persistence"))
    direct = nmae(held_out["from_measured"], actual) if "from_measured" in held_out else None
    scores = {
        "skill_pct": 100 * (1 - network / persistence) if persistence > 0 else 0.0,
        "nmae_pct": network,
        "nmae_persistence_pct": persistence,
        "nmae_from_measured_pct": direct,
        "nrmse_pct": nrmse(held_out["network"], actual),
        "nrmse_persistence_pct": nrmse(held_out["persistence"], actual),
    }
    return {key: None if value is None else round(value, 2) for key, value in scores.items()}


def _too_short(table: pd.DataFrame, what: str, days: int) -> InputError:
    return InputError(
        f"{table.attrs.get('path', 'The table')}: {what} is known for three hours of daylight "
        f"on {days} day(s). A forecast needs at least {_LEAST_DAYS} such days, and does better with a month."
    )


def fit_forecast(
    table: pd.DataFrame,
    coefficients: Coefficients | None = None,
    *,
    column: str | None = None,
    horizon_s: float | None = None,
    method: str = "auto",
) -> ForecastFit:
    """Train the forecast of Scolari, Sossan and Paolone (2018), section VII.

    The array models in `coefficients` reconstruct available power with the estimator `method`. `column`
    names another power to forecast. `horizon_s` is 5 minutes by default, or the table's step if longer.
    A network that does not beat persistence on the held-out days is left out of the model.
    """
    time = epoch_seconds(table)
    if np.any(np.diff(time) <= 0):
        raise InputError("The table's times must rise from row to row; `read_table` sorts them.")
    quantity, source, power, measured = power_history(table, coefficients or Coefficients(), method, column)
    what = column_name(quantity, source)
    if np.count_nonzero(power > 0) < _LEAST_DAYS:
        raise _too_short(table, what, 0)
    if quantity == "p_ac" and column is None:
        log.warning("No array model fits this data, so measured p_ac is forecast, curtailment and all.")
    blank = ForecastModel(_horizon(time, horizon_s), float(f"{max(ordinary_peak(time, power), 1e-3):.4g}"))
    later = _later(time, power, blank.horizon_s)
    scored = _scored(power, later, blank.scale)
    day = _days_from_last(time, power, scored)
    if (days := int(day.max()) + 1) < _LEAST_DAYS:
        raise _too_short(table, what, days)

    model = _trained(blank, time, power, day)
    held = (day >= 0) & (day % _CYCLE == 0)
    columns = {
        "day": days - day[held],
        "actual": later[held],
        "persistence": np.maximum(power[held], 0.0),
        "network": _forecast_of_days(model, time, power, day, held),
    }
    if measured is not None and np.nansum(measured[scored]) < 0.99 * np.sum(power[scored]):
        direct = _trained(blank, time, measured, day)
        columns["from_measured"] = _forecast_of_days(direct, time, measured, day, held)
    held_out = pd.DataFrame(columns, index=time_index(time[held] + blank.horizon_s))
    scores = _scores(held_out)
    skilful = scores["skill_pct"] > 0
    summary = {
        "column": what,
        "horizon_s": blank.horizon_s,
        "uses": "network" if skilful else "persistence",
        "method": method,
        **data_span(table),
        "days": days,
        "held_out_days": int(held_out["day"].nunique()),
        **scores,
    }
    parameters = stored(Parameters(quantity, source, model if skilful else blank))
    return ForecastFit(Model("forecast", parameters, summary), summary, held_out)


def holdout_error(table: pd.DataFrame, coefficients: Coefficients, name: str) -> float | None:
    """The named forecast's mean absolute error over that of persistence; None if the rows cannot tell.

    The ratio keeps two fits comparable even when their array models reconstruct different powers.
    """
    quantity, source, model = parse(Section(coefficients.models[name].parameters, f"model {name!r}"))
    time = epoch_seconds(table)
    if len(time) < 2:
        return None
    try:
        power = power_history(table, coefficients, "auto", column_name(quantity, source)).power
    except InputError:
        return None
    later = _later(time, power, model.horizon_s)
    scored = _scored(power, later, model.scale)
    if _durations(time)[scored].sum() < _LEAST_DAY_S:
        return None
    forecast = Forecaster(model).run(time, power)[0]
    error, persistence = (nmae(each[scored], later[scored]) for each in (forecast, np.maximum(power, 0.0)))
    return error / persistence if persistence > 0 else None


def describe_skill(summary: dict[str, Any]) -> str:
    """The scores of a summary, in sentences."""
    text = (
        f"{summary['horizon_s'] / 60:g} minutes ahead, on {summary['held_out_days']} held-out day(s) of "
        f"{summary['days']}, the network's nMAE is {summary['nmae_pct']:.2f}% and that of persistence "
        f"{summary['nmae_persistence_pct']:.2f}%: a skill of {summary['skill_pct']:.1f}%."
    )
    if summary["nmae_from_measured_pct"] is not None:
        text += f"\nA network trained and run on measured power has {summary['nmae_from_measured_pct']:.2f}%."
    if summary["uses"] == "persistence":
        text += "\nThe network has no skill here, so the model forecasts by persistence."
    return text
