"""Go back to the coefficients that were installed before the present ones. Ten earlier revisions are kept."""

import argparse

from pvheadroom.cli.output import print_json

EXAMPLES = """
pvheadroom rollback gateway.toml
"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", metavar="CONFIG", help="the gateway's TOML file")
    parser.add_argument("--json", action="store_true", help="print the outcome as one JSON object")


def run(args: argparse.Namespace) -> int:
    from pvheadroom.gateway import load_config, rollback

    change = rollback(load_config(args.config))
    if args.json:
        print_json(change._asdict())
    else:
        left = "a damaged file" if change.before is None else f"revision {change.before}"
        print(f"Went back from {left} to revision {change.revision}.")
    return 0
