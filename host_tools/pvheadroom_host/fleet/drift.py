"""Where the models on a gateway no longer describe the arrays of the inventory."""

from pvheadroom.coefficients import Coefficients
from pvheadroom.errors import InputError
from pvheadroom_host.fit.module_names import bare_name, names_a_datasheet
from pvheadroom_host.fleet.inventory import ArraySpec, Member
from pvheadroom_host.fleet.workspace import Shelf


def drift(member: Member, installed: Coefficients) -> dict[str, str]:
    """What differs, in words, by the name of the array. An array that agrees is left out."""
    if "array" not in member.models:
        return {}
    models, found = installed.of_kind("array"), {}
    for spec in member.arrays:
        if spec.name not in models:
            found[spec.name] = "it has no model"
            continue
        parameters, module = models[spec.name].parameters, models[spec.name].origin.get("module")
        differences = [
            f"{key} is {parameters[key]} on the gateway and {stated} in the inventory"
            for key, stated in (("series", spec.series), ("parallel", spec.parallel))
            if parameters[key] != stated
        ]
        if module and bare_name(str(module)) != bare_name(stated_module := _module_name(spec)):
            differences.append(f"module is {module!r} on the gateway and {stated_module!r} in the inventory")
        if differences:
            found[spec.name] = ", ".join(differences)
    if named := [array.get("name", "array") for array in member.configuration.get("array", ())]:
        found |= {name: "the inventory has no such array" for name in models if name not in named}
    return found


def drift_faults(member: Member, shelf: Shelf) -> list[str]:
    """The drift of the file last seen on the gateway, with its remedy."""
    try:
        installed = shelf.installed_coefficients()
    except InputError:  # a damaged file is among the gateway's own faults
        return []
    try:
        found = drift(member, installed)
    except InputError as error:
        return [f"inventory: {error}"]
    faults = [f"{name}: {difference}" for name, difference in found.items()]
    remedy = "run `fleet train`, then `fleet push`" if shelf.installed.exists() else "run `fleet init`"
    return [*faults, remedy] if faults else []


def _module_name(spec: ArraySpec) -> str:
    if not names_a_datasheet(spec.module):
        return spec.module
    from pvheadroom_host.fit.datasheet.sheet import read_datasheet

    return read_datasheet(spec.module).name
