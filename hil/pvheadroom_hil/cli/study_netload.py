"""Compare the four net-load methods as their paper does, on a simulated street or on your own data.

Three folds of shuffled days; steps from 10 s to 15 min; each method's parameters; with and without a
self-consumption battery; and PV shrunk to a quarter.
"""

import argparse
from typing import TYPE_CHECKING

from pvheadroom.cli.output import format_table, print_json
from pvheadroom.errors import InputError
from pvheadroom_host.cli.common import add_place_options, add_result_options, bounded
from pvheadroom_host.cli.reading import add_table_options, load_table

if TYPE_CHECKING:
    from pvheadroom_hil.netload_study import Street

EXAMPLES = """
pvheadroom study netload --report study.html
pvheadroom study netload meter.csv --truth pv.csv --lat 47.5 --lon 7.52 --capacity 35300 --json
"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "data", nargs="?", metavar="DATA", help="p_net, ghi and the true p_pv (default: simulated)"
    )
    parser.add_argument("--truth", metavar="FILE", help="p_pv at the stamps of DATA, if DATA lacks it")
    add_place_options(parser, required=False)
    parser.add_argument(
        "--capacity", type=bounded(1, 1e11), metavar="W", help="installed (default: the peak of p_pv)"
    )
    parser.add_argument("--days", type=bounded(3, 366, int), metavar="N", help="to simulate (default 30)")
    parser.add_argument("--step", type=bounded(10, 1800), metavar="S", help="of the simulation (default 10)")
    parser.add_argument(
        "--seed", type=bounded(0, 2**31, int), default=0, metavar="N", help="weather and shuffling"
    )
    add_result_options(parser)
    add_table_options(parser)


def _street(args: argparse.Namespace) -> "Street":
    from pvheadroom.models.sun import Place
    from pvheadroom_hil.netload_study import Street, simulated_street
    from pvheadroom_host.cli.common import protect_input
    from pvheadroom_host.tables import ReadOptions, read_table
    from pvheadroom_host.tables.frame import missing_columns

    foreign = ("days", "step") if args.data else ("truth", "lat", "lon", "capacity")
    if given := [f"--{flag}" for flag in foreign if getattr(args, flag) is not None]:
        raise InputError(f"{', '.join(given)} can be used only {'without' if args.data else 'with'} DATA.")
    if not args.data:
        return simulated_street(args.days or 30, args.step or 10, args.seed)
    if args.lat is None or args.lon is None:
        raise InputError("With DATA, give its place: --lat and --lon.")
    table = truth = load_table(args, args.data)
    if args.truth:
        protect_input(args, args.truth)
        truth = read_table(args.truth, ReadOptions(tz=args.tz, stamps=args.stamps))
    if "p_pv" not in truth:
        raise missing_columns(truth, "p_pv, the true PV power (here or in --truth)")
    table["p_pv"] = truth["p_pv"]
    if not table["p_pv"].max() > 0:
        raise InputError(f"{args.truth or args.data}: p_pv is never above 0 at the stamps of {args.data}.")
    return Street(
        table, Place(args.lat, args.lon, args.alt or 0.0), args.capacity or float(table["p_pv"].max())
    )


def run(args: argparse.Namespace) -> int:
    from pvheadroom_hil.netload_study import study_netload
    from pvheadroom_hil.netload_study.tables import introduction, summary_tables

    result = study_netload(_street(args), args.seed)
    if args.report:
        from pvheadroom_hil.netload_study.report import write_report

        write_report(result, args.report)
    if args.json:
        print_json(result)
    else:
        tables = (f"{title}\n{format_table(*table)}" for title, table in summary_tables(result).items())
        print(introduction(result), *tables, sep="\n\n")
    return 0
