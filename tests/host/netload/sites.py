"""Simulated meters, whose PV pvlib computes."""

from functools import cache

import numpy as np

from pvheadroom import Coefficients
from pvheadroom.models.sun import Place
from pvheadroom_hil.plant import Field, PlantSpec, simulate
from pvheadroom_host.estimate import estimate
from pvheadroom_host.fit.mesh import mesh
from pvheadroom_host.fit.netload.log import by_day, known_rows, on_planes, read_log
from pvheadroom_host.metrics import nrmse

PLACE = Place(47.14, 7.25, 435.0)
ROOF = (Field("roof", 30, 200, series=12, parallel=2),)
CAPACITY_W = 24 * 235.0


@cache
def _simulation(days, step_s, seed, changes):
    spec = PlantSpec(**{"fields": ROOF, "curtailment": "none", **dict(changes)})
    return simulate(spec, "2024-05-01", days * 86400, step_s, seed, averaged=step_s > 300)


def site(days=20, step_s=300, seed=1, **changes):
    """What the meter's owner has, and the true PV power."""
    readings, truth = _simulation(days, step_s, seed, tuple(changes.items()))
    return readings[["p_net", "ghi", "temp_air"]].copy(), truth["p_pv"].copy()


def error_of(fit, table, p_pv):
    """nRMSE of the replayed p_pv in % of the capacity, over the rows with PV."""
    result = estimate(table, Coefficients().with_model("netload", fit.model))
    true = p_pv[table.index]
    return nrmse(result["p_pv"][true > 0], true[true > 0], CAPACITY_W)


def plane_rows(table, divisions=2, most=None):
    """The daylight rows on the mesh; two divisions give the paper's 21 planes."""
    rows = known_rows(read_log(table, "netload", None), PLACE, 0.0)
    day = by_day(rows)
    return on_planes(
        rows.select(day & (np.cumsum(day) <= (most or day.size))), PLACE, mesh(PLACE.latitude, divisions)
    )
