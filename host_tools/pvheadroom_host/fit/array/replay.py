"""An array's log, and what the gateway's estimator makes of it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvheadroom.columns import sources_of
from pvheadroom.errors import InputError
from pvheadroom.models.array_model import ArrayModel
from pvheadroom.models.buffers import Bits, Floats
from pvheadroom.models.estimator import FLAGS, INPUTS, OUTPUTS, Estimator, Trace
from pvheadroom.stages.array import array_columns, gather
from pvheadroom.stages.inverter import wire_inverters
from pvheadroom_host.tables import epoch_seconds, require

Mask = NDArray[np.bool_]
# Below this, in W/m², trackers wander and the diode model is poor.
BRIGHT = 100.0


def array_readings(table: pd.DataFrame, name: str, model: ArrayModel) -> Floats:
    """The rows of INPUTS, found as the pipeline finds them."""
    require(table, ("v_dc", "i_dc"))
    names = [str(column) for column in table.columns]
    columns = array_columns(name, names, lone=True)
    if "v_dc" not in columns or "i_dc" not in columns:
        trackers = ", ".join(map(repr, sorted(sources_of("v_dc", names))))
        raise InputError(
            f"{table.attrs.get('path', 'The table')} has no v_dc and i_dc for the array {name!r}. "
            f"Its trackers are {trackers}: choose one with --name."
        )
    wiring = next(iter(wire_inverters({name: model}, names, None)), None)
    needed = [*columns.values(), *([wiring.p_ac, wiring.rated] if wiring else [])]
    readings = {column: table[column].to_numpy(dtype=np.float64) for column in needed if column}
    rows = gather(epoch_seconds(table), readings, columns, wiring)
    rows[~np.isfinite(rows)] = np.nan
    return rows


@dataclass(frozen=True)
class Replay:
    """One pass over a log. Index it by the name of a reading or an estimate; `curtailed` is the verdict."""

    readings: Floats
    estimates: Floats
    bits: Bits
    trace: Trace
    learnt: ArrayModel

    def __getitem__(self, name: str) -> Floats:
        row = self.estimates[OUTPUTS.index(name)] if name in OUTPUTS else self.readings[INPUTS.index(name)]
        return np.asarray(row)

    def flagged(self, word: str) -> Mask:
        return np.asarray(self.bits >> FLAGS.index(word) & 1, dtype=np.bool_)

    @property
    def bright(self) -> Mask:
        return self["effective_irradiance"] >= BRIGHT

    @property
    def tracking(self) -> Mask:
        return np.asarray(self.bright & (self["curtailed"] == 0) & ~self.flagged("shade"))

    @property
    def curtailed(self) -> Mask:
        return np.asarray(self.bright & (self["curtailed"] == 1))

    @property
    def edges(self) -> Mask:
        return np.isfinite(self.trace.edge_error)


def replay(model: ArrayModel, readings: Floats, method: str = "auto") -> Replay:
    estimator = Estimator(model, method)
    return Replay(readings, *estimator.run_traced(readings), estimator.learnt())
