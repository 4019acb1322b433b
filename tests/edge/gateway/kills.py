"""SIGKILL at random moments. Run as a script, so that forking from here spares each victim its imports.

On the "real" clock a gateway makes 50 rows a second. The "paused" clock runs as fast as it can but stands
still while a batch is written, so that many kills hit a write and a busy machine cannot change the result.
"""

import json
import os
import random
import signal
import sqlite3
import sys
import time
from contextlib import closing
from itertools import count
from pathlib import Path

from pvheadroom.gateway import Gateway, install
from pvheadroom.outputs.store.reader import StoreReader
from tests.edge.gateway.helpers import NOON, FakeClock, Script, write_coefficients, write_config

PERIOD_S = 0.02
ROWS_PER_FLUSH = 10


def victim(config, clock, report):
    os.write(report, b"\n")
    gateway = Gateway(config, clock=clock, source=Script(clock))
    for row in count():
        os.write(report, b"%d\n" % round(gateway.cycle().time * 1000))
        if clock and row % ROWS_PER_FLUSH == 0:
            while gateway._store.waiting:
                time.sleep(0.0002)
            with gateway._store._writing_lock:
                pass


def rows_until_killed(config, clock, chance):
    reading, writing = os.pipe()
    if (pid := os.fork()) == 0:
        try:
            victim(config, clock, writing)
        finally:
            os._exit(1)
    os.close(writing)
    with os.fdopen(reading) as pipe:
        # After one line it is still starting up.
        lines = [pipe.readline() for _ in range(chance.choice([1, 2, 30, 100, 200] if clock else [1, 2, 11]))]
        time.sleep(chance.uniform(0, 0.02 if clock or len(lines) == 1 else 0.2))
        os.kill(pid, signal.SIGKILL)
        assert os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]) == -signal.SIGKILL
        return [int(line) for line in (*lines, *pipe) if line.strip()]


def main(folder, kills, paused):
    store = f"[store]\nflush_s = {ROWS_PER_FLUSH * PERIOD_S}\nsize_mib = 0.5"
    config = write_config(folder, period_s=PERIOD_S, more=store)
    install(config, write_coefficients(folder / "site.json"))
    chance, rows, last_id, lost = random.Random(1), 0, 0, []
    for kill in range(kills):
        made = rows_until_killed(config, FakeClock(NOON + 100 * kill) if paused else None, chance)
        with StoreReader(config.state.store) as reader:
            kept = [row.time_ms for _, row in reader.samples(after=last_id)]
            last_id = reader.last_id
        assert kept[: len(made)] == made[: len(kept)], "a hole, or a row twice"
        lost.append(len(made) - len(kept))
        rows += len(made)
    with closing(sqlite3.connect(config.state.store)) as database:
        integrity = database.execute("PRAGMA integrity_check").fetchone()[0]
    aside = len(list(config.state.path.glob("*damaged*")))
    print(json.dumps({"most_rows_lost": max(lost), "rows": rows, "integrity": integrity, "set_aside": aside}))


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]), sys.argv[3] == "paused")
