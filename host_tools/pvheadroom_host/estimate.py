"""Replays a table through the gateway's pipeline."""

import logging

import numpy as np
import pandas as pd

from pvheadroom.coefficients import Coefficients
from pvheadroom.columns import READINGS, sources_of, split_column
from pvheadroom.errors import InputError
from pvheadroom.pipeline import Pipeline
from pvheadroom_host.progress import progress
from pvheadroom_host.tables import epoch_seconds, typical_step
from pvheadroom_host.tables.frame import missing_columns

log = logging.getLogger(__name__)
_CHUNK_ROWS = 100_000
_PORTAL_STEP_S = 300


def limits_of_the_step(step_s: float) -> list[str]:
    """The mean of two operating points is not on the I-V curve, and a file does not say if it holds means."""
    doubt = (
        f"Rows are {step_s / 60:.0f} minutes apart. If they are means, as portals give, the power available "
        "under broken clouds comes out too low, and the interval does not allow for it."
    )
    return [doubt] if step_s >= _PORTAL_STEP_S else []


def estimate(table: pd.DataFrame, coefficients: Coefficients, method: str = "auto") -> pd.DataFrame:
    """Run every model whose inputs the table has, as a fresh gateway would. One row out for each row in."""
    if not coefficients.models:
        raise InputError("The coefficients hold no model. Add one with `pvheadroom fit`.")
    seconds = epoch_seconds(table)
    if np.any(np.diff(seconds) <= 0):
        raise InputError("The table's times must rise from row to row; `read_table` sorts them.")
    readings = {
        name: table[name].to_numpy(dtype=np.float64)
        for name in table.columns
        if (split := split_column(str(name))) and split[0] in READINGS
    }
    pipeline = Pipeline(coefficients, readings, method)
    if not pipeline.outputs:
        wanted = (f"{lack} for the model {name!r}" for name, lack in pipeline.idle.items())
        raise missing_columns(table, ", or ".join(wanted))
    for name, lack in pipeline.idle.items():
        log.warning("The model %r is left out: it needs %s.", name, lack)

    values = {name: np.empty(len(table)) for name in pipeline.outputs}
    flags: list[str] = []
    for start in progress(range(0, len(table), _CHUNK_ROWS), label="estimating", unit="block"):
        rows = slice(start, start + _CHUNK_ROWS)
        chunk = pipeline.process(seconds[rows], {name: column[rows] for name, column in readings.items()})
        for name, column in values.items():
            column[rows] = chunk.values[name]
        flags += chunk.flags
    if any((values[name] == 1).any() for name in sources_of("curtailed", values).values()):
        for limit in limits_of_the_step(typical_step(seconds)):
            log.warning("%s", limit)
    result = pd.DataFrame(values, index=table.index, copy=False)
    result["flags"] = pd.Series(flags, index=table.index, dtype=object)
    return result
