"""Everything that the load flows need, on one clock: GHI at each plant by each source, air and demand."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pvheadroom.errors import InputError
from pvheadroom.models.buffers import Floats
from pvheadroom.models.sun import Sun, air_temperature, clear_sky
from pvheadroom_host.grid import sampling
from pvheadroom_host.grid.demand import Demand, demand_at
from pvheadroom_host.grid.flow import Indices, Mask
from pvheadroom_host.grid.generation import plant_power, transposed
from pvheadroom_host.grid.geometry import centre_of, distances, footprint, footprint_mean, to_metres
from pvheadroom_host.grid.inputs import GROUND_KINDS, SKY_CLASSES, Settings, Source, Study
from pvheadroom_host.grid.network import listed
from pvheadroom_host.tables import time_index

_FAR_M = 1000.0  # beyond this, a ground sensor seldom shares a cloud's shadow with the plant
_SUNNY_INDEX = 0.8
_SUNNY_SHARES = (0.98, 0.8, 0.15, 0.0)  # the least for each of SKY_CLASSES
_SUSPECT_INVALID = 0.02
_DARK_W_M2 = 5.0


class Remarks(NamedTuple):
    """`notes` state what was assumed; `warnings` state what may spoil the result."""

    notes: list[str]
    warnings: list[str]


@dataclass(frozen=True)
class Scene:
    """Arrays have a row a step. `ghi` holds, for each source, a column a plant, before de-biasing."""

    study: Study
    sun: Sun
    step_s: float
    day: Indices
    dates: list[str]
    sky: list[str]
    ghi: list[Floats]
    temp_air: Floats
    demand: Demand
    sources: list[dict[str, Any]]
    left_out: int
    remarks: Remarks

    def debiased(self, sensor_gain: float = 1.0) -> list[Floats]:
        """GHI by each source (equations 3 to 5), had the first read `sensor_gain` times as much."""
        reference = self.ghi[0] * sensor_gain
        starts = np.flatnonzero(np.diff(self.day, prepend=-1))
        views = [reference]
        for source, ghi in zip(self.study.sources[1:], self.ghi[1:], strict=True):
            bias = np.add.reduceat(ghi - reference, starts) / np.bincount(self.day)[:, None]
            views.append(np.maximum(ghi - bias[self.day], 0) if source.debias else ghi)
        return views

    def generation(self, ghi: Floats, transposition: str, *, heat: bool = True) -> tuple[Floats, Floats]:
        """Plane irradiance and power of each plant."""
        plants = self.study.grid.plants
        poa = transposed(plants, self.sun, ghi, transposition)
        return poa, plant_power([plant.kwp for plant in plants], poa, self.temp_air if heat else None)

    def stamp(self, step: int) -> str:
        return str(time_index(self.sun.time[[step]])[0].strftime("%Y-%m-%dT%H:%M:%SZ"))

    def describe(self) -> dict[str, Any]:
        """The part of the summary that a study and a hosting capacity share."""
        grid = self.study.grid
        return {
            "format": 1,
            "grid": {
                "name": grid.name,
                "buses": len(grid.buses),
                "branches": len(grid.branches),
                "plants": len(grid.plants),
                "kwp": sum(plant.kwp for plant in grid.plants),
            },
            "settings": {**vars(self.study.settings), "step_s": self.step_s},
            "reference": self.study.sources[0].name,
            "days": dict(zip(self.dates, self.sky, strict=True)),
            "steps": len(self.sun),
            "steps_without_data": self.left_out,
            "notes": list(self.remarks.notes),
            "warnings": list(self.remarks.warnings),
        }


def sky_class(clear_sky_index: Floats) -> str:
    """From the share of a day's steps and plants that are in the sun."""
    sunny = np.mean(clear_sky_index > _SUNNY_INDEX)
    return next(name for name, least in zip(SKY_CLASSES, _SUNNY_SHARES, strict=True) if sunny >= least)


def _day_numbers(sun: Sun) -> tuple[Indices, list[str]]:
    days, day = np.unique(sampling.solar_days(sun.time, sun.place), return_inverse=True)
    return day, [str(date) for date in days.astype(np.int64).astype("datetime64[D]")]


def _screened(
    source: Source, ghi: Floats, sun: Sun, step_s: float, settings: Settings
) -> tuple[Mask, dict[str, Any]]:
    """Blank the outliers, and the steps with too few sensors, in `ghi`. Returns who stays, and why not."""
    (day, dates), rule = _day_numbers(sun), settings.outliers
    silent: Mask = np.asarray(np.isnan(ghi).all(axis=0))
    odd: Mask = np.zeros((len(dates), len(silent)), dtype=bool)
    reasons = {source.sensors[column].name: "no valid reading" for column in np.flatnonzero(silent).tolist()}
    if source.kind in GROUND_KINDS and rule != "keep":
        ratios = sampling.daily_ratios(ghi, day, step_s)
        odd = (ratios < sampling.ACCEPTED_RATIO[0]) | (ratios > sampling.ACCEPTED_RATIO[1])
        for column in np.flatnonzero(odd.any(axis=0)).tolist():
            worst = np.nanargmax(np.abs(ratios[:, column] - 1))
            reasons[source.sensors[column].name] = (
                f"{ratios[worst, column]:.2f} times the network's mean on {dates[worst]}; "
                f"an outlier on {odd[:, column].sum()} of {len(dates)} days"
            )
    kept = ~silent & ~(odd.any(axis=0) if rule == "sensor" else odd.all(axis=0))
    in_use = kept & ~odd[day]
    ghi[~in_use] = np.nan
    ghi[np.count_nonzero(~np.isnan(ghi), axis=1) < settings.min_available * in_use.sum(axis=1)] = np.nan
    return kept, reasons


