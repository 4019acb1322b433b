"""Sun, sky and planes against pvlib, and against the paper's equations worked with it."""

import numpy as np
import pandas as pd
import pvlib
import pytest

from pvheadroom.models.planes import Plane, disc, plane_irradiance, planes_power, proxy_matrix
from pvheadroom.models.sun import Place, clear_sky, sun_position
from tests.host.ghi.peers import PLACES, random_sky, sun_miss_degrees, transposed


@pytest.mark.parametrize("place", PLACES)
def test_sun_position_from_2000_to_2060(place):
    assert sun_miss_degrees(random_sky(place, 3000)[0]) < 0.02


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("plane", [Plane(0, 0), Plane(35, 100), Plane(90, 350)])
def test_disc_and_hay_davies(place, plane):
    sun, ghi = random_sky(place, 3000)
    dni, parts = transposed(plane, sun, ghi)
    assert disc(sun, ghi) == pytest.approx(dni, abs=0.01)
    assert plane_irradiance(plane, sun, ghi) == pytest.approx(parts["poa_global"], abs=0.01)


def test_power_follows_equations_11_to_16():
    sun, ghi = random_sky(PLACES[0], 2000)
    plane, air = Plane(35, 200, 4000), np.linspace(-15, 40, len(sun))
    parts = transposed(plane, sun, ghi)[1]
    elevation, azimuth = sun.angles()
    modifier = pvlib.iam.ashrae(pvlib.irradiance.aoi(35, 200, 90 - elevation, azimuth), 0.05)
    absorbed = modifier * parts["poa_direct"] + 0.95 * parts["poa_diffuse"]
    suns = absorbed * (1 - 0.0043 * (air + 0.0314 * absorbed - 25)) / 1000
    level = np.log(np.maximum(suns, 0.01))
    expected = 4000 * suns * (0.942 - 0.0502 * level - 0.0377 * level**2)
    assert planes_power([plane], sun, ghi, air) == pytest.approx(expected, abs=0.01)
    assert proxy_matrix([Plane(0, 0), plane], sun, ghi, air)[:, 1] == pytest.approx(expected, abs=0.01)


def test_unknown_ghi_gives_unknown_power_and_a_negative_one_none():
    sun = sun_position(PLACES[0], [1718881200.0] * 2)
    np.testing.assert_array_equal(planes_power([Plane(30, 180)], sun, [np.nan, -4]), [np.nan, 0])


def test_clear_sky_is_the_simplified_solis_model():
    """At sea level on the equator the air has no seasons: 25 °C, and with that 3.58 cm of water."""
    sun = random_sky(Place(0, 30, 0), 500)[0]
    extra = pvlib.irradiance.get_extra_radiation(pd.to_datetime(sun.time, unit="s", utc=True)).to_numpy()
    solis = pvlib.clearsky.simplified_solis(sun.angles()[0], 0.085, np.exp(1.275), 101325, extra)
    assert clear_sky(sun) == pytest.approx(solis["ghi"], abs=0.01)


def test_track_is_hour_angle_and_declination():
    sun = random_sky(PLACES[1], 1000)[0]
    sun = sun[sun.up > 0.5]  # where refraction is small
    elevation, azimuth = np.radians(sun.angles())
    hour_angle, declination = np.radians(sun.track())
    zenith = pvlib.solarposition.solar_zenith_analytical(
        np.radians(sun.place.latitude), hour_angle, declination
    )
    assert zenith == pytest.approx(np.pi / 2 - elevation, abs=1e-6)
    assert np.all((hour_angle < 0) == (azimuth < np.pi))
    day = pd.to_datetime(sun.time, unit="s").dayofyear.to_numpy()
    assert declination == pytest.approx(pvlib.solarposition.declination_spencer71(day), abs=0.015)
