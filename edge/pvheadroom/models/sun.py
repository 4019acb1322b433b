"""Where the sun is, and what a cloudless sky lets through."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pvheadroom._core import ffi, lib
from pvheadroom.models.buffers import Floats, doubles, floats
from pvheadroom.section import Section

__all__ = ["Place", "Sun", "air_temperature", "clear_sky", "parse_place", "sun_position"]

_SUNS = ffi.typeof("pvh_sun[]")
_SUN_DOUBLES = ffi.sizeof("pvh_sun") // ffi.sizeof("double")


class Place(NamedTuple):
    """Degrees north and east, metres above the sea."""

    latitude: float
    longitude: float
    altitude: float = 0.0


def parse_place(section: Section) -> Place:
    """From the keys `latitude`, `longitude` and `altitude`, as `Place._asdict` writes them."""
    return Place(
        section.number("latitude", low=-90, high=90),
        section.number("longitude", low=-180, high=180),
        section.number("altitude", 0.0, low=-500, high=9000),
    )


@dataclass(frozen=True, eq=False)
class Sun:
    """The sun as seen from `place` at each `time`, refraction included. Index it to select rows."""

    place: Place
    time: Floats
    rows: Floats  # one `pvh_sun` in each

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, which: Any) -> "Sun":
        return Sun(self.place, floats(self.time[which]), floats(self.rows[which]).reshape(-1, _SUN_DOUBLES))

    @property
    def direction(self) -> Floats:
        """Unit vectors: east, north, up."""
        return self.rows[:, :3]

    @property
    def up(self) -> Floats:
        """The cosine of the zenith angle; positive by day."""
        return self.rows[:, 2]

    @property
    def airmass(self) -> Floats:
        return self.rows[:, 4]

    def angles(self) -> tuple[Floats, Floats]:
        """Elevation and azimuth in degrees; azimuth 180 is south."""
        elevation, azimuth = np.empty((2, len(self)))
        lib.pvh_sun_angles(len(self), self.pointer, doubles(elevation), doubles(azimuth))
        return elevation, azimuth

    def track(self) -> tuple[Floats, Floats]:
        """Hour angle (0 at noon, rising) and declination in degrees."""
        hour_angle, declination = np.empty((2, len(self)))
        lib.pvh_sun_track(
            [tuple(self.place)], len(self), self.pointer, doubles(hour_angle), doubles(declination)
        )
        return hour_angle, declination

    @property
    def pointer(self) -> Any:
        """`const pvh_sun *` for the core."""
        return ffi.from_buffer(_SUNS, self.rows)

    def per_row(self, values: ArrayLike) -> Floats:
        """Contiguous doubles, one for each time; a scalar is repeated."""
        array = floats(values)
        return array if array.shape == self.time.shape else floats(np.broadcast_to(array, self.time.shape))


def sun_position(place: Place, time: ArrayLike) -> Sun:
    """`time` is in seconds since 1970, UTC. Within 0.02° from 2000 to 2060 (Meeus, 1998)."""
    seconds = floats(time).ravel()
    sun = Sun(place, seconds, np.empty((len(seconds), _SUN_DOUBLES)))
    lib.pvh_sun_position([tuple(place)], len(sun), doubles(seconds), sun.pointer)
    return sun


def clear_sky(sun: Sun) -> Floats:
    """GHI in W/m² under a cloudless sky of ordinary clarity; 0 at night."""
    ghi = np.empty(len(sun))
    lib.pvh_clear_sky([tuple(sun.place)], len(sun), doubles(sun.time), sun.pointer, doubles(ghi))
    return ghi


def air_temperature(sun: Sun, measured: ArrayLike | None = None) -> Floats:
    """`measured` in °C where it is known and plausible, elsewhere what is typical of place and season."""
    air = np.full(len(sun), np.nan) if measured is None else sun.per_row(measured).copy()
    lib.pvh_fill_air([tuple(sun.place)], len(sun), doubles(sun.time), sun.pointer, doubles(air))
    return air
