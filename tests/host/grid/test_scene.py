"""From sensors to GHI, power and demand at the plants."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pvlib
import pytest

from pvheadroom.errors import InputError
from pvheadroom.models.sun import Place, sun_position
from pvheadroom_host.grid import Settings, Study, emulate_satellite, load_grid
from pvheadroom_host.grid.generation import plant_power, transposed
from pvheadroom_host.grid.geometry import footprint, footprint_mean, to_metres
from pvheadroom_host.grid.network import Load, Plant
from pvheadroom_host.grid.scene import prepare, sky_class
from pvheadroom_host.tables import epoch_seconds
from tests.host.grid.parts import HERE, NOON, feeder, series, source, study


def scene_of(*columns, grid=None, **settings):
    return prepare(Study(grid or feeder(), [source("ground", *columns)], Settings(**settings)))


def test_distances_are_those_of_the_globe():
    # A degree of latitude is 111.2 km, and one of longitude half that at 60° north.
    assert to_metres([Place(60.01, -179.99)], Place(60, 179.99))[0] == pytest.approx([1112, 1112], rel=1e-3)


@pytest.mark.parametrize(
    ("kwp", "cells"), [(0, 1), (240, 1), (241, 9), (2160, 9), (2161, 25), (5710, 25), (6001, 49)]
)
def test_a_plant_covers_whole_rings_of_cells(kwp, cells):
    found = footprint(np.array([95.0, -15.0]), kwp, 40)  # a cell holds 1600 m² × 150 W/m² = 240 kWp
    assert len(found) == cells
    assert found.mean(axis=0) == pytest.approx([80, 0])


def test_each_cell_takes_its_nearest_sensor_with_a_value():
    cells, sensors = footprint(np.zeros(2), 1000, 40), np.array([[-60.0, 0], [100, 0], [5000, 0]])
    values = np.array([[300, 900, 1], [np.nan, 900, 1], [np.nan, np.nan, 1]])
    assert footprint_mean(values, cells, sensors, 3000) == pytest.approx([500, 900, np.nan], nan_ok=True)


def test_fast_data_is_decimated_not_averaged():
    assert scene_of(series(500 + np.arange(91), step_s=1)).ghi[0][:, 0].tolist() == [500, 530, 560, 590]


def test_stamps_off_the_round_minute_are_kept():
    scene = scene_of(series([500, 600, 700], "2024-06-20T11:06:30Z", 600))
    assert (scene.step_s, scene.stamp(1), scene.ghi[0][1, 0]) == (600, "2024-06-20T11:16:30Z", 600)


@pytest.mark.parametrize("fault", [np.nan, np.inf, -999, 3000, "absent"])
def test_readings_within_30_s_of_a_fault_are_removed(fault):
    ghi = series([500] * 301, step_s=1)
    ghi = ghi.drop(ghi.index[100]) if fault == "absent" else ghi.mask(ghi.index == ghi.index[100], fault)
    scene = scene_of(ghi)
    assert (scene.sun.time - scene.sun.time[0]).tolist() == [0, 30, 60, 150, 180, 210, 240, 270, 300]
    assert scene.left_out == 2


def test_the_sun_must_be_within_70_degrees_of_the_zenith():
    day = series([100] * 2880, "2024-06-20T00:00Z")
    zenith = pvlib.solarposition.get_solarposition(day.index, HERE.latitude, HERE.longitude)[
        "apparent_zenith"
    ]
    assert len(scene_of(day).sun) == pytest.approx((zenith < 70).sum(), abs=1)


@pytest.mark.parametrize(
    ("gain", "excluded"), [(0.0, True), (0.74, True), (0.76, False), (1.24, False), (1.26, True)]
)
def test_a_sensor_a_quarter_off_the_others_is_set_aside(gain, excluded):
    scene = scene_of([600 * gain] * 80, [600] * 80, [600] * 80)
    assert list(scene.sources[0]["excluded"]) == ["s0"] * excluded
    assert scene.ghi[0][0, 0] == pytest.approx(600 if excluded else 600 * gain)


@pytest.mark.parametrize(
    ("rule", "expected"), [("sensor", [600, 600]), ("day", [600, 610]), ("keep", [300, 610])]
)
def test_an_outlier_on_one_day(rule, expected):
    def two_days(first, second):
        return pd.concat([series([first] * 80), series([second] * 80, "2024-06-21T11:00Z")])

    scene = scene_of(two_days(300, 610), two_days(600, 600), two_days(600, 600), outliers=rule)
    assert scene.ghi[0][[0, -1], 0].tolist() == expected


@pytest.mark.parametrize(("down", "left_out"), [(3, 0), (4, 3)])
def test_a_step_needs_70_percent_of_the_sensors(down, left_out):
    assert scene_of(*[[500, 500, np.nan, 500, 500]] * down, *[[500] * 5] * (10 - down)).left_out == left_out


def test_a_slow_source_is_interpolated_but_not_across_a_gap():
    slow = series([400, 800, 0, 600, 600], "2024-06-20T11:45Z", 900)
    scene = prepare(study(series([500] * 121, "2024-06-20T11:45Z"), slow.drop(slow.index[2])))
    assert scene.ghi[1][[0, 15, 30], 0] == pytest.approx([400, 600, 800], rel=2e-3)
    assert scene.left_out == 59


def test_each_days_bias_is_taken_out():
    def two_days(first, second):
        return pd.concat([series(first), series(second, "2024-06-21T11:00Z")])

    scene = prepare(
        study(two_days([400, 600, 500], [100, 300, 200]), two_days([540, 550, 560], [150] * 3), debias=True)
    )
    assert scene.debiased()[1][:, 0] == pytest.approx([490, 500, 510, 200, 200, 200])


@pytest.mark.parametrize(
    ("late_min", "warned"), [(0, None), (60, "60 minutes late"), (-120, "120 minutes early")]
)
def test_a_source_in_the_wrong_time_zone_is_noticed(late_min, warned):
    hours = np.arange(288) / 12
    clouds = np.random.default_rng(0).uniform(0.6, 1, 288)
    clear = series(np.maximum(700 * np.sin(np.pi * (hours - 5) / 14), 0), "2024-06-20T00:00Z", 300)
    scene = prepare(study(clear * clouds, 0.8 * clear.shift(freq=pd.Timedelta(minutes=late_min))))
    found = [warning for warning in scene.remarks.warnings if "seems to run" in warning]
    assert [warned in warning for warning in found] == [True] * bool(warned)


def test_a_day_is_not_cut_at_utc_midnight():
    place = Place(-33.9, 151.2)
    ground = source("ground", series([500] * 240, "2024-01-10T23:00Z"))
    ground = replace(ground, sensors=[replace(ground.sensors[0], place=place)])
    assert prepare(Study(load_grid("cigre-lv", centre=place), [ground])).dates == ["2024-01-11"]


def test_a_plant_far_from_every_sensor_is_named():
    grid = feeder()
    far = replace(grid, plants=(*grid.plants, Plant("barn", "1", 5, 30, 180, Place(47.1, 0))))
    with pytest.raises(
        InputError, match=r"'barn'.* 11\.1 km from the nearest sensor of 'ground'.*max_distance_m"
    ):
        scene_of([500] * 5, grid=far)
    scene = prepare(Study(far, [source("ground", [500] * 5, max_distance_m=12_000)]))
    assert any("11.1 km, from barn" in warning for warning in scene.remarks.warnings)


@pytest.mark.parametrize(
    ("truth", "seen", "message"),
    [
        (
            series([500] * 5),
            series([500] * 5, "2023-06-20T11:00Z"),
            r"'sky' runs from 2023-06-20.*'ground' runs from",
        ),
        (series([0] * 5, "2024-06-20T23:00Z"), series([0] * 5), "never stands within 70°"),
        (series([500] * 5), series([0.5] * 5), "'sky' stays dark"),
        (series([500]), series([500] * 5), "two rows or more"),
        (series([500] * 5)[::-1], series([500] * 5), "times that rise"),
    ],
)
def test_sources_that_cannot_be_compared_say_why(truth, seen, message):
    with pytest.raises(InputError, match=message):
        prepare(study(truth, seen))


@pytest.mark.parametrize(("model", "name"), [("hay-davies", "haydavies"), ("perez", "perez")])
def test_transposition_is_pvlibs(model, name):
    ghi = series([300, 650, 500, 900, 250, 600], "2024-06-20T08:00Z", 5400)
    at = pvlib.solarposition.get_solarposition(ghi.index, HERE.latitude, HERE.longitude)
    dni = pvlib.irradiance.disc(ghi, at.apparent_zenith, ghi.index)["dni"]
    dhi, extra = (
        ghi - dni * np.cos(np.radians(at.apparent_zenith)),
        pvlib.irradiance.get_extra_radiation(ghi.index),
    )
    expected = pvlib.irradiance.get_total_irradiance(
        40, 160, at.apparent_zenith, at.azimuth, dni, ghi, dhi, extra, albedo=0.2, model=name
    )["poa_global"]
    sun, plant = sun_position(HERE, epoch_seconds(ghi)), Plant("roof", "1", 1, 40, 160, HERE)
    assert transposed([plant], sun, ghi.to_numpy()[:, None], model)[:, 0] == pytest.approx(expected, rel=4e-3)
    assert transposed([plant], sun, np.zeros((6, 1)), model) == pytest.approx(0, abs=1e-3)


def test_the_pv_model():
    # Cells at 20 + 0.038 × 800 = 50.4 °C lose 25.4 × 0.43%.
    assert plant_power([10], np.array([[800.0]]), np.array([20.0]))[0, 0] == pytest.approx(
        8000 * (1 - 0.10922)
    )
    assert plant_power([10], np.array([[800.0]]), None)[0, 0] == 8000


@pytest.mark.parametrize(
    ("sunny", "name"), [(100, "clear"), (90, "nearly clear"), (50, "partly cloudy"), (5, "cloudy")]
)
def test_sky_classes(sunny, name):
    assert sky_class(np.array([1.0] * sunny + [0.3] * (100 - sunny))) == name


@pytest.mark.parametrize(
    ("demand", "zone", "share"),
    [
        (pd.DataFrame({"Farm": [0.0, 1.0]}, index=[10, 14]), None, 0.25),
        (pd.DataFrame({"farm": [0.0, 1.0]}, index=[10, 14]), "Europe/Paris", 0.75),
        (series([0.2, 0.6], "2024-06-20T10:30Z", 3600).to_frame("farm"), None, 0.4),
    ],
)
def test_a_users_demand(demand, zone, share):
    grid = replace(feeder(), loads=(Load("house", "farm"),))
    scene = prepare(Study(grid, [source("ground", [500] * 3)], demand=demand, demand_tz=zone))
    assert scene.demand.at([0])[0, 0] == pytest.approx(share)
    assert not any("stand-in daily" in note for note in scene.remarks.notes)


def test_an_emulated_satellite_sees_the_pixels_mean_every_quarter_hour():
    satellite = emulate_satellite(source("ground", np.arange(400, 461), [600] * 61))
    (pixel,) = satellite.sensors
    assert pixel.ghi.to_dict() == series([500, 515, 530], NOON, 900).to_dict()
    assert satellite.note.startswith("Emulated")
