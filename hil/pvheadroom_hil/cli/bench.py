"""Serve simulated devices to a gateway, give them faults, and check what the gateway publishes.

The bench file names the links and the gateway. Without one, a gateway is started here and reached by
loopback and pseudo-terminals. The status is 1 if a scenario fails.
"""

import argparse
import sys
from typing import TYPE_CHECKING

from pvheadroom.cli.output import print_json, printable
from pvheadroom_hil.cli.signals import terminate_as_interrupt
from pvheadroom_host.cli.common import add_result_options

if TYPE_CHECKING:
    from pvheadroom_hil.bench import Outcome

EXAMPLES = """
pvheadroom bench --report bench.html
pvheadroom bench hil/benches/loopback.toml --only rtu-late
pvheadroom bench my-pi.toml --prepare for-the-pi
"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bench", nargs="?", metavar="BENCH.toml", help="default: all on this machine")
    parser.add_argument(
        "--only", default="", metavar="TEXT", help="run the scenarios with this in their name"
    )
    parser.add_argument(
        "--prepare", metavar="FOLDER", help="write the files for a gateway on a board, and stop"
    )
    add_result_options(parser)


def run(args: argparse.Namespace) -> int:
    from pvheadroom_hil.bench import prepare_gateway, read_bench_file, run_bench, write_report

    file = read_bench_file(args.bench)
    out = sys.stderr if args.json else sys.stdout
    if args.prepare:
        prepare_gateway(file, args.prepare)
        print(f"Copy the folder {args.prepare} to the gateway. In it, run:", file=out)
        print("  pvheadroom install gateway.toml coefficients.json\n  pvheadroom run gateway.toml", file=out)
        return 0
    print(
        f"Simulated devices, and the gateway {f'at {file.http}' if file.http else 'on this machine'}.",
        file=out,
        flush=True,
    )
    with terminate_as_interrupt():
        result = run_bench(file, args.only, lambda outcome: print(_line(outcome), file=out, flush=True))
    if args.report:
        write_report(result, args.report)
    if args.json:
        counts = {verdict: result.count(verdict) for verdict in ("passed", "failed", "skipped")}
        scenarios = [
            {"name": o.name, "verdict": o.verdict, "reason": o.reason, **o.notes} for o in result.outcomes
        ]
        print_json({**counts, "rows": len(result.rows), "scenarios": scenarios})
    else:
        print(f"{result.tally}." + (f" Report: {args.report}" if args.report else ""))
    return 1 if result.count("failed") else 0


def _line(outcome: "Outcome") -> str:
    times = (("noticed_s", "noticed after"), ("recovered_s", "back after"))
    told = ", ".join(f"{words} {outcome.notes[key]:.1f} s" for key, words in times if key in outcome.notes)
    return printable(f"{outcome.verdict:9}{outcome.name:27}{outcome.reason or told}".rstrip())
