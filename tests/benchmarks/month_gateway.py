"""`month_gateway.py CONFIG START SPEED`: a gateway lives 30 days, and prints what it holds after each."""

import gc
import json
import sys
from pathlib import Path

from pvheadroom.gateway import Gateway, load_config
from pvheadroom_hil.fast_time import PlantClock, QuickPoller

if __name__ == "__main__":
    config = load_config(sys.argv[1])
    clock = PlantClock(float(sys.argv[2]), float(sys.argv[3]))
    with Gateway(config, clock=clock, source=QuickPoller(config.devices)) as gateway:
        for _ in range(30):
            rows, files = round(86400 / config.period_s), []
            estimated = 0
            for row in range(rows):
                estimated += gateway.cycle().values["p_available"] >= 0
                if row % 100 == 0:
                    files.append(len(list(Path("/proc/self/fd").iterdir())))
            status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
            mib = int(status["VmRSS"].split()[0]) / 1024
            day = {
                "mib": mib,
                "files": files,
                "threads": int(status["Threads"]),
                "estimated": estimated / rows,
            }
            gc.collect()
            print(
                json.dumps({**day, "blocks": sys.getallocatedblocks(), "rows_lost": gateway.rows_lost}),
                flush=True,
            )
