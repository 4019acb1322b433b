"""The gateway's store and commands"""

import json
import subprocess
import sys

from pvheadroom.gateway import install
from pvheadroom.outputs.store.database import Database
from pvheadroom.outputs.store.reader import StoreReader
from tests.benchmarks.measure import command_cost
from tests.edge.gateway import kills
from tests.edge.gateway.helpers import changing_sky, cycles, scripted, write_coefficients, write_config


def test_kills(figure, tmp_path, pytestconfig):
    """A gateway on the real clock, with scripted readings at 50 rows a second and a flush every ten rows,
    gets SIGKILL 200 times at random moments, start-up included. The store is checked after each."""
    command = [sys.executable, "-m", kills.__name__, tmp_path, "200", "real"]
    result = json.loads(subprocess.check_output(command, cwd=pytestconfig.rootpath))
    assert (result["integrity"], result["set_aside"]) == ("ok", 0)
    figure("Stores that failed to open", result["set_aside"], "of 200", "0")
    figure("Most lost in one kill", result["most_rows_lost"] / kills.ROWS_PER_FLUSH, "flush intervals", "1")


def test_commands(figure, tmp_path):
    """One array with estimates, ten days at 1 Hz: ten minutes of scripted readings, repeated."""
    config = write_config(tmp_path)
    install(config, write_coefficients(tmp_path / "site.json"))
    with scripted(config, changing_sky) as (gateway, _, _):
        cycles(gateway, 600)
    with StoreReader(config.state.store) as reader:
        rows = [row for _, row in reader.samples()]
    database = Database(config.state.store, config.store_bytes)
    for block in range(1, 1440):
        database.write([row._replace(time_ms=row.time_ms + block * 600_000) for row in rows], None)
    database.close()
    figure("Store, for each day", config.state.store.stat().st_size / 10 / 2**20, "MiB")
    for label, words in {
        "export, 864,000 rows": ["export", config.path, "-o", tmp_path / "log.csv"],
        "export --step 60": ["export", config.path, "-o", tmp_path / "log.csv", "--step", 60],
        "status": ["status", config.path],
        "install": ["install", config.path, write_coefficients(tmp_path / "site.json", 2)],
    }.items():
        cost = command_cost(*words)
        figure(f"`{label}`: CPU time", cost.cpu_seconds, "s")
        figure(f"`{label}`: memory", cost.peak_mib, "MiB")
