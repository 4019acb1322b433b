"""Show what was understood of a data file: columns, units, span, step and gaps, and which fits it can feed.

Every command reads files in this way and takes the same flags, so try them here first.
"""

import argparse
import logging
from typing import Any

from pvheadroom.cli.output import format_table, print_json, printable
from pvheadroom_host.cli.reading import add_table_options, read_options

EXAMPLES = """
pvheadroom inspect log.csv
pvheadroom inspect portal.xlsx --tz Europe/Berlin --stamps end
pvheadroom inspect history.csv --column p_ac=sensor.inverter_yield --unit p_ac=kWh
"""

log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", metavar="DATA", help="CSV, TSV, Parquet or xlsx; it may be compressed")
    parser.add_argument("--json", action="store_true", help="print the result as one JSON object")
    add_table_options(parser)


def _duration(seconds: float) -> str:
    units = ((86_400, "d"), (3600, "h"), (60, "min"))
    size, unit = next((pair for pair in units if seconds >= pair[0]), (1, "s"))
    return f"{seconds / size:.4g} {unit}"


def _overview(found: dict[str, Any]) -> list[str]:
    gaps = found["gaps"]
    step = f", every {_duration(found['step_s'])}" if found["step_s"] else ""
    lines = [
        f"{found['path']}: {found['format']}",
        f"time   {' + '.join(map(repr, found['time_columns']))}, zone {found['zone'] or 'unknown'}",
        f"span   {found['from']} to {found['to']}, {found['rows']:,} rows{step}",
        f"gaps   {gaps['count']:,}, {_duration(gaps['total_s'])} in all; the longest is "
        f"{_duration(gaps['longest_s'])} from {gaps['longest_from']}"
        if gaps["count"]
        else "gaps   none",
        *(f"note   {note}" for note in found["notes"]),
    ]
    return [printable(line) for line in lines]


def _columns(found: dict[str, Any]) -> list[str]:
    def figures(column: dict[str, Any]) -> list[object]:
        return [column["unit"] or "", f"{column['known_pct']:.0f}%", column["min"], column["max"]]

    def hint(column: dict[str, Any]) -> str:
        counter = "a counter" if column["unit"] else "rises like a counter; needs --unit"
        return "; ".join(
            [" or ".join(column["could_be"])] * bool(column["could_be"]) + [counter] * column["counter"]
        )

    lines = []
    if ours := [[name, *figures(column), column["from"]] for name, column in found["columns"].items()]:
        lines += ["", format_table(["column", "unit", "known", "min", "max", "read from"], ours)]
    if others := [[column["header"], *figures(column), hint(column)] for column in found["other_columns"]]:
        lines += ["", 'Not used; map one with --column NAME="HEADER":']
        lines += [format_table(["header", "unit", "known", "min", "max", "could be"], others)]
    if found["text_columns"]:
        lines += ["", printable("Text, not used: " + ", ".join(found["text_columns"]))]
    return lines


def _verdict(feed: dict[str, Any]) -> str:
    if not feed["possible"]:
        return "no: it needs " + " and ".join(feed["lacks"])
    uses = ", with " + " and ".join(feed["also_uses"]) if feed["also_uses"] else ""
    return "yes" + (f", after {feed['after']}" if "after" in feed else "") + uses


def run(args: argparse.Namespace) -> int:
    from pvheadroom_host.inspection import inspect_file

    found = inspect_file(args.data, read_options(args))
    if args.json:
        print_json(found)
    else:
        feeds = format_table(
            ["command", "can use this file"],
            [[name, _verdict(feed)] for name, feed in found["feeds"].items()],
        )
        print("\n".join([*_overview(found), *_columns(found), "", feeds]), flush=True)
    for warning in found["warnings"]:
        log.warning("%s", warning)
    return 0
