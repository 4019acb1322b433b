"""SIGKILL at random moments. Run as a script, so that forking from here spares each victim its imports."""

import json
import os
import random
import signal
import sqlite3
import sys
import time
from contextlib import closing
from pathlib import Path

from pvheadroom.gateway import Gateway, install
from pvheadroom.outputs.store.reader import StoreReader
from tests.edge.gateway.helpers import NOON, FakeClock, Script, write_coefficients, write_config

FLUSH_S = 20


def stored_seconds(config):
    with StoreReader(config.state.store) as reader:
        return [row.time_ms // 1000 for _, row in reader.samples(after=max(0, reader.last_id - 1500))]


def victim(config, wall, report):
    """Time stands still while a batch is written, so a large share of the kills hit a write."""
    clock = FakeClock(wall)
    os.write(report, b"\n")
    gateway = Gateway(config, clock=clock, source=Script(clock))
    while True:
        os.write(report, b"%d\n" % gateway.cycle().time)
        if (clock.time() - wall) % FLUSH_S == 1:
            while gateway._store.waiting:
                time.sleep(0.0002)
            with gateway._store._writing_lock:
                pass


def main(folder, kills):
    config = write_config(folder, more=f"[store]\nflush_s = {FLUSH_S}\nsize_mib = 0.5")
    install(config, write_coefficients(folder / "site.json"))
    chance, wall, lost = random.Random(1), NOON, []
    for _ in range(kills):
        reading, writing = os.pipe()
        if (pid := os.fork()) == 0:
            try:
                victim(config, wall, writing)
            finally:
                os._exit(1)
        os.close(writing)
        with os.fdopen(reading) as pipe:
            lines = [pipe.readline() for _ in range(chance.choice([1, 1, 2, 30, 100, 200]))]
            time.sleep(chance.uniform(0, 0.02))
            os.kill(pid, signal.SIGKILL)
            assert os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]) == -signal.SIGKILL
            made = [int(line) for line in (*lines, *pipe) if line.strip()]
        kept = [second for second in stored_seconds(config) if second > wall]
        assert kept == list(range(wall + 1, wall + 1 + len(kept))), "a hole, or a row twice"
        lost.append(max(0, len(made) - len(kept)))
        wall += len(made) + 1
    with closing(sqlite3.connect(config.state.store)) as database:
        integrity = database.execute("PRAGMA integrity_check").fetchone()[0]
    set_aside = len(list(config.state.path.glob("*damaged*")))
    print(
        json.dumps(
            {"most_lost_s": max(lost), "rows": wall - NOON, "integrity": integrity, "set_aside": set_aside}
        )
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
