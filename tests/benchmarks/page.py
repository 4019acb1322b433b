"""Writes docs/figures.md from what the benchmarks recorded."""

import json
import os
import platform
import re
import sys
import textwrap
from importlib.metadata import version
from itertools import groupby
from pathlib import Path

from tests.benchmarks.conftest import RESULTS

ORDER = [
    "cases",
    "available",
    "ghi",
    "netload",
    "clearsky",
    "forecast",
    "grid",
    "core",
    "files",
    "endurance",
    "gateway",
    "devices",
    "fleet",
]
PEER_START, PEER_END = "<!-- peer -->", "<!-- end of peer -->"


def machine():
    described = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    name = re.search(r"model name\s*: (.*)", described)
    libraries = ", ".join(
        f"{library} {version(library)}" for library in ("numpy", "scipy", "pandas", "pvlib")
    )
    processor = name[1] if name else platform.machine()
    return f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}, {libraries}"


def paragraph(text):
    return textwrap.fill(" ".join(text.split()), 110, break_on_hyphens=False, break_long_words=False)


def shown(row):
    value = row["value"]
    if not isinstance(value, str):
        value = f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return f"{value}{'' if row['unit'].startswith('%') else ' '}{row['unit']}".strip()


def table(entries):
    rows = [row for entry in entries for row in entry["rows"]]
    width = 3 if any(row["target"] for row in rows) else 2
    lines = [
        ["Figure", "Measured", "Target"],
        ["---"] * 3,
        *([row["label"], shown(row), row["target"]] for row in rows),
    ]
    return (
        paragraph(entries[0]["method"])
        + "\n\n"
        + "\n".join(f"| {' | '.join(line[:width])} |" for line in lines)
    )


def place(entry):
    area = entry["module"].removeprefix("test_")
    rank = next((rank for rank, name in enumerate(ORDER) if area.startswith(name)), len(ORDER))
    return rank, area, entry["line"]


def peer_section(entries, page):
    """The slow peer is run only on request; until then its last result stays."""
    if entries:
        return f"{PEER_START}\n## Against a slow peer\n\n{table(entries)}\n{PEER_END}"
    kept = re.search(
        f"{PEER_START}.*{PEER_END}", page.read_text(encoding="utf-8") if page.exists() else "", re.S
    )
    return kept[0] if kept else ""


def write_page(page):
    entries = sorted((json.loads(path.read_text()) for path in sorted(RESULTS.glob("*.json"))), key=place)
    parts = [
        "# Accuracy and speed",
        paragraph(
            "`make bench` writes this page; the code behind each table is in `tests/benchmarks/`. Machine: "
            f"{machine()}. Every device was simulated, and nothing was measured on a gateway's own CPU. "
            "Figures on measured data need the reference data, which is not in this repository; see "
            "[Development](development.md)."
        ),
    ]
    for section, in_section in groupby(
        (entry for entry in entries if not entry["peer"]), lambda entry: entry["section"]
    ):
        parts.append(f"## {section.strip().splitlines()[0].rstrip('.')}")
        parts += [table(list(same)) for _, same in groupby(in_section, lambda entry: entry["method"])]
    parts.append(peer_section([entry for entry in entries if entry["peer"]], page))
    page.write_text("\n\n".join(filter(None, parts)) + "\n", encoding="utf-8")


if __name__ == "__main__":
    write_page(Path(sys.argv[1]))
