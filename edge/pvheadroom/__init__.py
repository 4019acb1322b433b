"""A PV plant is its own irradiance sensor. This package is what runs on a gateway."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pvheadroom.coefficients import Coefficients, load_coefficients, save_coefficients
    from pvheadroom.errors import InputError
    from pvheadroom.models.array import Array
    from pvheadroom.pipeline import Pipeline

__version__ = "0.1.0"
__all__ = ["Array", "Coefficients", "InputError", "Pipeline", "load_coefficients", "save_coefficients"]

_HOMES = {
    "Array": "models.array",
    "Coefficients": "coefficients",
    "InputError": "errors",
    "Pipeline": "pipeline",
    "load_coefficients": "coefficients",
    "save_coefficients": "coefficients",
}


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `--help` does not wait for numpy.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
