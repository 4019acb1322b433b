"""Write the log of a simulated plant, and the truth to judge estimates by."""

import argparse
import logging

from pvheadroom.columns import READINGS, split_column
from pvheadroom.errors import InputError, did_you_mean
from pvheadroom_hil.cli.plant_options import add_plant_options, plant_spec
from pvheadroom_host.cli.common import bounded, output_path

EXAMPLES = """
pvheadroom simulate --days 14 --step 60 -o plant.csv --truth truth.csv
pvheadroom simulate --days 730 --step 900 --average --curtailment none --columns p_ac -o history.csv
pvheadroom simulate --field east:30:90 --field west:30:270 --curtailment zero-export -o home.csv
"""
_LOGGED = ("v_dc", "i_dc", "temp_module", "curtailed", "p_ac", "p_net", "temp_air")
_MOST_ROWS = 40_000_000
_log = logging.getLogger(__name__)


def _quantities(text: str) -> tuple[str, ...]:
    names = tuple(READINGS) if text == "all" else tuple(name.strip() for name in text.split(","))
    for name in names:
        if name not in READINGS:
            hint = did_you_mean(name, READINGS) or f" Choose from {', '.join(READINGS)}."
            raise argparse.ArgumentTypeError(f"{name!r} is not a reading.{hint}")
    return names


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("writing a log").add_argument
    add(
        "-o", "--output", type=output_path, required=True, metavar="LOG.csv", help="what the instruments read"
    )
    add("--truth", type=output_path, metavar="TRUTH.csv", help="what really happened")
    add("--days", type=bounded(1e-4, 15000), default=14.0, metavar="N", help="default 14")
    add("--step", type=bounded(1, 86400, int), default=60, metavar="S", help="seconds a row (default 60)")
    add("--average", action="store_true", help="rows are means over the step, not instants")
    add(
        "--columns",
        type=_quantities,
        default=_LOGGED,
        metavar="A,B",
        help=f"`all`, or some of {', '.join(READINGS)} (default {', '.join(_LOGGED)})",
    )
    add_plant_options(parser)


def run(args: argparse.Namespace) -> int:
    from pvheadroom_hil.plant import DEFAULT_START, simulate
    from pvheadroom_host.tables import write_table

    if args.truth and args.truth.resolve() == args.output.resolve():
        raise InputError("-o and --truth name the same file. Give each its own.")
    if args.days * 86400 / args.step > _MOST_ROWS:
        raise InputError(f"That is over {_MOST_ROWS:,} rows. Take fewer --days or a longer --step.")
    readings, truth = simulate(
        plant_spec(args),
        args.start or DEFAULT_START,
        args.days * 86400,
        args.step,
        args.seed,
        averaged=args.average,
    )
    logged = [column for column in readings if (split_column(column) or ("",))[0] in args.columns]
    write_table(readings[logged].round(3), args.output)
    if args.truth:
        write_table(truth.round(3), args.truth)
    _log.info("Wrote %s simulated rows to %s.", f"{len(readings):,}", args.output)
    return 0
