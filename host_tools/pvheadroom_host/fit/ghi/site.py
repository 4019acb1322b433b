"""The whole fit, from a table to a model."""

import logging
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pvheadroom.cli.output import plain
from pvheadroom.coefficients import Coefficients, Model
from pvheadroom.columns import column_name
from pvheadroom.errors import InputError
from pvheadroom.models.buffers import Floats
from pvheadroom.models.ghi import GhiModel, Plant
from pvheadroom.models.planes import Plane
from pvheadroom.models.sun import Place, parse_place
from pvheadroom.section import Section
from pvheadroom.stages.ghi import parse, stored
from pvheadroom_host.fit.ghi.clear import Evidence, clear_times, plant_evidence
from pvheadroom_host.fit.ghi.clock import Clock, check_clock
from pvheadroom_host.fit.ghi.fields import FEWEST_SAMPLES, LOWEST_UP
from pvheadroom_host.fit.ghi.plants import (
    at_least_rated,
    calibrated,
    fit_plant,
    has_enough,
    with_scatter,
    with_seasons,
)
from pvheadroom_host.fit.ghi.pyranometer import Pyranometer, check_pyranometer
from pvheadroom_host.fit.ghi.samples import Log, Mask, Samples, daytime_samples, high_power, read_log
from pvheadroom_host.fit.mesh import describe_fields
from pvheadroom_host.progress import progress
from pvheadroom_host.tables.frame import data_span, typical_step

log = logging.getLogger(__name__)

_LONGEST_STEP_S = 7200.0
_SHORT_DAYS = 30
_FEW_CLEAR_HOURS = 15.0
_MISFIT_PERCENT = 6.0
_MOST_SHADE_PERCENT = 35.0


@dataclass(frozen=True)
class GhiFit:
    """`model` goes into a coefficient file and `summary` holds JSON values; the rest serves the report."""

    model: Model
    summary: dict[str, Any]
    solver: GhiModel
    samples: Samples
    clear: Mask
    weights: dict[str, list[Plane]]
    clock: Clock


def fit_ghi(
    table: pd.DataFrame,
    latitude: float,
    longitude: float,
    altitude: float = 0.0,
    *,
    coefficients: Coefficients | None = None,
) -> GhiFit:
    """Learn each plant's fields and shade from its `p_ac` column, in W. Degrees north and east; metres.

    `temp_air`, `ghi`, `ghi_clear`, `curtailed` and `p_ac_rated` are used where the table has them. The array
    models in `coefficients` supply the available power of curtailed rows.
    """
    place = parse_place(Section(Place(*map(float, (latitude, longitude, altitude)))._asdict(), "The place"))
    where = table.attrs.get("path", "The table")
    readings = read_log(table, coefficients)
    _refuse_unfit(readings, where)
    clock = check_clock(readings, place, where)
    samples, warnings = _usable(daytime_samples(readings, place), where)
    evidence = {
        source: plant_evidence(samples, power, readings.limit[source])
        for source, power in progress(samples.power.items(), label="finding clear skies", unit="plant")
    }
    clear = clear_times(samples, list(evidence.values()))
    plants, pyranometer = _fit_plants(samples, evidence, clear)
    sunless = _short_of_sun(samples, clear | np.isfinite(pyranometer.ghi))
    for source, plant in plants.items():
        sized = at_least_rated(plant, place.latitude, readings.rated[source]) if source in sunless else plant
        plants[source] = replace(sized, limit=readings.limit[source])

    parameters = stored(GhiModel(place, plants))
    solver = parse(Section(parameters, "The fit"))
    described = {source: _describe(source, plant, samples, clear) for source, plant in solver.plants.items()}
    warnings = [
        *clock.warnings,
        *warnings,
        *_thin_data(samples, sunless, pyranometer),
        *_misfits(described, sunless),
    ]
    for warning in warnings:
        log.warning("%s", warning)
    quality = _quality(solver, samples, clear, pyranometer, clock)
    method = "pyranometer" if quality["pyranometer_hours"] else "clear sky"
    model = Model("ghi", parameters, {**data_span(table), "method": method, **quality})
    summary = plain({"plants": list(described.values()), "method": method, **quality, "warnings": warnings})
    weights = {source: found.weights for source, found in evidence.items()}
    return GhiFit(model, summary, solver, samples, clear, weights, clock)


def _refuse_unfit(readings: Log, where: str) -> None:
    if len(readings.time) < FEWEST_SAMPLES:
        raise InputError(f"{where}: too few rows ({len(readings.time)}). Give two weeks of power, or more.")
    if (step := typical_step(readings.time)) > _LONGEST_STEP_S:
        raise InputError(
            f"{where}: rows are {step / 3600:.3g} hours apart. Export at a step of an hour or less."
        )
    for source, power in readings.power.items():
        if np.nansum(power) < 0 and high_power(-power) > 5 * high_power(power):
            column = column_name("p_ac", source)
            raise InputError(
                f"{where}: {column} is mostly negative. Generation must be positive: flip its sign."
            )


