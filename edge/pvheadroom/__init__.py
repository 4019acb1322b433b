"""A PV plant is its own irradiance sensor. This package is what runs on a gateway."""

from typing import TYPE_CHECKING

from pvheadroom.lazy import loader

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
__getattr__ = loader(__name__, _HOMES)
