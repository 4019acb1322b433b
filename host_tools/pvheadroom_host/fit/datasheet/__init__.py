"""A module's diode parameters, from the CEC database or from its datasheet."""

from pathlib import Path

from pvheadroom.files import PathLike
from pvheadroom_host.fit.datasheet.cec import cec_module
from pvheadroom_host.fit.datasheet.sheet import Datasheet, Module, read_datasheet
from pvheadroom_host.fit.datasheet.solve import fit_datasheet
from pvheadroom_host.fit.module_names import names_a_datasheet

__all__ = ["Datasheet", "Module", "fit_datasheet", "load_module"]


def load_module(name_or_path: PathLike) -> Module:
    """The module of this CEC name, or the one that a TOML datasheet describes."""
    text = str(name_or_path)
    if names_a_datasheet(text) or Path(text[:255]).is_file():
        datasheet = read_datasheet(text)
        return Module(datasheet, fit_datasheet(datasheet), "datasheet")
    return cec_module(text)
