"""Replay a data file through the same estimators that run on a gateway.

Every model in COEFFS whose inputs the file has is run, in time order and without looking ahead.
"""

import argparse

from pvheadroom.stages import METHODS
from pvheadroom_host.cli.common import output_path, protect_input
from pvheadroom_host.cli.reading import add_table_options, load_table

EXAMPLES = """
pvheadroom estimate log.csv -c site.json -o result.csv
pvheadroom estimate logger.dat -c site.json -o result.csv --tz Etc/GMT+7 --column v_dc=Vdc --column i_dc=Idc
"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", metavar="DATA", help="readings over time")
    parser.add_argument("-c", "--coefficients", required=True, metavar="COEFFS", help="written by `fit`")
    parser.add_argument(
        "-o", "--output", type=output_path, required=True, metavar="OUT.csv", help="the estimates"
    )
    parser.add_argument(
        "--method", choices=METHODS, default="auto", help="irradiance estimator of the arrays"
    )
    add_table_options(parser)


def run(args: argparse.Namespace) -> int:
    from pvheadroom.coefficients import load_coefficients
    from pvheadroom_host.estimate import estimate
    from pvheadroom_host.tables import write_table

    protect_input(args, args.coefficients)
    coefficients = load_coefficients(args.coefficients)
    write_table(estimate(load_table(args, args.data), coefficients, args.method), args.output)
    return 0