def _span(source: Source) -> str:
    first = min(sensor.ghi.index[0] for sensor in source.sensors)
    last = max(sensor.ghi.index[-1] for sensor in source.sensors)
    return f"{source.name!r} runs from {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M %Z}"


def _check_reach(study: Study, source: Source, apart_m: Floats, excluded: int, remarks: Remarks) -> None:
    """`apart_m` is from each plant to its nearest sensor."""
    plants, worst = study.grid.plants, int(apart_m.argmax())
    if apart_m[worst] > source.reach_m:
        others = np.count_nonzero(apart_m > source.reach_m) - 1
        place = plants[worst].place
        raise InputError(
            f"The plant {plants[worst].name!r} at {place.latitude:.4f}, {place.longitude:.4f} is "
            f"{apart_m[worst] / 1000:.1f} km from the nearest sensor of {source.name!r}"
            + (f" ({excluded} failed quality control)" if excluded else "")
            + (f", and {others} more are also too far" if others else "")
            + ". Check the positions (are latitude and longitude swapped?), or raise that source's "
            f"max_distance_m from {source.reach_m:g}."
        )
    if source.kind in GROUND_KINDS and (far := np.flatnonzero(apart_m > _FAR_M)).size:
        remarks.warnings.append(
            f"The nearest sensor of {source.name} is over {_FAR_M / 1000:g} km, and up to "
            f"{apart_m[worst] / 1000:.1f} km, from {listed(plants[at].name for at in far)}."
        )


def _at_plants(
    study: Study, source: Source, sun: Sun, step_s: float, remarks: Remarks
) -> tuple[Floats, dict[str, Any]]:
    """GHI over each plant's footprint, and a record of what quality control and the mesh did."""
    sampled = sampling.sample_source(source, sun, step_s)
    if np.isnan(sampled.ghi).all():
        raise InputError(
            f"The source {source.name!r} has no valid GHI at the study's daylight steps: "
            + ", and ".join(dict.fromkeys(map(_span, (source, study.sources[0]))))
            + ". Check its dates, time zone and unit (W/m²)."
        )
    if np.nanmax(sampled.ghi) < _DARK_W_M2:
        raise InputError(
            f"The source {source.name!r} stays dark by day. Check its time zone and unit (W/m²)."
        )
    if sampled.invalid > _SUSPECT_INVALID * sampled.readings:
        remarks.warnings.append(
            f"{sampled.invalid / sampled.readings:.0%} of the readings of {source.name} are impossible for "
            "the sun's height and were removed. Check its time zone, unit and position."
        )
    kept, reasons = _screened(source, sampled.ghi, sun, step_s, study.settings)
    if not kept.any():
        raise InputError(f'No sensor of {source.name!r} passes quality control. Try outliers = "day".')
    if reasons:
        remarks.notes.append(f"Quality control set aside these sensors of {source.name}: {listed(reasons)}.")
    sensors = [sensor for sensor, keep in zip(source.sensors, kept, strict=True) if keep]
    sensors_m = to_metres([sensor.place for sensor in sensors], sun.place)
    plants, plants_m = study.grid.plants, to_metres([plant.place for plant in study.grid.plants], sun.place)
    apart_m = distances(plants_m, sensors_m)
    _check_reach(study, source, apart_m.min(axis=1), len(reasons), remarks)

    values, ghi, nearest = sampled.ghi[:, kept], np.empty((len(sun), len(plants))), []
    for column, (plant, point_m) in enumerate(zip(plants, plants_m, strict=True)):
        cells_m = footprint(point_m, plant.kwp, study.settings.mesh_m)
        radius_m = float(distances(cells_m, point_m[None]).max())
        ghi[:, column] = footprint_mean(values, cells_m, sensors_m, source.reach_m + radius_m)
        at = int(distances(cells_m.mean(axis=0)[None], sensors_m).argmin())
        nearest.append(
            {"plant": plant.name, "sensor": sensors[at].name, "distance_m": round(apart_m[column, at])}
        )
    return ghi, {
        "kind": source.kind,
        "note": source.note,
        "debiased": source.debias and source is not study.sources[0],
        "sensors": len(source.sensors),
        "excluded": reasons,
        "invalid_readings": sampled.invalid,
        "steps_without_data": int(np.isnan(ghi).any(axis=1).sum()),
        "nearest": nearest,
    }


