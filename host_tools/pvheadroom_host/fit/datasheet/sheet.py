"""Datasheet values, and the TOML file that holds them."""

from dataclasses import dataclass
from pathlib import Path

from pvheadroom.errors import InputError
from pvheadroom.files import PathLike, read_toml
from pvheadroom.models.array import Array
from pvheadroom.section import Section

# In %/K. Wide enough for every cell type, yet a value typed in the other unit falls outside.
_COEFFICIENT_RANGES = {"alpha_sc": (-0.1, 0.25), "beta_voc": (-0.55, -0.1)}


@dataclass(frozen=True)
class Datasheet:
    """One module at 1000 W/m² and 25 °C, in V and A; `alpha_sc` in A/K and `beta_voc` in V/K."""

    name: str
    v_oc: float
    i_sc: float
    v_mp: float
    i_mp: float
    alpha_sc: float
    beta_voc: float
    cells_in_series: int | None = None

    @property
    def p_mp(self) -> float:
        return self.v_mp * self.i_mp


@dataclass(frozen=True)
class Module:
    """`array` is one module. `source` is "cec" or "datasheet"."""

    datasheet: Datasheet
    array: Array
    source: str


def _temperature_coefficient(section: Section, key: str, base: float, unit: str) -> float:
    """In `unit` for each kelvin, from `key` or from `key_pct`, which is how datasheets print it."""
    low, high = _COEFFICIENT_RANGES[key]
    absolute, relative = key in section, f"{key}_pct" in section
    if absolute == relative:
        raise InputError(f"{section.where}: give either {key}_pct in %/K or {key} in {unit}/K.")
    if relative:
        return section.number(f"{key}_pct", low=low, high=high) * base / 100
    value = section.number(key)
    if not low <= 100 * value / base <= high:
        raise InputError(
            f"{section.where}: {key} = {value:g} {unit}/K would be {100 * value / base:.3g} %/K, outside "
            f"{low:g} to {high:g}. Check its sign; if the datasheet gives %/K, write {key}_pct."
        )
    return value


def read_datasheet(path: PathLike) -> Datasheet:
    section = Section(read_toml(path), str(path))
    v_oc, v_mp = (section.number(key, low=0.1, high=1500) for key in ("v_oc", "v_mp"))
    i_sc, i_mp = (section.number(key, low=0.001, high=100) for key in ("i_sc", "i_mp"))
    datasheet = Datasheet(
        section.text("name", Path(path).stem),
        v_oc,
        i_sc,
        v_mp,
        i_mp,
        _temperature_coefficient(section, "alpha_sc", i_sc, "A"),
        _temperature_coefficient(section, "beta_voc", v_oc, "V"),
        section.integer("cells_in_series", low=1, high=2000) if "cells_in_series" in section else None,
    )
    if "p_mp" in section and abs(section.number("p_mp", low=0.001) / datasheet.p_mp - 1) > 0.02:
        raise InputError(
            f"{path}: v_mp × i_mp is {datasheet.p_mp:.4g} W, but p_mp is {section.number('p_mp'):g} W. "
            "Take all values from the STC column of one power class."
        )
    section.finish()
    return datasheet
