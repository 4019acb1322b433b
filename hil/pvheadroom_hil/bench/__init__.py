"""Fault scenarios against a running gateway, here or on a board. docs/bench.md is the manual."""

from pvheadroom_hil.bench.file import BenchFile, read_bench_file
from pvheadroom_hil.bench.report import write_report
from pvheadroom_hil.bench.runner import BenchResult, Outcome, run_bench
from pvheadroom_hil.bench.site import prepare_gateway

__all__ = [
    "BenchFile",
    "BenchResult",
    "Outcome",
    "prepare_gateway",
    "read_bench_file",
    "run_bench",
    "write_report",
]
