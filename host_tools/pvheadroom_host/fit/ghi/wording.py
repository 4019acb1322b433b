"""A fit's summary in words, for the terminal and the report alike."""

from collections.abc import Mapping
from typing import Any

from pvheadroom.cli.output import printable

FIELD_HEADER = ("plant", "kWp", "tilt", "azimuth", "facing")
_NOTABLE_SHADE_PERCENT = 2.0


def field_rows(summary: Mapping[str, Any]) -> list[tuple[str, ...]]:
    return [
        (
            plant["column"],
            f"{field['kwp']:.3g}" if field["kwp"] < 100 else f"{field['kwp']:.0f}",
            f"{field['tilt']:.0f}°",
            "-" if field["facing"] == "level" else f"{round(field['azimuth']) % 360}°",
            field["facing"],
        )
        for plant in summary["plants"]
        for field in plant["fields"]
    ]


def findings(summary: Mapping[str, Any]) -> list[str]:
    lines = []
    for plant in summary["plants"]:
        notes = []
        if plant["shade_loss_percent"] >= _NOTABLE_SHADE_PERCENT:
            notes.append(f"loses {plant['shade_loss_percent']:.0f}% of its clear-sky energy to shade")
        if plant["ac_limit_w"] is not None:
            notes.append(f"clips at {plant['ac_limit_w']:.0f} W")
        if plant["seasons"] > 1:
            notes.append(f"is weighted for {plant['seasons']} seasons")
        if notes:
            lines.append(f"{printable(plant['column'])} {' and '.join(notes)}.")
    days = summary["days"]
    lines.append(f"Found {summary['clear_hours']:.0f} hours of clear sky in {days} day{'s' * (days > 1)}.")
    if summary["pyranometer_hours"]:
        lines.append(
            f"Learnt from {summary['pyranometer_hours']:.0f} hours of measured GHI, and matches them with "
            f"an RMSE of {summary['pyranometer_rmse']:.0f} W/m²."
        )
    return lines
