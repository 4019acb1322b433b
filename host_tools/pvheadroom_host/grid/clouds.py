"""A simulated field of cloud shadows that drifts with the wind. The light is computed with pvlib."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from pvlib import iam, inverter, irradiance, pvsystem, temperature
from pvlib.location import Location
from scipy.ndimage import map_coordinates
from scipy.special import expit, ndtri

from pvheadroom.models.buffers import Floats, floats
from pvheadroom.models.sun import Place
from pvheadroom_host.grid.network import Plant
from pvheadroom_host.grid.sampling import solar_hours
from pvheadroom_host.tables import epoch_seconds, time_index

_CELLS, _CELL_M = 1024, 60.0
_LARGEST_CLOUD_M = 15_000.0
_EDGE = 0.12  # the width of a shadow's edge, in standard deviations of the field
_OVERCAST = 0.3  # the share of clear-sky GHI under a closed cloud deck
_SCATTER = 0.5  # what the sides of broken clouds add to that diffuse light


class Light(NamedTuple):
    """W/m², with a row a time and a column a point."""

    ghi: Floats
    dni: Floats
    dhi: Floats


def cloud_pattern(generator: np.random.Generator) -> Floats:
    """A periodic Gaussian field of unit variance, with turbulence's -5/3 spectrum below the largest cloud."""
    east, north = np.meshgrid(np.fft.rfftfreq(_CELLS, _CELL_M), np.fft.fftfreq(_CELLS, _CELL_M))
    amplitude = (east**2 + north**2 + _LARGEST_CLOUD_M**-2) ** (-2 / 3)
    field = np.fft.irfft2(amplitude * np.fft.rfft2(generator.standard_normal((_CELLS, _CELLS))))
    return np.asarray((field - field.mean()) / field.std())


@dataclass(frozen=True)
class Weather:
    """At each time: cloud cover from 0 to 1, how far the wind has moved the pattern, and the clear sky."""

    pattern: Floats
    times: pd.DatetimeIndex
    cover: Floats
    drift_m: Floats
    sun: pd.DataFrame
    clear: pd.DataFrame
    temp_air: Floats

    def every(self, step_s: float) -> "Weather":
        """The same weather at the times that are multiples of this step."""
        rows = epoch_seconds(self.sun) % step_s == 0
        timed = (self.times, self.cover, self.drift_m, self.sun, self.clear, self.temp_air)
        return Weather(self.pattern, *(values[rows] for values in timed))

    def light(self, points_m: Floats) -> Light:
        cells = (points_m[None] - self.drift_m[:, None]) / _CELL_M % _CELLS
        field = map_coordinates(self.pattern, np.moveaxis(cells, -1, 0), order=1, mode="grid-wrap")
        cover = self.cover[:, None]
        shade = expit((field - ndtri(1 - cover)) / _EDGE)
        ghi_clear, dni_clear, dhi_clear = (self.clear[[name]].to_numpy() for name in Light._fields)
        deck = _OVERCAST * np.exp(-0.15 * field) + _SCATTER * (1 - cover)
        dni, dhi = dni_clear * (1 - shade), dhi_clear * (1 - cover) + ghi_clear * cover * deck
        return Light(
            dni * np.maximum(np.cos(np.radians(self.sun[["apparent_zenith"]].to_numpy())), 0) + dhi, dni, dhi
        )

    def ac_power(self, plant: Plant, light: Light) -> Floats:
        """W, from the mean light on the plant's points, by other models than those that will read it back."""
        ghi, dni, dhi = (values.mean(axis=1) for values in light)
        angles = (
            plant.tilt,
            plant.azimuth,
            self.sun["apparent_zenith"].to_numpy(),
            self.sun["azimuth"].to_numpy(),
        )
        extra = np.asarray(irradiance.get_extra_radiation(self.times))
        parts = irradiance.get_total_irradiance(
            *angles, dni, ghi, np.maximum(dhi, 1e-6), extra, model="perez"
        )
        absorbed = parts["poa_direct"] * iam.physical(irradiance.aoi(*angles)) + 0.96 * parts["poa_diffuse"]
        temp_cell = temperature.faiman(parts["poa_global"], self.temp_air, wind_speed=2.0)
        direct = 0.96 * pvsystem.pvwatts_dc(absorbed, temp_cell, 1000 * plant.kwp, -0.004)
        return floats(np.nan_to_num(inverter.pvwatts(direct, 1300 * plant.kwp)))


def weather(
    pattern: Floats, place: Place, seconds: Floats, covers: Sequence[float], generator: np.random.Generator
) -> Weather:
    """`covers` is the mean cloud cover of each day that `seconds` touches. Each day has its own wind."""
    hours = solar_hours(seconds, place)
    day, hour = np.unique(hours // 24, return_inverse=True)[1], hours % 24
    speed, heading, phase = generator.uniform((6, 0, 0), (12, 2 * np.pi, 2 * np.pi), (len(covers), 3))[day].T
    mean = np.asarray(covers)[day]
    cover = np.clip(mean + 0.8 * mean * (1 - mean) * np.sin(2 * np.pi * hour / 5 + phase), 1e-12, 1 - 1e-12)
    drift_m = (speed * hour * 3600)[:, None] * np.column_stack([np.sin(heading), np.cos(heading)])
    times, location = time_index(seconds), Location(place.latitude, place.longitude, altitude=place.altitude)
    sun = location.get_solarposition(times, method="ephemeris")
    clear = location.get_clearsky(times, solar_position=sun, linke_turbidity=3.0)
    temp_air = 15 + (7 - 4 * mean) * np.cos(2 * np.pi * (hour - 15) / 24)
    return Weather(pattern, times, cover, drift_m, sun, clear, temp_air)
