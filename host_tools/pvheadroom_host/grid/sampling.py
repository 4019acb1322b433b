"""A source on the study's clock, after the quality control of Sossan et al. 2019, II C."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pvheadroom.errors import InputError
from pvheadroom.models.buffers import Floats
from pvheadroom.models.sun import Place, Sun, clear_sky, sun_position
from pvheadroom_host.grid.flow import Indices, Mask
from pvheadroom_host.grid.inputs import GROUND_KINDS, Source
from pvheadroom_host.tables import epoch_seconds, typical_step

GUARD_S = 30.0  # ground readings this near to a missing or invalid one are distrusted too
ACCEPTED_RATIO = (0.75, 1.25)
GAP_STEPS = 1.75  # rows further apart than this many of their usual steps have a gap between them
_PAUSE_S = 4 * 3600.0  # a gap this long is a night or a day left out, not a fault
_LONGEST_LAG_S = 3 * 3600
_SHORTEST_OVERLAP_S = 6 * 3600
_FIT_FLOOR = 10.0  # W/m²; a better fit than this says nothing about clocks
_FEWEST_TO_VOTE = 3
_SHORTEST_JUDGED_S = 1800.0
_LOWEST_READING = -10.0  # thermal offset, W/m²
_CLEAR_FLOOR = 50.0  # W/m²; keeps the clear-sky index tame at dawn


def seconds_of(series: pd.Series | pd.DataFrame, where: str) -> Floats:
    seconds = epoch_seconds(series)
    if len(seconds) < 2 or np.any(np.diff(seconds) <= 0):
        raise InputError(f"{where}: needs two rows or more, with times that rise from row to row.")
    return seconds


def clocks_of(source: Source) -> list[Floats]:
    """The times of the source's sensors in seconds, once for neighbours that share them."""
    sensors = source.sensors
    return [
        seconds_of(sensor.ghi, f"source {source.name!r}, sensor {sensor.name!r}")
        for at, sensor in enumerate(sensors)
        if at == 0 or not sensor.ghi.index.equals(sensors[at - 1].ghi.index)
    ]


def own_step(source: Source) -> float:
    return float(np.median([typical_step(seconds) for seconds in clocks_of(source)]))


def interpolated(seconds: Floats, values: Floats, at: Floats) -> Floats:
    """Straight lines between neighbouring rows; NaN across a gap or missing value, and beyond the ends."""
    after = np.clip(np.searchsorted(seconds, at), 1, len(seconds) - 1)
    span = seconds[after] - seconds[after - 1]
    share = (at - seconds[after - 1]) / span
    first, second = values[after - 1], values[after]
    bridged = (share > 0) & (share < 1) & (span <= GAP_STEPS * typical_step(seconds))
    between = np.where(bridged, first + share * (second - first), np.nan)
    return np.where(share == 0, first, np.where(share == 1, second, between))


def _nearest(seconds: Floats, at: Floats) -> Indices:
    after = np.clip(np.searchsorted(seconds, at), 1, len(seconds) - 1)
    return np.asarray(after - (at - seconds[after - 1] <= seconds[after] - at))


def _near_any(events: Floats, at: Floats, within_s: float) -> Mask:
    return np.asarray(
        np.searchsorted(events, at + within_s, "right") > np.searchsorted(events, at - within_s)
    )


class _Clock:
    """What the sensors that share one index of times have in common."""

    def __init__(self, ghi: pd.Series, where: str, sun: Sun, step_s: float) -> None:
        self.index, self.seconds = ghi.index, seconds_of(ghi, where)
        self._at, own_s = sun.time, typical_step(self.seconds)
        own_sun = sun_position(sun.place, self.seconds)
        # The limit of the physically possible that the Baseline Surface Radiation Network uses.
        self.highest = 1.5 * 1361 * np.maximum(own_sun.up, 0) ** 1.2 + 100
        self._coarse = own_s > 1.5 * step_s
        self._clear = [np.maximum(clear_sky(each), _CLEAR_FLOOR) for each in (own_sun, sun) if self._coarse]
        self._rows = _nearest(self.seconds, sun.time)
        self._present = np.abs(self.seconds[self._rows] - sun.time) <= max(step_s, own_s) / 2
        spans = np.diff(self.seconds)
        gaps = np.flatnonzero((spans > GAP_STEPS * own_s) & (spans < _PAUSE_S))
        self._absent = np.concatenate([self.seconds[gaps] + own_s, self.seconds[gaps + 1] - own_s])

    def sample(self, ghi: Floats, guard_s: float) -> Floats:
        """A fast series is decimated, to keep its swings; a slow one is interpolated in clear-sky index."""
        if self._coarse:
            return interpolated(self.seconds, ghi / self._clear[0], self._at) * self._clear[1]
        usable = self._present
        if guard_s:
            faults = np.sort(np.concatenate([self._absent, self.seconds[np.isnan(ghi)]]))
            usable = usable & ~_near_any(faults, self.seconds[self._rows], guard_s)
        return np.where(usable, ghi[self._rows], np.nan)


