"""`python -m pvheadroom_hil.stepped_clock FILE WORDS...` is `pvheadroom WORDS...` with a movable wall clock.

The process's `time.time` runs ahead by the seconds in FILE. Setting the machine's clock would take root, and
would disturb everything else on it.
"""

import sys
import time
from pathlib import Path

from pvheadroom.cli.main import main

if __name__ == "__main__":
    offset, real_time = Path(sys.argv[1]), time.time
    time.time = lambda: real_time() + float(offset.read_bytes())
    sys.exit(main(sys.argv[2:]))
