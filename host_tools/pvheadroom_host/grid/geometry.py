"""Places on a local plane, and the mesh that joins plants to sensors (Sossan et al. 2019, II E)."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from pvheadroom.models.buffers import Floats
from pvheadroom.models.sun import Place

_METRES_PER_DEGREE = 111_195.0
_PLANT_W_PER_M2 = 150.0  # equation 8: an efficiency of 0.15 at 1000 W/m²


def _wrapped(degrees: ArrayLike) -> Floats:
    return np.asarray((np.asarray(degrees) + 180.0) % 360.0 - 180.0)


def centre_of(places: Sequence[Place]) -> Place:
    """The middle of the box round these places, also across the date line."""
    rows = np.asarray(places, dtype=np.float64).reshape(-1, 3)
    north, east = rows[:, 0], _wrapped(rows[:, 1] - rows[0, 1])
    longitude = _wrapped(rows[0, 1] + (east.min() + east.max()) / 2)
    return Place(float(north.min() + north.max()) / 2, float(longitude), float(rows[:, 2].mean()))


def to_metres(places: Sequence[Place], origin: Place) -> Floats:
    """(east, north) of each place. Good to about 0.5% within 30 km of the origin."""
    rows = np.asarray(places, dtype=np.float64).reshape(-1, 3)
    east = _wrapped(rows[:, 1] - origin.longitude) * math.cos(math.radians(origin.latitude))
    return np.column_stack([east, rows[:, 0] - origin.latitude]) * _METRES_PER_DEGREE


def to_place(east_m: float, north_m: float, origin: Place) -> Place:
    """Undo `to_metres`."""
    east = east_m / (_METRES_PER_DEGREE * math.cos(math.radians(origin.latitude)))
    latitude = origin.latitude + north_m / _METRES_PER_DEGREE
    return Place(latitude, float(_wrapped(origin.longitude + east)), origin.altitude)


def footprint(point_m: Floats, kwp: float, mesh_m: float) -> Floats:
    """The centres of the mesh cells under a square plant, in metres (equations 8 to 12).

    The plant's own cell grows by a ring at a time until the cells cover its area.
    """
    cells = math.ceil(kwp * 1000 / _PLANT_W_PER_M2 / mesh_m**2)
    rings = math.ceil((math.sqrt(max(cells, 1)) - 1) / 2)
    offsets = np.arange(-rings, rings + 1)
    square = np.stack(np.meshgrid(offsets, offsets), axis=-1).reshape(-1, 2)
    return np.asarray((np.rint(point_m / mesh_m) + square) * mesh_m)


def distances(points_m: Floats, others_m: Floats) -> Floats:
    """A row for each point and a column for each of the others."""
    return np.asarray(np.linalg.norm(points_m[:, None] - others_m[None], axis=-1))


def footprint_mean(values: Floats, cells_m: Floats, sensors_m: Floats, reach_m: float) -> Floats:
    """The mean over the cells of each cell's nearest sensor that has a value at that step.

    `values` has a row a step and a column a sensor. NaN where a cell has no such sensor within reach.
    """
    total = np.zeros(len(values))
    for distance in distances(cells_m, sensors_m):
        cell = np.full(len(values), np.nan)
        lacking = np.arange(len(values))
        for sensor in np.argsort(distance, kind="stable")[: np.count_nonzero(distance <= reach_m)]:
            cell[lacking] = values[lacking, sensor]
            lacking = lacking[np.isnan(cell[lacking])]
            if not lacking.size:
                break
        total += cell
    return total / len(cells_m)
