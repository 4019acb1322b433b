"""Calibration is the gateway's own learning, run over a log. The method exists once, in the core."""

import logging
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pvheadroom.coefficients import Model
from pvheadroom.columns import check_source_name
from pvheadroom.errors import InputError
from pvheadroom.files import PathLike
from pvheadroom.models.array_model import ArrayModel, Noise, parse_array_model
from pvheadroom.models.buffers import Floats
from pvheadroom.section import Section
from pvheadroom_host.fit.array import findings
from pvheadroom_host.fit.array.counts import FEWEST_ROWS, check_counts
from pvheadroom_host.fit.array.holdout import replay_as_fitted
from pvheadroom_host.fit.array.noise import measure_noise
from pvheadroom_host.fit.array.replay import Replay, array_readings, replay
from pvheadroom_host.fit.array.sky import sky_clusters
from pvheadroom_host.fit.datasheet import Module, load_module
from pvheadroom_host.tables import data_span, typical_step

log = logging.getLogger(__name__)
_REFUSALS = {
    "fixed_voltage": "Its voltage stays fixed while the current varies, as behind power "
    "optimisers. That says nothing of the modules, so no diode model applies; `fit ghi` works from AC power.",
    "battery": "Its current flows both ways, so this channel is a battery. Choose a PV tracker.",
}


class Passes(NamedTuple):
    """The log under the datasheet and under the calibration, both held fixed, and as a gateway sees it."""

    datasheet: Replay
    calibrated: Replay
    live: Replay


@dataclass(frozen=True)
class ArrayFit:
    """`model` goes into a coefficient file and `summary` holds JSON values. `passes` are for the report."""

    model: Model
    summary: dict[str, Any]
    array_model: ArrayModel
    passes: Passes | None = None


def fit_array(
    table: pd.DataFrame | None,
    module: Module | PathLike,
    series: int = 1,
    parallel: int = 1,
    name: str = "array",
    *,
    ac_rating_w: float | None = None,
    inverter: str | None = None,
    gamma: float | None = None,
) -> ArrayFit:
    """Model `parallel` strings of `series` modules, and calibrate the model on `table` if there is one.

    `module` is a CEC name or a TOML datasheet. `name` picks the tracker among columns such as `v_dc_east`.
    `ac_rating_w` is the rating of the whole inverter, and `inverter` the `_NAME` of its `p_ac` column
    where a log has several. `gamma` is the gain of the immersion estimator.
    """
    module = module if isinstance(module, Module) else load_module(module)
    model = ArrayModel.from_datasheet(replace(module.array, series=series, parallel=parallel))
    inverter = inverter if inverter is None else check_source_name(inverter, "--inverter")
    model = replace(model, ac_rating_w=ac_rating_w, inverter=inverter, gamma=gamma or model.gamma)
    model = _as_stored(model)
    origin: dict[str, Any] = {"module": module.datasheet.name, "method": "datasheet"}
    summary = {**origin, "series": series, "parallel": parallel, "p_stc": model.array.max_power(1000, 25)[0]}
    if table is None:
        return ArrayFit(Model("array", model.parameters(), origin), summary | {"warnings": []}, model)

    readings = array_readings(table, name, model)
    noise, warnings = _first_look(replay(model, readings), table.attrs.get("path", "The table"))
    fitted = _calibrate(replace(model, noise=noise), readings)
    passes = Passes(
        replay_as_fitted(model, readings), replay_as_fitted(fitted, readings), replay(fitted, readings)
    )
    seen = findings.evidence(passes.live)
    warnings += findings.faults(passes.live)
    for warning in warnings:
        log.warning("%s", warning)
    origin |= {
        "method": "calibrated",
        "data": data_span(table),
        "edges": seen["edges"],
        "edge_error_pct": findings.edge_error_pct(passes.calibrated),
        "edge_error_datasheet_pct": findings.edge_error_pct(passes.datasheet),
    }
    parameters = findings.parameter_table(fitted, seen["temperature_sensor"])
    found = {"parameters": parameters, "noise": fitted.noise._asdict()}
    summary |= origin | seen | found | {"limits": findings.limits_of_the_log(seen), "warnings": warnings}
    return ArrayFit(Model("array", fitted.parameters(), origin), summary, fitted, passes)


def _as_stored(model: ArrayModel) -> ArrayModel:
    """Rounded and checked as in the coefficient file."""
    return parse_array_model(Section(model.parameters(), "The array"))


def _first_look(run: Replay, where: str) -> tuple[Noise, list[str]]:
    """The noise of the readings, and warnings. Refuses a log that the model cannot be fitted to."""
    flowing = np.abs(run["i_dc"]) > 0.03 * run.learnt.array.i_l_ref * run.learnt.array.parallel
    for word, reason in _REFUSALS.items():
        if flowing.any() and run.flagged(word)[flowing].mean() > 0.3:
            raise InputError(f"{where}: this is no plain PV array. {reason}")
    warnings = check_counts(run)
    if run.bright.sum() < FEWEST_ROWS:
        raise InputError(
            f"{where} has fewer than {FEWEST_ROWS} rows in daylight for this array. Check --series, "
            "--parallel and the units of v_dc and i_dc, or leave the file out to start from the datasheet."
        )
    return measure_noise(run), warnings


def _calibrate(prior: ArrayModel, readings: Floats) -> ArrayModel:
    """A pass takes only the noise from the one before it, so that no row counts twice."""
    run = replay(replace(prior, noise=measure_noise(replay(prior, readings))), readings)
    step_s = typical_step(run["time"])
    irradiance = np.where(run["effective_irradiance"] > 0, run["effective_irradiance"], np.nan)
    clusters = sky_clusters(run["time"], irradiance, step_s)
    return _as_stored(
        replace(run.learnt, clusters=clusters, cluster_step_s=step_s) if clusters else run.learnt
    )
