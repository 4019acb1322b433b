"""Benchmarks state their results through `figure`; `make bench` turns those into docs/figures.md."""

import json
from pathlib import Path

import pytest

RESULTS = Path(__file__).parents[2] / "build" / "figures"


@pytest.fixture
def figure(request):
    """Record one figure. The module's docstring titles its section; the test's docstring is its method.

    `target` is shown beside the value. A ratio to a peer, or an accuracy, is asserted by the test itself.
    """
    rows = []

    def record(label, value, unit="", target=""):
        rows.append(
            {
                "label": label,
                "value": value if isinstance(value, str) else float(value),
                "unit": unit,
                "target": target,
            }
        )
        print(f"\n{label}: {value} {unit} {target}")

    yield record
    if rows:
        RESULTS.mkdir(parents=True, exist_ok=True)
        entry = {
            "module": request.path.stem,
            "section": request.module.__doc__,
            "line": request.function.__code__.co_firstlineno,
            "method": request.function.__doc__,
            "peer": request.node.get_closest_marker("peer") is not None,
            "rows": rows,
        }
        (RESULTS / f"{request.path.stem}.{request.node.name}.json").write_text(json.dumps(entry))
