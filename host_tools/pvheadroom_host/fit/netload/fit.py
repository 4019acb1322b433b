"""The fit from end to end."""

import logging
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pvheadroom.coefficients import Coefficients, Model
from pvheadroom.errors import InputError
from pvheadroom.models.netload import Netload, parse_netload
from pvheadroom.models.planes import Plane, planes_power
from pvheadroom.models.sun import Place, clear_sky, parse_place, sun_position
from pvheadroom.section import Section
from pvheadroom_host.fit.mesh import mesh, weighted
from pvheadroom_host.fit.netload import choose, diagnose, roofs
from pvheadroom_host.fit.netload.choose import Options
from pvheadroom_host.fit.netload.habits import fit_habits
from pvheadroom_host.fit.netload.log import (
    Log,
    air_of,
    by_day,
    coarsened,
    ghi_of,
    known_rows,
    on_planes,
    read_log,
)
from pvheadroom_host.fit.netload.samples import Samples
from pvheadroom_host.fit.netload.week import solar_day
from pvheadroom_host.tables import data_span

logger = logging.getLogger(__name__)

_FEWEST_ROWS = 24
_FEWEST_HOURS = 4.0
_FINEST_STEP_S, _COARSEST_STEP_S = 10.0, 7200.0
_FEW_DAYS = 14
_LEAST_YIELD = 0.6  # of a level plane's; a plane that gives less only mimics diffuse light with false kWp
_FINE_ROWS = 60_000  # a log with more daylight rows at the fine step has enough without that step


@dataclass(frozen=True)
class NetloadFit:
    """`model` goes into the coefficient file and `summary` holds JSON values; the rest serves the report."""

    model: Model
    summary: dict[str, Any]
    netload: Netload
    fields: list[Plane]
    log: Log


def _daylight(rows: Samples) -> Samples:
    """The rows with the sun up, if there are enough."""
    day = rows.select(by_day(rows))
    if len(day) < _FEWEST_ROWS or len(day) * day.step_s < _FEWEST_HOURS * 3600:
        raise InputError(
            f"Only {len(day)} rows have GHI and a net power that is not held at 0 while the sun is up. The "
            f"fit needs both {_FEWEST_ROWS} such rows and {_FEWEST_HOURS:g} hours of them, and is good from "
            "two weeks. If the log is longer, check --lat, --lon and --tz."
        )
    return day


def _check(rows: Samples) -> list[str]:
    """Refuse a log that cannot be fitted; warn of one that is probably mislabelled."""
    warnings = []
    if (dark := diagnose.light_at_night(rows)) > 0.02:
        text = f"{dark:.0%} of the GHI falls while the sun is down. Check --lat, --lon and --tz."
        if dark > 0.25:
            raise InputError(text)
        warnings.append(text)
    brightest = float(np.quantile(ghi_of(_daylight(rows)), 0.99))
    if rows.step_s > _COARSEST_STEP_S:
        raise InputError(
            f"The rows are {rows.step_s / 3600:.3g} h apart. The fit needs at least one every 2 h."
        )
    if brightest < 20:
        raise InputError(
            f"GHI stays under {brightest:.2g} W/m² by day. Check the sensor, and that it is in W/m²."
        )
    if lag := diagnose.clock_lag(rows):
        warnings.append(
            f"The meter follows the clouds {abs(lag) / 60:.3g} min {'later' if lag > 0 else 'earlier'} than "
            "the GHI does. Their clocks or stamps probably differ, which spoils the fit; put them in step."
        )
    return warnings


def _plane_samples(day: Samples, place: Place, step_s: float | None) -> tuple[list[Plane], Samples]:
    """The planes that a fit may use, and the daylight rows on them."""
    fine = len(day) * day.step_s <= _FINE_ROWS * choose.FINE_STEP_S
    day = day.averaged(step_s or (choose.FINE_STEP_S if fine else choose.USUAL_STEP_S))
    planes = mesh(place.latitude)
    yields = on_planes(day.averaged(1800), place, planes).x.sum(axis=0)
    planes = [
        plane for plane, energy in zip(planes, yields, strict=True) if energy >= _LEAST_YIELD * yields[0]
    ]
    return planes, on_planes(day, place, planes)


def _sums(rows: Samples, netload: Netload) -> Samples:
    """The rows with the sum over planes under the real and a clear sky as `x`."""
    sun = sun_position(netload.place, rows.time)
    sums = [planes_power(netload.planes, sun, ghi, air_of(rows)) for ghi in (ghi_of(rows), clear_sky(sun))]
    return rows.with_columns(np.minimum(np.transpose(sums), netload.limit_w))


def _listed(ranked: list[choose.Candidate], used: int) -> list[dict[str, Any]]:
    return [
        {
            "method": setting.method,
            "parameters": setting.parameters(),
            "roughness_w": float(f"{roughness:.5g}"),
            "used": rank < used,
        }
        for rank, (setting, _, roughness) in enumerate(ranked)
    ]


def _fit_planes(
    rows: Samples, netload: Netload, options: Options
) -> tuple[Netload, list[Plane], dict[str, Any]]:
    place, day = netload.place, _daylight(rows)
    planes, samples = _plane_samples(day, place, options.working_step_s)
    free = not netload.held_within_w
    if not free and options.method == "auto":
        options = replace(options, method="d")  # only its bisquare loss ignores a battery's starts and stops
    ranked = choose.rank(samples, choose.settings(samples, options), place.longitude, level=free)
    used = choose.chosen(ranked, options)
    alpha, limit_w = np.mean([candidate.alpha for candidate in used], axis=0), math.inf
    if not alpha.any():
        return netload, [], {}
    if free and not options.sun_only:
        alpha, limit_w, samples = choose.with_limit(samples, used, place.longitude)
    fields, summary = roofs.find_roofs(day, place, planes, alpha, roofs.refit(samples, used, place.longitude))
    best = used[0].setting
    summary |= {
        "method": best.method,
        "parameters": best.parameters(),
        "candidates": _listed(ranked, len(used)),
    }
    return replace(netload, planes=tuple(weighted(planes, alpha)), limit_w=limit_w), fields, summary


