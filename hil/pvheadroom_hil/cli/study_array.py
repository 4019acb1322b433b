"""Compare the estimators of available power on a simulated plant.

It follows Scolari, Sossan and Paolone (2018): three estimators and a pyranometer beside `auto`, clear and
cloudy, tracking and curtailed, a sweep of γ, and the noise at which the filters overtake the closed form.
"""

import argparse

from pvheadroom.errors import InputError
from pvheadroom_hil.cli.plant_options import add_plant_options, plant_spec
from pvheadroom_host.cli.common import add_result_options, bounded

EXAMPLES = """
pvheadroom study array --report study.html
pvheadroom study array --sensors sma --step 5 --json
"""
_SET_BY_THE_STUDY = ("clouds", "curtailment", "limit", "load", "battery")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--step", type=bounded(1, 300, int), default=1, metavar="S", help="seconds between rows (default 1)"
    )
    add_result_options(parser)
    add_plant_options(parser)


def run(args: argparse.Namespace) -> int:
    for flag in _SET_BY_THE_STUDY:
        if getattr(args, flag) is not None:
            raise InputError(
                f"--{flag} does not apply: the study sets clouds and limits itself. Leave it out."
            )
    from pvheadroom.cli.output import format_table, print_json
    from pvheadroom_hil.array_study import report, study_array
    from pvheadroom_hil.plant import DEFAULT_START

    study = study_array(plant_spec(args), args.start or DEFAULT_START, args.step, args.seed)
    if args.report:
        report.write_report(study, args.report)
    if args.json:
        print_json(study.summary)
    else:
        shown = (f"{title}\n{format_table(head, rows)}" for title, head, rows in report.tables(study.summary))
        print(report.NOTICE, *shown, sep="\n\n")
    return 0
