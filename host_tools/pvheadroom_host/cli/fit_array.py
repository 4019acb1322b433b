"""Model an array from its datasheet, and calibrate it on its own log.

DATA needs v_dc and i_dc; temp_module and curtailed help. No irradiance sensor is needed. Without DATA the
model starts from the datasheet, and the gateway calibrates it as curtailments come and go.
"""

import argparse
from collections.abc import Mapping
from typing import Any

from pvheadroom_host.cli.common import add_fit_options, bounded, existing_coefficients, finish_fit
from pvheadroom_host.cli.reading import add_table_options, load_table

EXAMPLES = """
pvheadroom fit array --module "Sharp NU-U235F2" --series 12 -o site.json
pvheadroom fit array log.csv --module panel.toml --series 10 --parallel 2 --name east -o site.json
pvheadroom fit array log.csv --module panel.toml --series 12 --ac-rating 2500 -o site.json --report fit.html
"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", nargs="?", metavar="DATA", help="the array's log")
    parser.add_argument(
        "--module", required=True, metavar="CEC_NAME|DATASHEET.toml", help="the type of module"
    )
    parser.add_argument(
        "--series", type=bounded(1, 1000, int), default=1, metavar="N", help="modules in a string (default 1)"
    )
    parser.add_argument(
        "--parallel", type=bounded(1, 1e6, int), default=1, metavar="N", help="strings (default 1)"
    )
    parser.add_argument(
        "--ac-rating", type=bounded(50, 1e10), metavar="W", help="of the whole inverter, if it does not say"
    )
    parser.add_argument("--inverter", metavar="NAME", help="its inverter, where a log has several")
    parser.add_argument(
        "--gamma", type=bounded(1e-3, 1e6), metavar="GAIN", help="of the immersion estimator (default 200)"
    )
    add_fit_options(parser, "array")
    add_table_options(parser)


def run(args: argparse.Namespace) -> int:
    from pvheadroom_host.fit.array import fit_array
    from pvheadroom_host.fit.datasheet import load_module

    existing_coefficients(args)
    module = load_module(args.module)
    fit = fit_array(
        None if args.data is None else load_table(args, args.data),
        module,
        args.series,
        args.parallel,
        args.name,
        ac_rating_w=args.ac_rating,
        inverter=args.inverter,
        gamma=args.gamma,
    )
    if args.report:
        from pvheadroom_host.report.array import write_report

        write_report(fit, args.name, args.report)
    return finish_fit(args, fit.model, fit.summary, _text(fit.summary))


def _text(summary: Mapping[str, Any]) -> str:
    from pvheadroom.cli.output import format_table, printable
    from pvheadroom_host.fit.array.findings import PARAMETER_HEADER, describe, parameter_rows

    lines = [printable(line) for line in describe(summary)]
    if "parameters" in summary:
        lines += ["", format_table(PARAMETER_HEADER, parameter_rows(summary)), "", *summary["limits"]]
    return "\n".join(lines)