def _no_pv(response: diagnose.Response) -> dict[str, Any]:
    most = (max(response.watts, 0.0) + 2 * response.error) / 850  # a kWp gives about 850 W at 1000 W/m²
    found = {"kwp": 0.0, "kwp_low": 0.0, "kwp_high": float(f"{most:.2g}") if math.isfinite(most) else None}
    return found | {"fields": [], "method": None, "parameters": {}, "candidates": []}


def _doubts(summary: dict[str, Any], netload: Netload) -> list[str]:
    doubts = []
    if netload.export_positive:
        doubts.append(
            "The sign of p_net is reversed: this meter counts export as positive. The model turns it round; "
            "fit again if you change the meter's wiring or sign."
        )
    if netload.held_within_w:
        doubts.append(
            f"A battery or an export limit holds the meter at 0 in {summary['held_share']:.0%} of the "
            "daylight rows, which were left out. p_pv is what the sun allows, and p_load includes what is "
            "stored or curtailed."
        )
    if summary["fields"] and summary["kwp_high"] > 1.5 * summary["kwp"]:
        doubts.append("Fits to different days disagree widely, so p_pv may be far off. Give a longer log.")
    if summary["days"] < _FEW_DAYS:
        doubts.append(
            f"The log has only {summary['days']} days with daylight. Fit again after {_FEW_DAYS} or more."
        )
    return doubts


def fit_netload(
    table: pd.DataFrame,
    latitude: float,
    longitude: float,
    altitude: float = 0.0,
    options: Options | None = None,
    *,
    coefficients: Coefficients | None = None,
    name: str = "netload",
) -> NetloadFit:
    """Find the PV behind a net meter from `p_net` (W, import positive), `ghi` and, if there, `temp_air`.

    Without a `ghi` column, GHI comes from the Ω model in `coefficients`. Among several meters, `name` picks
    `p_net_NAME`. Sossan, Nespoli, Medici and Paolone (2018).
    """
    options = options or Options()
    place = parse_place(Section(Place(*map(float, (latitude, longitude, altitude)))._asdict(), "The place"))
    step_s = options.working_step_s or math.inf
    log = coarsened(read_log(table, name, coefficients), min(step_s, _FINEST_STEP_S))
    rows = known_rows(log, place, min(step_s, choose.USUAL_STEP_S))
    warnings = _check(rows)
    held_within_w = diagnose.held_band(rows)
    response = diagnose.cloud_response(rows, place, held_within_w)
    export_positive = diagnose.counts_export(rows, response)
    if export_positive:
        rows, response = replace(rows, p_net=-rows.p_net), response._replace(watts=-response.watts)
    netload = Netload(place, (), export_positive=export_positive, held_within_w=held_within_w)

    day, free = by_day(rows), diagnose.free_rows(rows, held_within_w)
    held_share = float(np.mean(np.abs(rows.p_net[day]) < held_within_w))
    fields: list[Plane] = []
    found: dict[str, Any] = {}
    if response.strength > diagnose.SIGNIFICANT or diagnose.exports_in_sunshine(rows):
        netload, fields, found = _fit_planes(free, netload, options)
    if not fields and held_share > 0.5:
        raise InputError(
            f"The meter stays at 0 in {held_share:.0%} of the daylight rows, and the rest show no PV: a "
            "battery or an export limit hides it. Give a longer log, or take the battery out with "
            '--column p_net="METER - CHARGING".'
        )
    if fields and not options.sun_only:
        sums = _sums(free.averaged(choose.USUAL_STEP_S), netload)
        netload = replace(netload, habits=fit_habits(sums, longitude))

    summary: dict[str, Any] = (found or _no_pv(response)) | {
        "ghi_source": log.ghi_source,
        "days": int(np.unique(solar_day(rows.time[day], longitude)).size),
        "export_positive": export_positive,
        "held_share": round(held_share, 3),
        "limit_w": netload.parameters()["limit_w"],
    }
    summary["warnings"] = warnings + _doubts(summary, netload)
    for warning in summary["warnings"]:
        logger.warning("%s", warning)
    kept = ("method", "parameters", "kwp", "kwp_low", "kwp_high", "ghi_source")
    origin = {"data": data_span(table), **{key: summary[key] for key in kept}}
    return NetloadFit(Model("netload", netload.parameters(), origin), summary, netload, fields, log)


def holdout_error(table: pd.DataFrame, coefficients: Coefficients, name: str) -> float | None:
    """How irregular, in W, the load is that this model's sum over planes leaves; None if unknown.

    The meter's correction is left out: it would make any α look smooth.
    """
    netload = parse_netload(Section(coefficients.models[name].parameters, f"model {name!r}"))
    try:
        log = coarsened(read_log(table, name, coefficients), _FINEST_STEP_S)
        rows = known_rows(log, netload.place, choose.USUAL_STEP_S)
        held_within_w = diagnose.held_band(_daylight(rows))
        day = _daylight(diagnose.free_rows(rows, held_within_w)).averaged(choose.USUAL_STEP_S)
    except InputError:
        return None
    p_pv = _sums(day, netload).x[:, :1] * (-1 if netload.export_positive else 1)
    return float(
        choose.load_roughness(day.with_columns(p_pv), netload.place.longitude, level=not held_within_w)[0]
    )
