"""The GHI of a pvheadroom fleet, from what `fleet pull` and `fleet train` left on the laptop."""

import logging
from dataclasses import replace

import pandas as pd

from pvheadroom.coefficients import Coefficients, load_coefficients
from pvheadroom.columns import column_name, sources_of
from pvheadroom.errors import InputError
from pvheadroom.files import PathLike
from pvheadroom.models.sun import parse_place
from pvheadroom.section import Section
from pvheadroom_host.estimate import estimate
from pvheadroom_host.fleet import Inventory, load_inventory, read_log
from pvheadroom_host.fleet.inventory import Member
from pvheadroom_host.fleet.workspace import Shelf
from pvheadroom_host.grid.inputs import Sensor
from pvheadroom_host.progress import progress

log = logging.getLogger(__name__)


def _coefficients(inventory: Inventory, member: Member) -> Coefficients:
    """The GHI models, and the array models that tell them the available power while curtailed."""
    shelf = Shelf(inventory, member)
    for path in (shelf.trained, shelf.installed):
        if path.exists() and (found := load_coefficients(path)).of_kind("ghi"):
            return replace(found, models=found.of_kind("array") | found.of_kind("ghi"))
    raise InputError("it has no GHI model. Run `pvheadroom fleet train`.")


def _replay(inventory: Inventory, member: Member) -> tuple[list[Sensor], list[pd.Series]]:
    coefficients, readings = _coefficients(inventory, member), read_log(inventory, member.name)
    estimates, models = estimate(readings, coefficients), coefficients.of_kind("ghi")
    sensors = []
    for name, model in models.items():
        own = name if len(models) > 1 else ""
        if (column := column_name("ghi", own)) in estimates:
            place = parse_place(Section(model.parameters, f"model {name!r}"))
            sensors.append(Sensor(column_name(member.name, own), place, estimates[column]))
    return sensors, [readings[column] for column in sources_of("temp_air", readings.columns).values()]


def read_fleet(path: PathLike) -> tuple[list[Sensor], list[pd.Series]]:
    """A sensor for each GHI model, and the series of air temperature.

    The logs are replayed, so the estimates also cover the time before a model was installed.
    """
    inventory, sensors, air = load_inventory(path), [], []
    for member in progress(inventory.members, label="estimating GHI", unit="gateway"):
        try:
            own_sensors, own_air = _replay(inventory, member)
        except InputError as error:
            log.warning("The gateway %r is left out: %s", member.name, error)
            continue
        sensors += own_sensors
        air += own_air
    if not sensors:
        raise InputError(f"{path}: no gateway has a log and a GHI model. Run `fleet pull` and `fleet train`.")
    return sensors, air
