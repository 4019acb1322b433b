"""Write the stored readings and estimates as CSV, which `fit` and `estimate` read.

The gateway may go on running; the rows it holds in memory are included.
"""

import argparse
import logging
import sys
from datetime import datetime

EXAMPLES = """
pvheadroom export gateway.toml -o log.csv
pvheadroom export gateway.toml -o june.csv --from 2026-06-01 --to 2026-07-01 --step 60
"""
log = logging.getLogger(__name__)


def _moment(text: str) -> datetime:
    try:
        return datetime.fromisoformat(text.replace("Z", "+00:00"))
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a time such as 2026-06-01 or 2026-06-01T12:00Z"
        ) from None


def _step(text: str) -> int:
    if not text.isdecimal() or not 1 <= int(text) <= 86400:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of seconds from 1 to 86400")
    return int(text)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", metavar="CONFIG", help="the gateway's TOML file")
    parser.add_argument("-o", "--output", metavar="OUT.csv", help="the file to write (default: stdout)")
    parser.add_argument(
        "--from", dest="start", type=_moment, metavar="TIME", help="UTC unless it has an offset"
    )
    parser.add_argument("--to", dest="end", type=_moment, metavar="TIME", help="the first time to leave out")
    parser.add_argument("--step", type=_step, default=0, metavar="S", help="keep one row in each S seconds")
    parser.add_argument("--store", metavar="FILE", help="read another store, such as one that was set aside")


def run(args: argparse.Namespace) -> int:
    from pvheadroom.gateway import export_csv, load_config

    output = sys.stdout if args.output in (None, "-") else args.output
    config = load_config(args.config)
    rows = export_csv(config, output, start=args.start, end=args.end, step_s=args.step, store=args.store)
    if not rows:
        log.warning("The store holds no rows%s.", " of that time" if args.start or args.end else " yet")
    elif output is not sys.stdout:
        log.info("Wrote %s rows to %s.", f"{rows:,}", output)
    return 0
