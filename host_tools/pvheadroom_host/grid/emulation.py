"""What a geostationary satellite would make of a network of sensors."""

import numpy as np
import pandas as pd

from pvheadroom.errors import InputError
from pvheadroom.models.sun import sun_position
from pvheadroom_host.grid.geometry import centre_of, to_metres, to_place
from pvheadroom_host.grid.inputs import Sensor, Source
from pvheadroom_host.grid.sampling import clocks_of, known_mean, own_step, sample_source
from pvheadroom_host.tables import time_index

PIXEL_M = (3300.0, 6000.0)  # east by north: roughly Meteosat's infrared pixel over central Europe
SLOT_S = 900.0


def emulate_satellite(source: Source, name: str = "emulated satellite") -> Source:
    """The mean of the sensors in each pixel, once in 15 minutes, without parallax or retrieval error."""
    places = [sensor.place for sensor in source.sensors]
    centre = centre_of(places)
    stamps = np.concatenate(clocks_of(source))
    first, last = stamps.min(), stamps.max()
    slots = np.arange(np.floor(first / SLOT_S), np.ceil(last / SLOT_S) + 1) * SLOT_S
    if len(slots) < 3:
        raise InputError(
            f"source {source.name!r}: too short to emulate a satellite, which looks every 15 minutes."
        )
    ghi = sample_source(source, sun_position(centre, slots), max(own_step(source), 30.0)).ghi
    pixels, member = np.unique(np.rint(to_metres(places, centre) / PIXEL_M), axis=0, return_inverse=True)
    sensors = [
        Sensor(
            f"pixel {number + 1}",
            to_place(east * PIXEL_M[0], north * PIXEL_M[1], centre),
            pd.Series(known_mean(ghi[:, member.ravel() == number], axis=1), index=time_index(slots)),
        )
        for number, (east, north) in enumerate(pixels)
    ]
    note = (
        f"Emulated, not a satellite product: the mean of {source.name} over pixels of "
        f"{PIXEL_M[0] / 1000:g} by {PIXEL_M[1] / 1000:g} km, taken every 15 minutes."
    )
    return Source(name, "satellite", sensors, note=note)
