"""The flags of every command that reads a data file."""

import argparse
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

    from pvheadroom.files import PathLike
    from pvheadroom_host.tables import ReadOptions


def add_table_options(parser: argparse.ArgumentParser) -> None:
    """Takes the flags --column, --unit, --tz, --stamps, --dates, --decimal, --encoding and --sheet."""
    group = parser.add_argument_group("reading the data")
    group.add_argument(
        "--tz", metavar="ZONE", help="zone of times that carry none, such as Europe/Zurich or UTC"
    )


def read_options(args: argparse.Namespace) -> "ReadOptions":
    from pvheadroom_host.tables import ReadOptions

    return ReadOptions(tz=args.tz)


def load_table(args: argparse.Namespace, path: "PathLike", *, estimates: bool = False) -> "pd.DataFrame":
    from pvheadroom_host.tables import read_table

    return read_table(path, read_options(args), estimates=estimates)
