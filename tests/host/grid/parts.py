"""Small grids and sources for the tests."""

import numpy as np
import pandas as pd

from pvheadroom.models.sun import Place
from pvheadroom_host.grid import Sensor, Settings, Source, Study
from pvheadroom_host.grid.geometry import to_place
from pvheadroom_host.grid.network import Bus, GridBuilder, Load, Plant

HERE = Place(47.0, 0.0)
NOON = "2024-06-20T11:00Z"


def feeder(kwp=100.0, ohm=0.01, rated_a=100.0, load_w=0.0):
    """A stiff 400 V source, one resistive line, and a flat plant, whose plane irradiance is the GHI."""
    builder = GridBuilder()
    ends = [builder.bus(Bus(str(n), place=to_place(100 * n - 100, 0, HERE)), 400.0) for n in range(2)]
    builder.source(0, 1.0)
    builder.line("cable", ends, complex(ohm), 0.0, rated_a)
    builder.load(Load("house", "constant"), 1, complex(load_w))
    grid = builder.finish("feeder")
    return type(grid)(**{**vars(grid), "plants": (Plant("roof", "1", kwp, 0.0, 180.0, HERE),)})


def series(values, start=NOON, step_s=30):
    index = pd.date_range(start, periods=len(values), freq=pd.Timedelta(seconds=step_s))
    return pd.Series(np.asarray(values, dtype=float), index=index)


def source(name, *columns, kind="pyranometers", spacing_m=100.0, **options):
    """Sensors in a row eastwards from the plant, at 25 °C."""
    columns = [each if isinstance(each, pd.Series) else series(each) for each in columns]
    sensors = [Sensor(f"s{n}", to_place(n * spacing_m, 0, HERE), each) for n, each in enumerate(columns)]
    return Source(name, kind, sensors, temp_air=pd.Series(25.0, index=columns[0].index), **options)


def study(truth, seen, grid=None, debias=False, **settings):
    sources = [source("ground", truth), source("sky", seen, kind="satellite", debias=debias)]
    return Study(grid or feeder(), sources, Settings(**{"sensitivity": False, **settings}))


def plant_w(ghi, kwp=100.0):
    """The paper's equations 6 and 7 in air of 25 °C."""
    return kwp * ghi * (1 - 0.0043 * 0.038 * ghi)
