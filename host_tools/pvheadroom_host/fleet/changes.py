"""The difference between two coefficient files, in words."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pvheadroom.errors import InputError
from pvheadroom.files import read_json


def describe_change(old_path: Path, new_path: Path) -> list[str]:
    """One line for each model added or removed, and for each parameter that differs."""
    old, new = _models(old_path), _models(new_path)
    lines = [f"{name}: removed" for name in old if name not in new]
    for name, model in new.items():
        if name not in old:
            lines.append(f"{name}: new {model['kind']} model")
        else:
            lines += _differences(f"{name}:", old[name].get("parameters"), model["parameters"])
    return lines


def _models(path: Path) -> dict[str, Any]:
    try:
        return {name: dict(model) for name, model in read_json(path)["models"].items()}
    except (InputError, LookupError, TypeError, AttributeError, ValueError):  # none, or a damaged one
        return {}


def _differences(label: str, old: Any, new: Any) -> Iterator[str]:
    if old == new:
        return
    if isinstance(old, Mapping) and isinstance(new, Mapping):
        for key in {**old, **new}:
            yield from _differences(f"{label} {key}", old.get(key), new.get(key))
    elif isinstance(old, int | float) and isinstance(new, int | float):
        share = f" ({(new - old) / abs(old):+.1%})" if old else ""
        yield f"{label} {old:.5g} -> {new:.5g}{share}"
    else:
        yield f"{label} {_brief(old)} -> {_brief(new)}"


def _brief(value: Any) -> str:
    if isinstance(value, list | Mapping) and len(str(value)) > 40:
        return f"{len(value)} entries"
    return "none" if value is None else str(value)
