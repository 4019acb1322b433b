"""pvlib's answers to the questions that the core answers."""

import numpy as np
import pandas as pd
import pvlib

from pvheadroom.models.sun import Place, clear_sky, sun_position

PLACES = [Place(47.5, 7.5, 323), Place(-33.9, 151.2, 40), Place(-0.2, -78.5, 2850), Place(78.2, 15.6, 0)]
_YEARS_2000_TO_2060 = (946684800, 2871763200)


def times_of(sun):
    return pd.to_datetime(sun.time, unit="s", utc=True)


def random_sky(place, count):
    """The daytime half of `count` random instants, and a GHI from darkness to beyond the clear sky."""
    chance = np.random.default_rng(0)
    sun = sun_position(place, np.sort(chance.integers(*_YEARS_2000_TO_2060, count)))
    sun = sun[sun.up > 0]
    return sun, clear_sky(sun) * chance.uniform(0, 1.4, len(sun))


def sun_miss_degrees(sun):
    spa = pvlib.solarposition.get_solarposition(times_of(sun), *sun.place)
    zenith, azimuth = np.radians(spa[["apparent_zenith", "azimuth"]].to_numpy().T)
    direction = np.column_stack(
        [np.sin(zenith) * np.sin(azimuth), np.sin(zenith) * np.cos(azimuth), np.cos(zenith)]
    )
    return float(np.degrees(np.linalg.norm(direction - sun.direction, axis=1)).max())


def transposed(plane, sun, ghi):
    """DNI by DISC, and the plane's irradiance in parts by Hay-Davies, for the core's own sun."""
    elevation, azimuth = sun.angles()
    times, pressure = times_of(sun), pvlib.atmosphere.alt2pres(sun.place.altitude)
    dni = pvlib.irradiance.disc(ghi, 90 - elevation, times, pressure)["dni"].to_numpy()
    extra = pvlib.irradiance.get_extra_radiation(times).to_numpy()
    sky = (90 - elevation, azimuth, dni, ghi, ghi - dni * sun.up, extra)
    return dni, pvlib.irradiance.get_total_irradiance(*plane[:2], *sky, albedo=0.2, model="haydavies")
