"""A study of a simulated cloud field, written as the files that a user would have."""

from pathlib import Path

import numpy as np
import pandas as pd

from pvheadroom.coefficients import Coefficients
from pvheadroom.errors import InputError
from pvheadroom.files import PathLike, write_text
from pvheadroom.models.buffers import Floats
from pvheadroom_host.estimate import estimate
from pvheadroom_host.fit.ghi import fit_ghi
from pvheadroom_host.grid.cigre import BENCHMARKS, JUELICH
from pvheadroom_host.grid.clouds import Weather, cloud_pattern, weather
from pvheadroom_host.grid.emulation import PIXEL_M, SLOT_S
from pvheadroom_host.grid.geometry import footprint, to_metres, to_place
from pvheadroom_host.grid.inputs import Settings
from pvheadroom_host.grid.network import Grid
from pvheadroom_host.progress import progress
from pvheadroom_host.tables import write_table

__all__ = ["write_example"]

_FIRST_DAY = pd.Timestamp("2024-05-13", tz="UTC").timestamp()
_COVERS = (0.35, 0.08, 0.0, 0.97)  # partly cloudy, nearly clear, clear, cloudy
_HISTORY_COVERS = (0.0, 0.4, 0.1, 0.9, 0.0, 0.6, 0.05, 0.3, 0.0, 0.97, 0.2, 0.0) * 3
_HISTORY_STEP_S = 900.0
_SENSOR_SPACING_M = 700.0  # that of the paper's 99 pyranometers on 48 km²
# About what each benchmark hosts on a clear day, so that it is the clouds that break the limits.
_PV_SCALES = {"cigre-mv": 0.58, "cigre-lv": 1.06}
_STUDY = """\
# Everything in this folder is simulated. Run it with: pvheadroom grid study study.toml
format = 1

[grid]
network = "{network}"
pv_scale = {scale}
latitude = {place.latitude}
longitude = {place.longitude}

# The first source is taken as the truth. With measured data, that is the pyranometers.
[[source]]
name = "truth"
kind = "model"
data = "truth.csv"
positions = "truth_points.csv"
note = "Simulated: the mean GHI on each plant under a moving cloud field. Nothing here was measured."

[[source]]
name = "pyranometers"
kind = "pyranometers"
data = "pyranometers.csv"
positions = "pyranometers_points.csv"
debias = false
note = "Simulated sensors about 700 m apart, with gain errors, noise, drop-outs and one dirty dome."

[[source]]
name = "satellite"
kind = "satellite"
data = "satellite.csv"
positions = "satellite_points.csv"
note = "Emulated: the simulated field's mean over pixels of 3.3 by 6 km, every 15 minutes."

[[source]]
name = "plants"
kind = "fleet"
data = "plants.csv"
positions = "plants_points.csv"
debias = false
note = "GHI estimated from each simulated plant's AC power, after a fit on {history} earlier days."
"""


def _daytime(first_day: int, days: int, step_s: float) -> Floats:
    within = np.arange(3 * 3600, 20 * 3600 + 1, step_s)
    return np.asarray(_FIRST_DAY + 86_400 * np.arange(first_day, first_day + days)[:, None] + within).ravel()


def _write_source(folder: Path, name: str, table: pd.DataFrame, points_m: Floats, **extra: Floats) -> None:
    """`table` has a column for each point, under the point's name."""
    write_table(table.add_prefix("ghi_").assign(**extra).round(1), folder / f"{name}.csv")
    places = (to_place(east, north, JUELICH) for east, north in points_m)
    rows = (f"{each},{at.latitude:.6f},{at.longitude:.6f}\n" for each, at in zip(table, places, strict=True))
    write_text(folder / f"{name}_points.csv", "name,latitude,longitude\n" + "".join(rows))


def _lattice(low_m: Floats, high_m: Floats, spacing_m: Floats) -> Floats:
    """Points at this spacing, centred on the box, whose cells cover it."""
    counts = np.ceil((high_m - low_m) / spacing_m)
    axes = [np.arange(count) - (count - 1) / 2 for count in counts]
    return np.asarray(np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2) * spacing_m + (low_m + high_m) / 2)


