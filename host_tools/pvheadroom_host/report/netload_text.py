"""What `fit netload` found, in words and tables for the terminal and the page. Loads no matplotlib."""

from collections.abc import Mapping
from typing import Any

from pvheadroom.cli.output import format_table
from pvheadroom_host.fit.netload.methods import Setting

Table = tuple[list[str], list[list[object]]]


def _kwp(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}"


def _setting(candidate: Mapping[str, Any]) -> str:
    return str(Setting(candidate["method"], **candidate["parameters"]))


def finding(summary: Mapping[str, Any]) -> str:
    if not summary["fields"]:
        most = summary["kwp_high"]
        unseen = (
            "This log has too few clouds to rule it out."
            if most is None
            else f"Up to {_kwp(most)} kWp could go unseen."
        )
        return f"No PV found behind this meter (0 kWp): it does not follow the clouds. {unseen}"
    low, high = _kwp(summary["kwp_low"]), _kwp(summary["kwp_high"])
    limit = (
        f" Its inverters stop at about {_kwp(summary['limit_w'] / 1000)} kW." if summary["limit_w"] else ""
    )
    return f"{_kwp(summary['kwp'])} kWp of PV behind this meter (90% interval {low} to {high}).{limit}"


def basis(summary: Mapping[str, Any]) -> str:
    sky = "measured GHI" if summary["ghi_source"] == "measured" else "GHI from the plants"
    used = [_setting(candidate) for candidate in summary["candidates"] if candidate["used"]]
    how = f" Method {used[0]}" if used else ""
    how += f", averaged with {' and '.join(used[1:])}." if used[1:] else "." * bool(used)
    return f"From {summary['days']} days, with {sky}.{how}"


def fields_table(summary: Mapping[str, Any]) -> Table:
    rows: list[list[object]] = [
        [
            field["facing"],
            _kwp(field["kwp"]),
            f"{_kwp(field['kwp_low'])} to {_kwp(field['kwp_high'])}",
            f"{field['tilt']:.0f}°",
            f"{field['azimuth']:.0f}°",
            f"{field['within_degrees']}°",
        ]
        for field in summary["fields"]
    ]
    return ["facing", "kWp", "90% interval", "tilt", "azimuth", "within"], rows


def candidates_table(summary: Mapping[str, Any]) -> Table:
    rows: list[list[object]] = [
        [_setting(found), found["roughness_w"], "yes" if found["used"] else ""]
        for found in summary["candidates"]
    ]
    return ["method", "irregular load left (W)", "used"], rows


def summary_text(summary: Mapping[str, Any]) -> str:
    fields = [format_table(*fields_table(summary))] if summary["fields"] else []
    return "\n".join([finding(summary), *fields, basis(summary)])