def _air(study: Study, sun: Sun, remarks: Remarks) -> Floats:
    measured = np.full(len(sun), np.nan)
    for source in study.sources:
        if source.temp_air is not None and len(known := source.temp_air.dropna()) > 1:
            seconds = sampling.seconds_of(known, f"source {source.name!r}, temp_air")
            values = sampling.interpolated(seconds, known.to_numpy(dtype=np.float64), sun.time)
            measured = np.where(np.isnan(measured), values, measured)
    air = air_temperature(sun, measured)
    if (share := float(np.mean(air != measured))) > 0.01:
        remarks.notes.append(
            f"Air temperature is not measured for {share:.0%} of the steps: a typical value stands in."
        )
    return air


def _step(study: Study, remarks: Remarks) -> float:
    """Steps finer than the reference's own would only show its interpolation."""
    source, asked = study.sources[0], study.settings.step_s
    own = round(sampling.own_step(source))
    if own <= 1.5 * asked:
        return float(asked)
    if own > 3600:
        raise InputError(
            f"The source {source.name!r} has a row every {own} s. A study needs one an hour or more."
        )
    remarks.notes.append(f"The study's step is {own} s, that of {source.name}: faster swings are not seen.")
    return float(own)


def _sky_classes(study: Study, sun: Sun, ghi: Floats, remarks: Remarks) -> list[str]:
    day, dates = _day_numbers(sun)
    if set(dates) - set(study.sky):
        remarks.notes.append(
            "Sky classes are automatic, from the share of each day that the plants spend in the sun."
        )
    indices = np.split(ghi / clear_sky(sun)[:, None], np.flatnonzero(np.diff(day)) + 1)
    return [study.sky.get(date) or sky_class(index) for date, index in zip(dates, indices, strict=True)]


def _check_clocks(study: Study, sun: Sun, ghi: list[Floats], remarks: Remarks) -> None:
    for source, own in zip(study.sources[1:], ghi[1:], strict=True):
        if lag_s := sampling.clock_offset(sun.time, ghi[0].mean(axis=1), own.mean(axis=1)):
            remarks.warnings.append(
                f"{source.name} seems to run {abs(lag_s) / 60:.0f} minutes "
                f"{'late' if lag_s > 0 else 'early'} against {study.sources[0].name}, which spoils the "
                "comparison. Check tz and stamps of both."
            )


def _usable_steps(lacking: list[tuple[str, Floats]], remarks: Remarks) -> Mask:
    """The steps at which each of these named arrays is complete."""
    gaps = [(name, np.isnan(values).any(axis=1)) for name, values in lacking]
    usable: Mask = ~np.any([steps for _, steps in gaps], axis=0)
    causes = ", ".join(f"{name} lacks {steps.sum()}" for name, steps in gaps if steps.any())
    if not usable.any():
        raise InputError(
            f"None of the {len(usable)} daylight steps has all its data: {causes}. "
            "Check the dates, or lower min_available."
        )
    if not usable.all():
        remarks.notes.append(
            f"{np.count_nonzero(~usable)} of {len(usable)} daylight steps are left out: {causes}."
        )
    return usable


def prepare(study: Study) -> Scene:
    remarks = Remarks([*study.grid.notes], [])
    place, step_s = centre_of([plant.place for plant in study.grid.plants]), _step(study, remarks)
    plants_m = to_metres([plant.place for plant in study.grid.plants], place)
    for source in study.sources:  # first of all, as a wrong position also spoils the sun's height
        apart_m = distances(plants_m, to_metres([sensor.place for sensor in source.sensors], place))
        _check_reach(study, source, apart_m.min(axis=1), 0, Remarks([], []))
    sun = sampling.study_times(study.sources[0], place, step_s, study.settings.max_zenith)
    if not len(sun):
        raise InputError(
            f"The sun never stands within {study.settings.max_zenith:g}° of the zenith while "
            f"{_span(study.sources[0])}. Check the time zone, or raise max_zenith."
        )
    views, records = zip(
        *(_at_plants(study, each, sun, step_s, remarks) for each in study.sources), strict=True
    )
    demand = demand_at(study, sun)
    names = [source.name for source in study.sources]
    usable = _usable_steps([*zip(names, views, strict=True), ("demand", demand.profiles)], remarks)
    sun, ghi = sun[usable], [view[usable] for view in views]
    _check_clocks(study, sun, ghi, remarks)
    remarks.notes.extend(demand.notes)
    day, dates = _day_numbers(sun)
    return Scene(
        study=study,
        sun=sun,
        step_s=step_s,
        day=day,
        dates=dates,
        sky=_sky_classes(study, sun, ghi[0], remarks),
        ghi=ghi,
        temp_air=_air(study, sun, remarks),
        demand=replace(demand, profiles=demand.profiles[usable]),
        sources=list(records),
        left_out=int(np.count_nonzero(~usable)),
        remarks=remarks,
    )
