"""The installed coefficients at work: taken up between two cycles, and put back if they fail."""

import json
import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pvheadroom.coefficients import MOST_BYTES, Coefficients, parse_coefficients
from pvheadroom.columns import split_column
from pvheadroom.errors import InputError
from pvheadroom.files import decode, read_bytes
from pvheadroom.gateway.config import GatewayConfig
from pvheadroom.gateway.installing import build_pipeline, restore_last_good
from pvheadroom.pipeline import Pipeline

log = logging.getLogger(__name__)
_MOST_ERRORS_IN_A_ROW = 3
TRIAL_ROWS = 600
_ON_TRIAL = ("p_available", "ghi", "p_pv")


class Estimated(NamedTuple):
    revision: int | None
    values: dict[str, float]
    flags: str


def _one_row(pipeline: Pipeline, time: float, readings: Mapping[str, float]) -> Estimated:
    values, flags = pipeline.process([time], {name: (value,) for name, value in readings.items()})
    return Estimated(pipeline.revision, {name: values[name].item() for name in pipeline.outputs}, flags[0])


class _Trial:
    """The old revision runs beside the new for a while. The new fails if it is blind where the old sees."""

    def __init__(self, old: Pipeline, new: Pipeline) -> None:
        self._old = old
        self._rows = 0
        shared = [name for name in new.outputs if name in old.outputs]
        self.blind = [name for name in shared if (split_column(name) or ("",))[0] in _ON_TRIAL]

    def failed(self, time: float, readings: Mapping[str, float], new: Mapping[str, float]) -> bool:
        old = _one_row(self._old, time, readings).values
        self.blind = [name for name in self.blind if math.isnan(new[name]) and not math.isnan(old[name])]
        self._rows += 1
        return bool(self.blind) and self._rows >= TRIAL_ROWS


@dataclass
class _Loaded:
    content: bytes
    coefficients: Coefficients
    pipeline: Pipeline
    optimisers: frozenset[str]
    trial: _Trial | None = None
    errors: int = 0
    reported: bool = False
    failure: str = ""
    checksum: str = field(init=False)

    def __post_init__(self) -> None:
        self.checksum = self.coefficients.checksum


class Estimation:
    """`refresh` does the slow work on files, on another thread; the loop calls `estimate` and `learnt`."""

    def __init__(self, config: GatewayConfig, learnt: str | None) -> None:
        self._config = config
        self._loaded: _Loaded | None = None
        self._seen: tuple[int, ...] | None = None
        self._optimisers: frozenset[str] = frozenset()
        self._fault: str | None = None
        self.refresh()
        if self._loaded and learnt:
            try:
                self._loaded.pipeline.restore(json.loads(learnt))
            except ValueError as error:
                log.warning("What the gateway had learnt is dropped: %s", error)

    def describe(self) -> dict[str, Any]:
        loaded = self._loaded
        return {
            "revision": loaded.coefficients.revision if loaded else None,
            "checksum": loaded.checksum if loaded else None,
            "fault": self._fault,
        }

    def learnt(self) -> str | None:
        loaded = self._loaded
        if loaded is None or loaded.errors:
            return None
        try:
            return json.dumps(loaded.pipeline.state(), separators=(",", ":"))
        except Exception:
            self._report_once(loaded)
            return None

    def _report_once(self, loaded: _Loaded) -> None:
        if not loaded.reported:
            log.exception("The estimators failed. Readings are still logged.")
        loaded.reported = True

    def note_optimisers(self, device: str) -> None:
        self._optimisers |= {device}

    def estimate(self, time: float, readings: Mapping[str, float]) -> Estimated:
        """Never raises: whatever becomes of the estimates, the readings must be logged."""
        loaded = self._loaded
        if loaded is None:
            return Estimated(None, {}, "")
        try:
            if loaded.optimisers != self._optimisers:
                learnt = loaded.pipeline.state()
                loaded.pipeline = build_pipeline(self._config, loaded.coefficients, self._optimisers)
                loaded.pipeline.restore(learnt)
                loaded.optimisers, loaded.trial = self._optimisers, None
            estimated = _one_row(loaded.pipeline, time, readings)
            if trial := loaded.trial:
                loaded.trial = None  # stays so if it is the old revision that raises
                if trial.failed(time, readings, estimated.values):
                    loaded.failure = (
                        f"it gave no {trial.blind[0]} in {TRIAL_ROWS} rows where the one before did"
                    )
                elif trial.blind:
                    loaded.trial = trial
        except Exception as error:
            self._report_once(loaded)
            loaded.errors += 1
            if loaded.errors == _MOST_ERRORS_IN_A_ROW:
                loaded.failure = f"it raised {error!r}"
            unknown = dict.fromkeys(loaded.pipeline.outputs, math.nan)
            return Estimated(loaded.coefficients.revision, unknown, "estimator_failed")
        loaded.errors = 0
        return estimated

    def refresh(self) -> dict[str, Any]:
        """Take up a changed file, or go back from a failed one."""
        loaded = self._loaded
        if loaded and loaded.failure:
            reason, loaded.failure = loaded.failure, ""
            self._go_back(loaded.content, f"revision {loaded.coefficients.revision} failed: {reason}")
        elif self._stamp() != self._seen:
            self._fault = None
            self._load(on_trial=True)
        return self.describe()

    def _stamp(self) -> tuple[int, ...] | None:
        try:
            found = self._config.state.coefficients.stat()
        except OSError:
            return None
        return found.st_ino, found.st_mtime_ns, found.st_size

    def _load(self, *, on_trial: bool) -> None:
        path, old, optimisers = self._config.state.coefficients, self._loaded, self._optimisers
        self._seen = self._stamp()
        if self._seen is None:
            self._loaded = None
            return
        content = b""
        try:
            content = read_bytes(path, MOST_BYTES)
            coefficients = parse_coefficients(decode(content, str(path)), str(path))
            new = _Loaded(
                content, coefficients, build_pipeline(self._config, coefficients, optimisers), optimisers
            )
        except Exception as error:
            self._go_back(content, str(error).rstrip("."))
            return
        if old and old.checksum == new.checksum:
            old.content = content
            return
        if on_trial and old and old.coefficients.revision < coefficients.revision:
            new.trial = _Trial(old.pipeline, new.pipeline)
        self._loaded = new
        log.info("Running revision %d.", coefficients.revision)
        for name, lack in new.pipeline.idle.items():
            log.warning("The model %r is left out: it needs %s.", name, lack)

    def _go_back(self, failed: bytes, reason: str) -> None:
        try:
            restored = restore_last_good(self._config.state, failed)
        except (InputError, OSError):
            restored = None
        outcome = (
            "no earlier revision could be restored"
            if restored is None
            else f"revision {restored} is restored"
        )
        self._fault = f"{reason}; {outcome}"
        log.warning("Coefficients: %s.", self._fault)
        if restored is not None:
            self._load(on_trial=False)
