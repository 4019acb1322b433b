"""What the study runs on."""

from typing import NamedTuple

import pandas as pd

from pvheadroom.models.sun import Place
from pvheadroom_hil.plant import Field, PlantSpec, simulate

# The paper's table I, in modules of 235 W.
_ROOFS = (
    Field("house1", 14, 95, series=14, parallel=3, inverter="house1"),
    Field("house2a", 36, 187, series=15, parallel=2, inverter="house2"),
    Field("house2b", 40, 266, series=15, inverter="house2"),
    Field("house3", 40, 187, series=17, parallel=2, inverter="house3"),
    Field("house4", 24, 180, series=14, parallel=2, inverter="house4"),
)
_MODULE_W = 235.0
_HOUSES = 4
_START = "2024-04-01"


class Street(NamedTuple):
    """`table` has `p_net`, `ghi`, the true `p_pv` and perhaps `temp_air`. Errors are in % of `capacity_w`."""

    table: pd.DataFrame
    place: Place
    capacity_w: float
    simulated: bool = False


def simulated_street(days: float = 30, step_s: float = 10, seed: int = 0) -> Street:
    """Four households under the five roofs of the paper."""
    spec = PlantSpec(fields=_ROOFS, curtailment="none")
    readings, truth = simulate(spec, _START, days * 86400, step_s, seed)
    table = readings[["p_net", "ghi", "temp_air"]].assign(p_pv=truth["p_pv"])
    for house in range(1, _HOUSES):
        neighbour = simulate(PlantSpec(curtailment="none"), _START, days * 86400, step_s, seed + 1000 * house)
        table["p_net"] += neighbour.truth["p_load"]
    capacity_w = _MODULE_W * sum(roof.series * roof.parallel for roof in _ROOFS)
    return Street(table, Place(spec.latitude, spec.longitude, spec.altitude), capacity_w, simulated=True)
