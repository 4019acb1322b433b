"""From GHI to the AC power of tilted modules (Nespoli and Medici, Solar Energy 158, 2017)."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pvheadroom._core import ffi, lib
from pvheadroom.models.buffers import Floats, doubles
from pvheadroom.models.sun import Sun, air_temperature
from pvheadroom.section import Section

__all__ = [
    "Plane",
    "disc",
    "parse_planes",
    "plane_irradiance",
    "planes_power",
    "proxy_matrix",
    "stored_planes",
]

MOST_PLANES = 64  # in a stored model


class Plane(NamedTuple):
    """Modules that face one way. Degrees, with azimuth 180 south; `watts` is their nameplate power."""

    tilt: float
    azimuth: float
    watts: float = 1.0


def stored_planes(planes: Iterable[Plane]) -> list[dict[str, float]]:
    """Rounded, for a coefficient file."""
    return [
        {"tilt": round(float(tilt), 2), "azimuth": round(float(azimuth), 2), "watts": float(f"{watts:.5g}")}
        for tilt, azimuth, watts in planes
    ]


def parse_planes(section: Section, key: str = "planes") -> tuple[Plane, ...]:
    """Undo `stored_planes`."""
    planes = []
    for entry in section.sections(key):
        tilt, azimuth = entry.number("tilt", low=0, high=90), entry.number("azimuth", low=0, high=360)
        planes.append(Plane(tilt, azimuth, entry.number("watts", low=0, high=1e11)))
        entry.finish()
    if len(planes) > MOST_PLANES:
        section.refuse(key, f"a list of at most {MOST_PLANES} planes")
    return tuple(planes)


def core_planes(planes: Sequence[Plane]) -> Any:
    """`pvh_plane[]`, which owns its memory."""
    return ffi.new("pvh_plane[]", [lib.pvh_plane_facing(*plane) for plane in planes])


def disc(sun: Sun, ghi: ArrayLike) -> Floats:
    """Direct normal irradiance from GHI, both in W/m² (Maxwell, SERI/TR-215-3087)."""
    dni = np.empty(len(sun))
    lib.pvh_disc(len(sun), sun.pointer, doubles(sun.per_row(ghi)), doubles(dni))
    return dni


def plane_irradiance(plane: Plane, sun: Sun, ghi: ArrayLike, dni: ArrayLike | None = None) -> Floats:
    """W/m² on the plane by Hay and Davies, with an albedo of 0.2. Without `dni`, DISC gives it."""
    beam = disc(sun, ghi) if dni is None else sun.per_row(dni)
    poa = np.empty(len(sun))
    lib.pvh_plane_irradiance(
        core_planes([plane]), len(sun), sun.pointer, doubles(sun.per_row(ghi)), doubles(beam), doubles(poa)
    )
    return poa


def planes_power(
    planes: Sequence[Plane],
    sun: Sun,
    ghi: ArrayLike,
    temp_air: ArrayLike | None = None,
    sunlit: ArrayLike | None = None,
) -> Floats:
    """AC power of all planes together, in W; NaN where GHI is unknown.

    An unknown `temp_air` (°C) is taken as typical. `sunlit` is the share of direct light not lost to shade.
    """
    power = np.empty(len(sun))
    lib.pvh_planes_power(*_arguments(planes, sun, ghi, temp_air, sunlit), doubles(power))
    return power


def proxy_matrix(
    planes: Sequence[Plane],
    sun: Sun,
    ghi: ArrayLike,
    temp_air: ArrayLike | None = None,
    sunlit: ArrayLike | None = None,
) -> Floats:
    """As `planes_power`, with a row for each time and a column for each plane."""
    power = np.empty((len(planes), len(sun)))
    lib.pvh_planes_each(*_arguments(planes, sun, ghi, temp_air, sunlit), doubles(power))
    return power.T


def _arguments(
    planes: Sequence[Plane], sun: Sun, ghi: ArrayLike, temp_air: ArrayLike | None, sunlit: ArrayLike | None
) -> tuple[Any, ...]:
    columns = (
        sun.per_row(ghi),
        air_temperature(sun, temp_air),
        None if sunlit is None else sun.per_row(sunlit),
    )
    return core_planes(planes), len(planes), len(sun), sun.pointer, *map(doubles, columns)