def _usable(samples: Samples, where: str) -> tuple[Samples, list[str]]:
    """Without the plants that have too little to fit, and a warning for each of those."""

    def varies(power: Floats) -> bool:
        by_day = power[np.isfinite(power) & (samples.sun.up > LOWEST_UP)]
        return len(by_day) >= FEWEST_SAMPLES and bool(np.ptp(by_day) > 0.1 * by_day.max())

    kept = {source: power for source, power in samples.power.items() if varies(power)}
    if not kept:
        raise InputError(
            f"{where}: too little power follows the daylight; curtailed and clipped rows do not count. "
            "Give a longer log, and check --lat, --lon and --tz."
        )
    warnings = [
        f"{column_name('p_ac', source)} is left out: too little of its power follows the daylight."
        for source in samples.power
        if source not in kept
    ]
    return replace(samples, power=kept), warnings


def _fit_plants(
    samples: Samples, evidence: Mapping[str, Evidence], clear: Mask
) -> tuple[dict[str, Plant], Pyranometer]:
    rough = {source: Plant(tuple(found.weights)) for source, found in evidence.items()}
    pyranometer = check_pyranometer(samples, rough)
    measured = np.isfinite(pyranometer.ghi)
    tuned = pyranometer.calibrated(samples, clear)
    ghi = np.where(measured, pyranometer.ghi, np.where(clear, tuned.ghi_clear, np.nan))
    plants = {
        source: fit_plant(tuned, power, evidence[source], clear, ghi)
        for source, power in progress(samples.power.items(), label="fitting", unit="plant")
    }
    plants = with_scatter(with_seasons(plants, tuned, ghi, measured.mean() > 0.5), samples)
    return calibrated(plants, samples, pyranometer.ghi) if measured.any() else plants, pyranometer


def _short_of_sun(samples: Samples, known: Mask) -> dict[str, float]:
    """The plants that ran freely under a `known` sky for too few hours, with those hours."""
    hours = {
        s: np.count_nonzero(known & np.isfinite(p)) * samples.step / 3600 for s, p in samples.power.items()
    }
    return {
        source: float(hours[source])
        for source, power in samples.power.items()
        if hours[source] < _FEW_CLEAR_HOURS or not has_enough(samples, power, known)
    }


def _thin_data(samples: Samples, sunless: Mapping[str, float], pyranometer: Pyranometer) -> list[str]:
    warnings = [f"The ghi column is not used: {pyranometer.fault}."] if pyranometer.fault else []
    if (days := len(np.unique(samples.day))) < _SHORT_DAYS:
        warnings.append(
            f"The log has only {days} day{'s' * (days > 1)}: tilts are rough, and the shade of other "
            "seasons is unknown. Fit again when there are a few months."
        )
    return warnings + [
        f"{column_name('p_ac', source)} has only {hours:.0f} hours of clear sky without a limit. If its "
        "brightest hours were cloudy, or curtailed with no `curtailed` column to say so, kWp comes out too "
        "low. Fit again after a sunny day or two."
        for source, hours in sunless.items()
    ]


def _misfits(described: Mapping[str, Mapping[str, Any]], sunless: Collection[str]) -> list[str]:
    return [
        f"{plant['column']} does not follow the sun even under a clear sky. A battery, or curtailment that "
        "no `curtailed` column marks, would do that, and the GHI from this plant would be too low."
        for source, plant in described.items()
        if source not in sunless
        and (
            (plant["clear_nrmse_percent"] or 0) > _MISFIT_PERCENT
            or plant["shade_loss_percent"] > _MOST_SHADE_PERCENT
        )
    ]


def _quality(
    solver: GhiModel, samples: Samples, clear: Mask, pyranometer: Pyranometer, clock: Clock
) -> dict[str, Any]:
    hours = samples.step / 3600
    errors = samples.solve(solver.plants).ghi - pyranometer.ghi
    errors = errors[np.isfinite(errors)]
    return {
        "days": len(np.unique(samples.day)),
        "clear_hours": round(float(clear.sum() * hours), 1),
        "clock_offset_minutes": round(clock.offset) if len(clock.late) else None,
        "pyranometer_hours": round(len(errors) * hours, 1),
        "pyranometer_rmse": round(float(np.sqrt(np.mean(errors**2))), 1) if len(errors) else None,
    }


def _describe(source: str, plant: Plant, samples: Samples, clear: Mask) -> dict[str, Any]:
    shaded, unshaded = (
        each.power(samples.sun, samples.ghi_clear, samples.temp_air)
        for each in (plant, Plant(plant.planes, seasons=plant.seasons))
    )
    misses = (samples.power[source] - shaded)[clear & np.isfinite(samples.power[source])]
    return {
        "column": column_name("p_ac", source),
        "kwp": float(f"{plant.watts / 1000:.4g}"),
        "fields": describe_fields(plant.planes),
        "shade_loss_percent": round(100 * max(1 - float(shaded.sum() / unshaded.sum()), 0), 1),
        "ac_limit_w": plant.limit,
        "seasons": len(plant.seasons) or 1,
        "clear_nrmse_percent": round(100 * float(np.sqrt(np.mean(misses**2))) / plant.watts, 2)
        if len(misses)
        else None,
    }
