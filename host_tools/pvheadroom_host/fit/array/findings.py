"""What a log could and could not determine, in figures and in words."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pvheadroom.models.array_model import CALIBRATION, ArrayModel
from pvheadroom.models.estimator import FLAGS
from pvheadroom_host.estimate import limits_of_the_step
from pvheadroom_host.fit.array.replay import Replay
from pvheadroom_host.tables import typical_step

PARAMETER_HEADER = ("parameter", "value", "unit", "by this log")
_FEW_EDGES = 6
_DETERMINED = 0.6  # of the standard deviation before the log


class Shown(NamedTuple):
    label: str
    unit: str
    scale: float


SHOWN = {
    "voltage": Shown("open-circuit voltage", "% above the datasheet", 100),
    "ideality": Shown("diode ideality", "% above the datasheet", 100),
    "resistance": Shown("added series resistance", "% of Voc/Isc", 100),
    "voltage_temp": Shown("added voltage coefficient", "%/K", 1),
    "cell_offset": Shown("cells above the module's back", "K at one sun", 1),
    "sensor_lag": Shown("lag of the temperature sensor", "s", 1),
    "tracking": Shown("tracker's voltage", "% above the best", 100),
    "tracking_dim": Shown("tracker's voltage in dim light", "% more for each factor e", 100),
    "heating": Shown("heating by the sun", "K at one sun", 1),
    "idle_heating": Shown("heating by undrawn power", "K at one sun", 1),
}
_FAULTS = {
    "temp_sensor_fault": "The temperature sensor was missing, stuck or at odds with the voltage",
    "shade": "The voltage was far below the maximum power point, as in partial shade,",
    "snow": "The modules seemed covered by snow",
    "string_lost": "A string seemed lost",
    "implausible": "The readings were impossible for this array",
}


def parameter_table(model: ArrayModel, sensed: bool) -> dict[str, dict[str, Any]]:
    """Each calibrated value in its shown unit, and whether the log narrowed it down.

    With no temperature sensor the values stand in for the unknown temperature, so none counts as determined.
    """
    before = ArrayModel.from_datasheet(model.array).deviations
    return {
        name: {
            "value": value * SHOWN[name].scale,
            "deviation": float(deviation * SHOWN[name].scale),
            "unit": SHOWN[name].unit,
            "determined": sensed and bool(deviation < _DETERMINED * prior),
        }
        for name, value, deviation, prior in zip(
            CALIBRATION, model.calibration, model.deviations, before, strict=True
        )
    }


def edge_error_pct(run: Replay) -> float | None:
    """The median jump of the inferred irradiance where the inverter changed its operating point."""
    return (
        round(100 * float(np.median(np.abs(run.trace.edge_error[run.edges]))), 2) if run.edges.any() else None
    )


def evidence(run: Replay) -> dict[str, Any]:
    lit = run["effective_irradiance"] > 0
    cells, irradiance = run["temp_cell"][run.bright], run["effective_irradiance"][run.bright]
    width = (run["p_available_high"] - run["p_available_low"])[run.curtailed]
    return {
        "tracking_rows": int(run.tracking.sum()),
        "curtailed_rows": int(run.curtailed.sum()),
        "edges": int(run.edges.sum()),
        "step_s": typical_step(run["time"]),
        "temperature_sensor": bool(run.flagged("temp_inferred")[run.bright].mean() < 0.5),
        "irradiance_range": [round(float(x)) for x in np.quantile(irradiance, [0.01, 0.99])],
        "temp_cell_range": [round(float(x), 1) for x in np.quantile(cells, [0.01, 0.99])],
        "interval_width_pct": round(100 * float(width.sum() / run["p_available"][run.curtailed].sum()), 1)
        if width.size
        else None,
        "flagged_rows": {word: count for word in FLAGS if (count := int((run.flagged(word) & lit).sum()))},
    }


def limits_of_the_log(seen: dict[str, Any]) -> list[str]:
    """What the log leaves open, and how to close it."""
    notes = []
    if seen["edges"] == 0:
        notes.append(
            "The log has no step into or out of curtailment, so the curve above the maximum power point "
            "rests on the tracking voltage alone. Deep curtailment has a wide interval until the gateway has "
            "seen a few."
        )
    elif seen["edges"] < _FEW_EDGES:
        notes.append(
            f"The log has only {seen['edges']} steps into or out of curtailment. The "
            "gateway goes on learning."
        )
    if not seen["temperature_sensor"]:
        notes.append(
            "Without a module temperature, a low voltage cannot be told from warm cells. Temperature is "
            "inferred, and the interval widens during long curtailments. A sensor on one module's back "
            "narrows it."
        )
    notes += limits_of_the_step(seen["step_s"])
    coldest, warmest = seen["temp_cell_range"]
    if seen["temperature_sensor"] and warmest - coldest < 15:
        notes.append(
            f"The cells were only between {coldest:.0f} and {warmest:.0f} °C, which "
            "says little of other seasons."
        )
    if seen["irradiance_range"][1] < 500:
        notes.append(
            f"The light reached only {seen['irradiance_range'][1]} W/m². Fit again after a sunny day."
        )
    return notes


def faults(run: Replay) -> list[str]:
    producing = run["i_dc"] > 0.02 * run.learnt.array.i_l_ref * run.learnt.array.parallel
    shares = {word: float(run.flagged(word)[producing].mean()) for word in _FAULTS} if producing.any() else {}
    return [
        f"{_FAULTS[word]} in {share:.0%} of the daylight rows."
        for word, share in shares.items()
        if share > 0.03
    ]


def describe(summary: Mapping[str, Any]) -> list[str]:
    """The outcome of a fit, in a few sentences."""
    lines = [
        f"{summary['parallel']} × {summary['series']} {summary['module']}: {summary['p_stc']:.0f} W at "
        "1000 W/m² and 25 °C."
    ]
    if "edges" not in summary:
        return [
            *lines,
            "From the datasheet alone. The estimator calibrates itself as curtailments come and go.",
        ]
    lines.append(
        f"Calibrated on {summary['tracking_rows']} tracking rows, {summary['curtailed_rows']} curtailed rows "
        f"and {summary['edges']} steps along the curve."
    )
    if None not in (summary["edge_error_pct"], summary["edge_error_datasheet_pct"]):
        lines.append(
            f"At those steps the inferred irradiance jumps by {summary['edge_error_pct']:.1f}% (median, "
            f"clouds included); before calibration, by {summary['edge_error_datasheet_pct']:.1f}%."
        )
    if summary["interval_width_pct"] is not None:
        lines.append(
            f"While curtailed, the 90% interval is {summary['interval_width_pct']:.1f}% of the available "
            "power wide."
        )
    return lines


def parameter_rows(summary: Mapping[str, Any]) -> list[tuple[str, ...]]:
    """The rows under PARAMETER_HEADER, without those that this array's sensors make irrelevant."""
    unused = ("heating", "idle_heating") if summary["temperature_sensor"] else ("sensor_lag",)
    return [
        (
            SHOWN[name].label,
            f"{row['value']:.3g} ± {row['deviation']:.2g}",
            row["unit"],
            "determined" if row["determined"] else "not determined",
        )
        for name, row in summary["parameters"].items()
        if name not in unused
    ]
