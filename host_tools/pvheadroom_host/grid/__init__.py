"""What a feeder's operator misses with coarse irradiance (Sossan et al. 2019, doi:10.1063/1.5109076)."""

from pvheadroom.models.sun import Place
from pvheadroom_host.grid.emulation import emulate_satellite
from pvheadroom_host.grid.flow import load_flow
from pvheadroom_host.grid.grid_files import load_grid
from pvheadroom_host.grid.hosting import hosting_capacity
from pvheadroom_host.grid.inputs import Sensor, Settings, Source, Study
from pvheadroom_host.grid.network import Grid
from pvheadroom_host.grid.study import StudyResult, run_study
from pvheadroom_host.grid.study_file import load_study

__all__ = [
    "Grid",
    "Place",
    "Sensor",
    "Settings",
    "Source",
    "Study",
    "StudyResult",
    "emulate_satellite",
    "hosting_capacity",
    "load_flow",
    "load_grid",
    "load_study",
    "run_study",
]
