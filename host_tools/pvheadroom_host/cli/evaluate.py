"""Compare a result with the truth: nRMSE, nMAE, mean and largest error, and how often the interval holds.

Every column that the files share is compared. Percentages refer to the mean truth, or to --scale.
The options for reading the data apply to TRUTH; --tz applies to every file.
"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from pvheadroom.cli.output import format_table, print_json
from pvheadroom.errors import InputError
from pvheadroom_host.cli.common import add_result_options, bounded, protect_input
from pvheadroom_host.cli.reading import add_table_options, load_table

if TYPE_CHECKING:
    import pandas as pd

EXAMPLES = """
pvheadroom evaluate result.csv truth.csv --where curtailed --report errors.html
pvheadroom evaluate result.csv truth.csv --compare p_pv --where day --scale 35300 --json
pvheadroom evaluate result.csv station.csv --compare ghi=Pyranometer --satellite cams.csv
"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT", help="written by `estimate`, `export` or `clearsky`")
    parser.add_argument("truth", metavar="TRUTH", help="what was measured")
    parser.add_argument(
        "--compare",
        action="append",
        default=[],
        metavar="COLUMN[=TRUTH_COLUMN]",
        help="only this column; may be repeated",
    )
    parser.add_argument(
        "--where",
        action="append",
        default=[],
        metavar="CONDITION",
        help="only rows where a column is not 0 (day) or meets a test ('ghi>50'); may be repeated",
    )
    parser.add_argument(
        "--scale", type=bounded(1e-9, 1e15), metavar="VALUE", help="100%%, such as the capacity in W"
    )
    parser.add_argument(
        "--satellite", metavar="FILE|COLUMN", help="a rival GHI series: a file, or a column of TRUTH"
    )
    parser.add_argument(
        "--align",
        choices=("auto", "exact", "mean", "interpolate"),
        default="auto",
        help="how to match stamps that differ (default auto)",
    )
    add_result_options(parser)
    add_table_options(parser)


def _satellite(args: argparse.Namespace, truth: "pd.DataFrame") -> "pd.Series":
    from pvheadroom.columns import sources_of
    from pvheadroom_host.tables import ReadOptions, read_table

    if args.satellite in truth:
        return truth[args.satellite]
    if not Path(args.satellite).exists():
        raise InputError(
            f"--satellite {args.satellite}: neither a file nor a column of {args.truth} "
            f"({', '.join(map(str, truth.columns))})."
        )
    table = read_table(args.satellite, ReadOptions(tz=args.tz))
    names = ["ghi"] if "ghi" in table else list(sources_of("ghi", table).values()) or list(table.columns)
    if len(names) != 1:
        raise InputError(
            f"{args.satellite}: cannot tell the GHI among {', '.join(map(str, table.columns))}. Call it ghi."
        )
    return table[names[0]]


def run(args: argparse.Namespace) -> int:
    from pvheadroom_host.evaluate import evaluate
    from pvheadroom_host.report.evaluate_tables import alignment_note, summary_tables
    from pvheadroom_host.tables import ReadOptions, read_table

    for path in filter(None, (args.result, args.satellite)):
        protect_input(args, path)
    result = read_table(args.result, ReadOptions(tz=args.tz), estimates=True)
    truth = load_table(args, args.truth)
    pairs = (text.partition("=") for text in args.compare)
    evaluation = evaluate(
        result,
        truth,
        {ours: theirs or ours for ours, _, theirs in pairs},
        where=args.where,
        scale=args.scale,
        satellite=_satellite(args, truth) if args.satellite else None,
        align=args.align,
    )
    if args.report:
        from pvheadroom_host.report.evaluate import write_report

        write_report(evaluation, args.report)
    if args.json:
        print_json(evaluation.summary)
    else:
        tables = [f"{title}\n{format_table(*table)}" for title, table in summary_tables(evaluation).items()]
        print(*tables, alignment_note(evaluation), sep="\n\n")
    return 0
