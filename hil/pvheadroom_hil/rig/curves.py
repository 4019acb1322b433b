"""Measured I-V curves as a plant: a simulated inverter picks its operating point on each."""

import logging
import re

import numpy as np
import pandas as pd

from pvheadroom.errors import InputError
from pvheadroom.files import PathLike
from pvheadroom_hil.plant import PlantSpec, Simulation
from pvheadroom_hil.plant.household import household_load
from pvheadroom_hil.plant.power import ac_power, ac_rating, commanded_limit, dc_power
from pvheadroom_hil.plant.signals import Chance, Floats
from pvheadroom_host.tables import epoch_seconds, read_plain, read_table

# Headers are compared in lower case, with an underscore for any punctuation.
_VOLTAGE, _CURRENT, _CURVE = r"(v|u|v_dc|voltage)(_v)?", r"(i|i_dc|current)(_a)?", r"curve(_id)?"
_TEMPERATURE = r"(t|temp)_mod(ule)?(_c)?"
_FEWEST_POINTS = 3
_log = logging.getLogger(__name__)


def replay_curves(points: PathLike, conditions: PathLike, spec: PlantSpec, seed: int = 0) -> Simulation:
    """The log and truth of an array whose every module has the measured curves.

    `points` has a row for each point: `curve`, `v` (V) and `i` (A). `conditions` has a row for each curve:
    `time`, `curve` and, if measured, `temp_module` (°C). `spec` gives the module count and the curtailment.
    The truth is each curve's best point. No noise is added: the curves bring their own.
    """
    if len(spec.fields) > 1:
        raise InputError("Measured curves are replayed on one field. Leave out the others.")
    curves = _falling_sides(points)
    table = read_table(conditions)
    numbers = _column(table, _CURVE, conditions, "curve")
    known = numbers.isin(curves)
    if not known.any():
        raise InputError(f"{conditions}: none of its curves has {_FEWEST_POINTS} points or more in {points}.")
    if not known.all():
        _log.warning("%s: left out %d rows without a usable curve in %s.", conditions, (~known).sum(), points)
    table, field = table[known], spec.fields[0]
    scale = np.array([[field.series], [field.series * field.parallel]])
    sides = [curves[number] * scale for number in numbers[known]]
    p_available = np.array([power[0] for _, power in sides])

    times, chance = epoch_seconds(table), Chance(seed)
    rating = ac_rating(spec, max(p_available.max(), 10))
    allowed = rating * commanded_limit(spec, times, chance)
    if spec.curtailment == "zero-export":
        allowed = np.minimum(allowed, household_load(spec, times, chance))
    asked = dc_power(allowed, rating)
    v_dc, p_dc = np.array([_point(side, power) for side, power in zip(sides, asked, strict=True)]).T
    held = p_dc < p_available
    readings = {"v_dc": v_dc, "i_dc": p_dc / v_dc}
    for header in _matching(table, _TEMPERATURE)[:1]:
        readings["temp_module"] = table[header].to_numpy()
    readings.update(curtailed=held & (allowed < rating), p_ac=ac_power(p_dc, rating), p_ac_rated=rating)
    truth = {"p_available": p_available, "headroom": p_available - p_dc, "curtailed": held}
    return Simulation(*(pd.DataFrame(columns, table.index, dtype=float) for columns in (readings, truth)))


def _falling_sides(path: PathLike) -> dict[float, Floats]:
    """By curve: rows of voltage and power, from the best point towards open circuit."""
    table = read_plain(path)
    wanted = {"curve": _CURVE, "v": _VOLTAGE, "i": _CURRENT}
    points = pd.DataFrame({name: _column(table, pattern, path, name) for name, pattern in wanted.items()})
    points = points[np.isfinite(points).all(axis=1) & (points.v > 0)].sort_values("v")
    sides = {}
    for number, curve in points.groupby("curve"):
        voltage, power = curve.v.to_numpy(), np.maximum(curve.v * curve.i, 0).to_numpy()
        if len(curve) >= _FEWEST_POINTS:
            best = power.argmax()
            sides[number] = np.array([voltage[best:], np.minimum.accumulate(power[best:])])
    return sides


def _point(side: Floats, asked: float) -> tuple[float, float]:
    """Voltage and power. Nothing is invented beyond the last measured point."""
    voltage, power = side[:, ::-1]
    given = float(np.clip(asked, power[0], power[-1]))
    return float(np.interp(given, power, voltage)), given


def _matching(table: pd.DataFrame, pattern: str) -> list[str]:
    def plain(header: object) -> str:
        return re.sub(r"[^a-z0-9]+", "_", str(header).lower()).strip("_")

    return [header for header in table if re.fullmatch(pattern, plain(header))]


def _column(table: pd.DataFrame, pattern: str, path: PathLike, name: str) -> pd.Series:
    headers = _matching(table, pattern)
    if len(headers) != 1:
        found = ", ".join(map(repr, table.columns))
        raise InputError(f"{path}: needs one column named {name!r}. Columns found: {found}.")
    cells = table[headers[0]]
    numbers = pd.to_numeric(cells, errors="coerce").astype(float)
    if len(words := cells[numbers.isna() & cells.fillna("").ne("")]):
        raise InputError(f"{path}: {words.iloc[0]!r} in {headers[0]!r} is not a number. Mend or remove it.")
    return numbers
