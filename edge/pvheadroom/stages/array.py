"""Arrays in the pipeline: one stage for each array, then one for each inverter's available AC power."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from pvheadroom.columns import column_name, find_column, sources_of
from pvheadroom.models.array_model import ArrayModel, parse_array_model
from pvheadroom.models.buffers import Floats
from pvheadroom.models.estimator import FLAGS, INPUTS, OUTPUTS, Estimator, calibrated_power
from pvheadroom.section import Section
from pvheadroom.stages.base import Columns, Context, Flags, Stage
from pvheadroom.stages.inverter import InverterStage, Wiring, wire_inverters

PROBE_INPUT = {"share_of_v_mp": 1.1, "share_of_i_mp": 0.4, "temp_module": 30.0}
_LIMITED = INPUTS.index("curtailed")
# A tracker's own readings. The others may come from one sensor, or one status, for all arrays.
_OWN = ("v_dc", "i_dc", "poa")

parse = parse_array_model


def probe(parameters: ArrayModel, given: Mapping[str, float]) -> dict[str, float]:
    p_mp, v_mp = parameters.array.max_power(1000.0, 25.0)
    v_dc, i_dc = given["share_of_v_mp"] * v_mp, given["share_of_i_mp"] * p_mp / v_mp
    return {"p_available": calibrated_power(parameters, v_dc, i_dc, given["temp_module"])}


def array_columns(name: str, columns: Collection[str], *, lone: bool) -> dict[str, str]:
    """Quantity -> column, for the readings that the array `name` finds. A lone model takes plain names."""
    # One tracker in the data belongs to a lone model, whatever each is called.
    trackers = sources_of("v_dc", columns)
    source = next(iter(trackers)) if lone and len(trackers) == 1 and name == "array" else name
    found = {
        quantity: find_column(quantity, source, columns, plain=lone or quantity not in _OWN)
        for quantity in INPUTS[1:]
    }
    return {quantity: column for quantity, column in found.items() if column}


def gather(time: Floats, readings: Columns, columns: Mapping[str, str], wiring: Wiring | None) -> Floats:
    """The rows of INPUTS. An inverter at its rating counts as reporting a limit."""
    rows = np.full((len(INPUTS), len(time)), np.nan)
    rows[0] = time
    for n, quantity in enumerate(INPUTS):
        if quantity in columns:
            rows[n] = readings[columns[quantity]]
    if wiring and (at_rating := wiring.at_rating(readings)) is not None:
        rows[_LIMITED, at_rating] = 1.0
    return rows


class ArrayStage:
    def __init__(
        self, name: str, source: str, estimator: Estimator, columns: Mapping[str, str], wiring: Wiring | None
    ) -> None:
        self.name = f"array:{name}"
        self.outputs = tuple(column_name(quantity, source) for quantity in OUTPUTS)
        self._source, self._estimator, self._columns, self._wiring = source, estimator, columns, wiring

    def process(self, time: Floats, readings: Columns, estimates: Columns) -> tuple[Columns, Sequence[Flags]]:
        values, bits = self._estimator.run(gather(time, readings, self._columns, self._wiring))
        return dict(zip(self.outputs, values, strict=True)), [Flags(bits, FLAGS, self._source)]

    def state(self) -> dict[str, Any]:
        return self._estimator.state()

    def restore(self, state: Section) -> None:
        self._estimator.restore(state)


def build(models: Mapping[str, ArrayModel], context: Context) -> tuple[Sequence[Stage], Mapping[str, str]]:
    lone = len(models) == 1
    columns = {name: array_columns(name, context.readings, lone=lone) for name in models}
    sources = {name: "" if lone else name for name in models}
    idle = {
        name: " and ".join(column_name(quantity, sources[name]) for quantity in lacking)
        for name, found in columns.items()
        if (lacking := [quantity for quantity in ("v_dc", "i_dc") if quantity not in found])
    }
    running = {name: model for name, model in models.items() if name not in idle}
    inverters = wire_inverters(running, context.readings, context.inverters)
    stages: list[Stage] = []
    for name, model in running.items():
        wiring = next((wiring for wiring in inverters if name in wiring.arrays), None)
        estimator = Estimator(model, context.method, optimisers=bool(wiring and wiring.optimisers))
        stages.append(ArrayStage(name, sources[name], estimator, columns[name], wiring))
    stages += [
        InverterStage(wiring, [sources[name] for name in wiring.arrays], columns[wiring.arrays[0]])
        for wiring in inverters
        if wiring.p_ac or wiring.rated or wiring.rating_w
    ]
    return stages, idle
