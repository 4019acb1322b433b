"""The site's last day, averaged for the status page's plots."""

import logging
import math
import threading
from collections.abc import Mapping
from typing import Any

from pvheadroom.outputs.snapshot import History, Snapshot, by_quantity, rounded, site_values

log = logging.getLogger(__name__)

STEP_S = 120
_STEPS = 25 * 3600 // STEP_S  # the longest day, wherever the browser is
PLOTTED = (
    "p_ac_available",
    "p_available",
    "p_ac",
    "p_net",
    "p_pv",
    "p_load",
    "effective_irradiance",
    "ghi",
    "ghi_measured",
    "poa",
)


class Day:
    """Rows are added as they come. The store is asked once, when a page first wants what came before."""

    def __init__(self, history: History | None) -> None:
        self._history = history
        self._lock = threading.Lock()
        self._steps: dict[int, list[float]] = {}  # a sum and a count for each of PLOTTED
        self._first: Snapshot | None = None
        self._recaller: threading.Thread | None = None
        self._now = 0

    def add(self, snapshot: Snapshot) -> None:
        step = int(snapshot.time // STEP_S)
        with self._lock:
            if step != self._now:  # later steps go too: the clock was set back
                self._steps = {old: sums for old, sums in self._steps.items() if step - _STEPS <= old <= step}
                self._now = step
            self._count(step, snapshot.values)
        self._first = self._first or snapshot

    def _count(self, step: int, values: Mapping[str, float]) -> None:
        sums = self._steps.setdefault(step, [0.0] * (2 * len(PLOTTED)))
        for quantity, value in site_values(values, PLOTTED).items():
            if math.isfinite(value):
                place = 2 * PLOTTED.index(quantity)
                sums[place] += value
                sums[place + 1] += 1

    def _recall(self, history: History, first: Snapshot) -> None:
        grouped = by_quantity(tuple(first.values))
        columns = [column for quantity in PLOTTED for column in grouped.get(quantity, {}).values()]
        try:
            for time, *means in history(columns, (self._now - _STEPS) * STEP_S, STEP_S) if columns else ():
                step = int((time or 0) // STEP_S)
                values = {
                    c: math.nan if mean is None else mean for c, mean in zip(columns, means, strict=True)
                }
                with self._lock:
                    if step not in self._steps and self._now - _STEPS <= step <= self._now:
                        self._count(step, values)
        except Exception as error:
            log.warning("the status page lacks the earlier part of today: %s", error)

    def series(self) -> dict[str, Any]:
        """JSON values. `recalling` says that earlier rows are still being read."""
        if self._history and self._first:
            self._recaller = threading.Thread(
                target=self._recall, args=(self._history, self._first), daemon=True
            )
            self._history = None
            self._recaller.start()
        recalling = self._recaller is not None and self._recaller.is_alive()
        with self._lock:
            steps = [(step, sums.copy()) for step, sums in sorted(self._steps.items())]
        means = {
            quantity: [
                rounded(sums[2 * n] / sums[2 * n + 1]) if sums[2 * n + 1] else None for _, sums in steps
            ]
            for n, quantity in enumerate(PLOTTED)
            if any(sums[2 * n + 1] for _, sums in steps)
        }
        return {
            "step_s": STEP_S,
            "times": [step * STEP_S for step, _ in steps],
            "means": means,
            "recalling": recalling,
        }
