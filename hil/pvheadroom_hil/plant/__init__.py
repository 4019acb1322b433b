"""A simulated PV plant, with its weather, its household and its imperfect instruments.

It computes with pvlib and never with the core, and it differs from its datasheet, so that an
estimator's errors do not cancel against the simulator's.
"""

from pvheadroom_hil.plant.run import DEFAULT_START, Plant, Simulation, simulate
from pvheadroom_hil.plant.spec import (
    DEFAULT_MODULE,
    EXACT_SENSORS,
    NO_FLAWS,
    SMA_SENSORS,
    Battery,
    Field,
    Flaws,
    PlantSpec,
    Sensors,
)

__all__ = [
    "DEFAULT_MODULE",
    "DEFAULT_START",
    "EXACT_SENSORS",
    "NO_FLAWS",
    "SMA_SENSORS",
    "Battery",
    "Field",
    "Flaws",
    "Plant",
    "PlantSpec",
    "Sensors",
    "Simulation",
    "simulate",
]
