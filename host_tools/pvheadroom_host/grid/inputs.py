"""What a study is made of."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field

import pandas as pd

from pvheadroom.errors import InputError
from pvheadroom.models.sun import Place
from pvheadroom.section import Section
from pvheadroom_host.grid.network import Grid

# How far from a plant the nearest point of each kind of source may lie, in metres.
REACH_M = {"pyranometers": 3000.0, "fleet": 3000.0, "satellite": 15_000.0, "model": 15_000.0}
GROUND_KINDS = ("pyranometers", "fleet")
SKY_CLASSES = ("clear", "nearly clear", "partly cloudy", "cloudy")
TRANSPOSITIONS = ("hay-davies", "perez")
OUTLIER_RULES = ("sensor", "day", "keep")


@dataclass(frozen=True, eq=False)
class Sensor:
    """GHI in W/m² at one place, on a rising index of times with a zone. NaN is a missing or bad reading."""

    name: str
    place: Place
    ghi: pd.Series


@dataclass(frozen=True, eq=False)
class Source:
    """One view of the sky. `kind` is pyranometers, fleet, satellite or model; `note` goes into every result.

    With `debias`, each day's mean difference from the study's first source is taken out.
    """

    name: str
    kind: str
    sensors: Sequence[Sensor]
    temp_air: pd.Series | None = None
    debias: bool = True
    max_distance_m: float | None = None
    note: str = ""

    def __post_init__(self) -> None:
        Section({"kind": self.kind}, f"source {self.name!r}").choice("kind", list(REACH_M))
        if not self.sensors:
            raise InputError(f"source {self.name!r}: has no sensor.")

    @property
    def reach_m(self) -> float:
        return self.max_distance_m or REACH_M[self.kind]


@dataclass(frozen=True)
class Settings:
    """The paper's choices, which docs/reference/grid-files.md explains."""

    step_s: float = 30.0
    window_s: float = 900.0
    mesh_m: float = 40.0
    max_zenith: float = 70.0
    v_min: float = 0.9
    v_max: float = 1.1
    transposition: str = "hay-davies"
    outliers: str = "sensor"
    min_available: float = 0.7
    sensitivity: bool = True

    def __post_init__(self) -> None:
        check_settings(Section(asdict(self), "settings"))


def check_settings(section: Section) -> None:
    ranges = {
        "step_s": (1, 3600),
        "window_s": (2, 21_600),
        "mesh_m": (10, 5000),
        "max_zenith": (10, 87),
        "min_available": (0, 1),
        "v_min": (0, 1),
        "v_max": (1, 2),
    }
    for key, (low, high) in ranges.items():
        section.number(key, low, low=low, high=high)
    section.choice("transposition", TRANSPOSITIONS, TRANSPOSITIONS[0])
    section.choice("outliers", OUTLIER_RULES, OUTLIER_RULES[0])
    section.boolean("sensitivity", True)
    section.finish()


@dataclass(frozen=True, eq=False)
class Study:
    """A grid with plants, and the sources to compare. The first source is taken as the truth.

    `demand` has a column for each profile, as a share of nominal load. Its index is times, or hours of the
    day in `demand_tz` (mean solar time without one). `sky` maps a day, as 2013-04-22, to its class.
    """

    grid: Grid
    sources: Sequence[Source]
    settings: Settings = Settings()
    demand: pd.DataFrame | None = None
    demand_tz: str | None = None
    sky: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        names = [source.name for source in self.sources]
        if not names or len(set(names)) < len(names):
            raise InputError(f"A study needs sources, each with a name of its own, not {names}.")
        if not any(plant.kwp for plant in self.grid.plants):
            raise InputError(f"{self.grid.name}: the grid has no PV plant. Give a table of plants.")
        for day in self.sky:
            Section(self.sky, "sky").choice(day, SKY_CLASSES)