def _pyranometers(
    sky: Weather, plants_m: Floats, generator: np.random.Generator
) -> tuple[pd.DataFrame, Floats]:
    spacing = np.full(2, _SENSOR_SPACING_M)
    points_m = _lattice(plants_m.min(axis=0) - spacing / 2, plants_m.max(axis=0) + spacing / 2, spacing)
    points_m += generator.uniform(-0.3, 0.3, points_m.shape) * spacing
    gain = generator.normal(1, 0.015, len(points_m))
    gain[0] = 0.65
    ghi = sky.light(points_m).ghi * gain
    ghi += generator.normal(0, 1.5, ghi.shape)
    ghi[generator.random(ghi.shape) < 0.0005] = np.nan
    return pd.DataFrame(ghi, sky.times, [f"s{n + 1}" for n in range(len(points_m))]), points_m


def _satellite(sky: Weather, plants_m: Floats) -> tuple[pd.DataFrame, Floats]:
    size_m = np.array(PIXEL_M)
    pixels_m, slots = _lattice(plants_m.min(axis=0), plants_m.max(axis=0), size_m), sky.every(SLOT_S)
    within_m = _lattice(-size_m / 2, size_m / 2, size_m / 20)
    ghi = {
        f"pixel{n + 1}": slots.light(pixel + within_m).ghi.mean(axis=1) for n, pixel in enumerate(pixels_m)
    }
    return pd.DataFrame(ghi, slots.times), pixels_m


def _plants(
    grid: Grid, history: Weather, sky: Weather, plants_m: Floats, generator: np.random.Generator
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The true GHI on each plant, and what a gateway there would estimate from its AC power."""
    truth, estimated = {}, {}
    for plant, point_m in zip(
        progress(grid.plants, label="fitting plants", unit="plant"), plants_m, strict=True
    ):
        cells_m, logs = footprint(point_m, plant.kwp, Settings.mesh_m), []
        for period in (history, sky):
            light = period.light(cells_m)
            p_ac = period.ac_power(plant, light) * generator.normal(1, 0.003, len(period.times))
            logs.append(pd.DataFrame({"p_ac": p_ac, "temp_air": period.temp_air}, period.times))
        model = fit_ghi(logs[0], *plant.place).model
        truth[f"bus{plant.bus}"] = light.ghi.mean(axis=1)
        estimated[f"bus{plant.bus}"] = estimate(logs[1], Coefficients().with_model("ghi", model))["ghi"]
    return pd.DataFrame(truth, sky.times), pd.DataFrame(estimated)


def write_example(folder: PathLike, network: str = "cigre-mv", *, days: int = 4, seed: int = 0) -> Path:
    """Simulate `days` over a benchmark, and write a study of them into a new or empty folder.

    Returns the path of its study file. The same seed gives the same clouds.
    """
    if network not in BENCHMARKS or days < 1:
        raise InputError(
            f"The example needs {' or '.join(BENCHMARKS)} and a day or more, not {network!r} and {days}."
        )
    folder = Path(folder)
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder}: is in use. Name a new or empty folder.")
    grid = BENCHMARKS[network](JUELICH).with_pv_scale(_PV_SCALES[network])
    generator, earlier = np.random.default_rng(seed), len(_HISTORY_COVERS)
    pattern, plants_m = cloud_pattern(generator), to_metres([plant.place for plant in grid.plants], JUELICH)
    history = weather(
        pattern, JUELICH, _daytime(-earlier, earlier, _HISTORY_STEP_S), _HISTORY_COVERS, generator
    )
    sky = weather(
        pattern, JUELICH, _daytime(0, days, Settings.step_s), np.resize(_COVERS, days).tolist(), generator
    )
    truth, estimated = _plants(grid, history, sky, plants_m, generator)

    folder.mkdir(parents=True, exist_ok=True)
    _write_source(folder, "truth", truth, plants_m, temp_air=sky.temp_air)
    _write_source(folder, "plants", estimated, plants_m)
    _write_source(folder, "pyranometers", *_pyranometers(sky, plants_m, generator))
    _write_source(folder, "satellite", *_satellite(sky, plants_m))
    text = _STUDY.format(network=network, scale=_PV_SCALES[network], place=JUELICH, history=earlier)
    write_text(folder / "study.toml", text)
    return folder / "study.toml"
