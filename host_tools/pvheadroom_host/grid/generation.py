"""From GHI at the plants to their power (Sossan et al. 2019, II D and E)."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from pvlib import irradiance

from pvheadroom.models.buffers import Floats
from pvheadroom.models.planes import Plane, disc, plane_irradiance
from pvheadroom.models.sun import Sun
from pvheadroom_host.grid.network import Plant
from pvheadroom_host.tables import time_index

_HEATING_K_PER_W_M2 = 0.038
_POWER_PER_K = -0.0043
_ALBEDO = 0.2  # as in the core's Hay-Davies


def _perez(plants: Sequence[Plant], sun: Sun, ghi: Floats) -> Floats:
    elevation, azimuth = sun.angles()
    extra = np.asarray(irradiance.get_extra_radiation(time_index(sun.time)))
    poa = np.empty_like(ghi)
    for column, plant in enumerate(plants):
        dni = disc(sun, ghi[:, column])
        dhi = np.maximum(ghi[:, column] - dni * sun.up, 1e-6)  # the model divides by it
        poa[:, column] = irradiance.get_total_irradiance(
            *(plant.tilt, plant.azimuth, 90 - elevation, azimuth, dni, ghi[:, column], dhi),
            dni_extra=extra,
            albedo=_ALBEDO,
            model="perez",
        )["poa_global"]
    return poa


def transposed(plants: Sequence[Plant], sun: Sun, ghi: Floats, model: str) -> Floats:
    """W/m² on each plant's plane, with the direct part from DISC. A row a step and a column a plant."""
    if model == "perez":
        return _perez(plants, sun, ghi)
    planes = (Plane(plant.tilt, plant.azimuth) for plant in plants)
    return np.column_stack([plane_irradiance(plane, sun, ghi[:, at]) for at, plane in enumerate(planes)])


def plant_power(kwp: ArrayLike, poa: Floats, temp_air: Floats | None) -> Floats:
    """W by equations 6 and 7. `temp_air` is in °C, one for each row; None leaves temperature out."""
    power: Floats = poa * np.asarray(kwp)
    if temp_air is None:
        return power
    temp_cell = temp_air[:, None] + _HEATING_K_PER_W_M2 * poa
    return np.asarray(power * (1 + _POWER_PER_K * (temp_cell - 25)))
