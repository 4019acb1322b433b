"""The flags of every command that reads a data file."""

import argparse
from typing import TYPE_CHECKING

from pvheadroom.errors import InputError
from pvheadroom_host.cli.common import protect_input

if TYPE_CHECKING:
    import pandas as pd

    from pvheadroom.files import PathLike
    from pvheadroom_host.tables import ReadOptions

_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}


def _column(text: str) -> tuple[str, str]:
    name, equals, header = text.partition("=")
    if not (name.strip() and equals and header.strip()):
        raise argparse.ArgumentTypeError(f'{text!r} is not of the form v_dc="HEADER"')
    return name.strip(), header.strip()


def _unit(text: str) -> tuple[str, str]:
    name, _, unit = text.rpartition("=")
    if not (name.strip() and unit.strip()):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form p_ac=kW")
    return name.strip(), unit.strip()


def add_table_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading the data (try them with `pvheadroom inspect`)").add_argument
    add(
        "--column",
        type=_column,
        action="append",
        default=[],
        metavar="NAME=HEADER",
        help='which header is our column NAME; also "A + B - C"',
    )
    add(
        "--unit",
        type=_unit,
        action="append",
        default=[],
        metavar="NAME=UNIT",
        help="the unit of a column that states none, such as p_ac=kWh",
    )
    add("--tz", metavar="ZONE", help="zone of times that carry none: Europe/Zurich, UTC+1, UTC")
    add(
        "--stamps",
        choices=("start", "centre", "center", "end"),
        metavar="start|centre|end",
        help="where in its interval a row is stamped; results are stamped at the centre",
    )
    add("--dates", choices=("dmy", "mdy", "ymd"), help="the order in dates such as 01/02/03")
    add("--decimal", choices=_MARKS, metavar="point|comma", help="the decimal mark in numbers such as 1,234")
    add(
        "--energy",
        choices=("counter", "interval"),
        help="whether energy adds up from row to row (default: detected)",
    )
    add(
        "--missing",
        action="append",
        default=[],
        metavar="TEXT",
        help="a further word or number that means unknown",
    )
    add("--encoding", metavar="NAME", help="such as cp1250 (default: detected)")
    add("--sheet", metavar="NAME", help="which sheet of a workbook")


def read_options(args: argparse.Namespace) -> "ReadOptions":
    from pvheadroom_host.tables import ReadOptions

    columns = dict(args.column)
    if len(columns) < len(args.column):
        raise InputError('--column names one column twice. To add two headers, write NAME="A + B".')
    return ReadOptions(
        columns=columns,
        units=dict(args.unit),
        tz=args.tz,
        stamps=args.stamps,
        dates=args.dates,
        decimal=_MARKS.get(args.decimal),
        energy=args.energy,
        missing=tuple(args.missing),
        encoding=args.encoding,
        sheet=args.sheet,
    )


def load_table(args: argparse.Namespace, path: "PathLike", *, estimates: bool = False) -> "pd.DataFrame":
    from pvheadroom_host.tables import read_table

    protect_input(args, path)
    return read_table(path, read_options(args), estimates=estimates)