@dataclass(frozen=True)
class Sampled:
    """`ghi` has a row a step and a column a sensor. `invalid` counts readings outside the possible."""

    ghi: Floats
    invalid: int
    readings: int


def sample_source(source: Source, sun: Sun, step_s: float) -> Sampled:
    values = np.empty((len(sun), len(source.sensors)), order="F")
    clock, invalid, readings = None, 0, 0
    for column, sensor in enumerate(source.sensors):
        if clock is None or not clock.index.equals(sensor.ghi.index):
            clock = _Clock(sensor.ghi, f"source {source.name!r}, sensor {sensor.name!r}", sun, step_s)
        ghi = sensor.ghi.to_numpy(dtype=np.float64, na_value=np.nan)
        impossible = (ghi < _LOWEST_READING) | (ghi > clock.highest)
        invalid += int(impossible.sum())
        readings += int(np.count_nonzero(~np.isnan(ghi)))
        guard_s = GUARD_S if source.kind in GROUND_KINDS else 0.0
        values[:, column] = clock.sample(np.where(impossible, np.nan, np.maximum(ghi, 0)), guard_s)
    return Sampled(values, invalid, readings)


def known_mean(values: Floats, axis: int) -> Floats:
    """The mean of what is not NaN; NaN, without a warning, where that is nothing."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        return np.asarray(np.nanmean(values, axis=axis))


def daily_ratios(ghi: Floats, day: Indices, step_s: float) -> Floats:
    """Each sensor's daily mean over the network's (equations 1 and 2); a row a day, NaN if in doubt.

    Both means cover the same steps, and the median sensor counts as 1, so one fault cannot blame the rest.
    """
    ratios = np.full((int(day.max()) + 1, ghi.shape[1]), np.nan)
    for number, rows in enumerate(np.split(ghi, np.searchsorted(day, np.arange(1, len(ratios))))):
        known = ~np.isnan(rows)
        network = np.nan_to_num(known_mean(rows, axis=1)) @ known
        judged = (known.sum(axis=0) * step_s >= _SHORTEST_JUDGED_S) & (network > 0)
        if judged.sum() >= _FEWEST_TO_VOTE:
            ratio = np.nansum(rows, axis=0)[judged] / network[judged]
            ratios[number, judged] = ratio / (np.median(ratio) or np.nan)
    return ratios


def clock_offset(seconds: Floats, reference: Floats, other: Floats) -> float:
    """By how many seconds `other` runs late, in quarter hours, if shifting it fits clearly better; else 0."""
    if len(seconds) < 2:
        return 0.0
    misfits = {}
    for lag in range(-_LONGEST_LAG_S, _LONGEST_LAG_S + 1, 900):
        shifted = interpolated(seconds, other, seconds + lag)
        both = ~np.isnan(shifted)
        if both.sum() * typical_step(seconds) >= _SHORTEST_OVERLAP_S:
            moved, still = (np.std(series[both] - reference[both]) for series in (shifted, other))
            misfits[lag] = (moved + _FIT_FLOOR) / (still + _FIT_FLOOR)
    best = min(misfits, key=lambda lag: misfits[lag], default=0)
    return float(best) if abs(best) > 900 and misfits[best] < 0.8 else 0.0


def study_times(source: Source, place: Place, step_s: float, max_zenith: float) -> Sun:
    """The sun at every step from the source's first to its last row of each day, while it is high enough."""
    stamps = np.unique(np.concatenate(clocks_of(source)))
    # Stamps off the round minute are met where they are; a series that is faster than the study has no say.
    phases, counts = np.unique(np.rint(stamps) % step_s, return_counts=True)
    phase = phases[counts.argmax()] if counts.max() > 2 * counts[phases == 0].sum() else 0.0
    starts = np.flatnonzero(np.diff(solar_days(stamps, place), prepend=np.nan))
    slots = np.rint((stamps - phase) / step_s)
    spans = zip(slots[starts], slots[np.append(starts[1:], len(slots)) - 1], strict=True)
    times = np.unique(np.concatenate([np.arange(first, last + 1) for first, last in spans])) * step_s + phase
    sun = sun_position(place, times)
    return sun[sun.up > np.cos(np.radians(max_zenith))]


def solar_days(seconds: Floats, place: Place) -> Floats:
    """Days since 1970 in mean solar time, so that no day is cut while the sun is up."""
    return np.floor(solar_hours(seconds, place) / 24)


def solar_hours(seconds: Floats, place: Place) -> Floats:
    return seconds / 3600 + place.longitude / 15
