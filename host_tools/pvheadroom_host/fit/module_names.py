"""How users name a PV module. Apart from `datasheet`, so that comparing names does not load scipy."""


def bare_name(name: str) -> str:
    """What counts when CEC names are compared: letters and digits, in any case."""
    return "".join(filter(str.isalnum, name.casefold()))


def names_a_datasheet(name: str) -> bool:
    return name.lower().endswith(".toml")
