"""The single-diode model of a PV array."""

import math
from dataclasses import astuple, dataclass, fields
from functools import cached_property
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from pvheadroom._core import ffi, lib
from pvheadroom.errors import InputError
from pvheadroom.models.buffers import Floats, broadcast, doubles

_SCALAR = (float, int)


@dataclass(frozen=True)
class Array:
    """Identical modules, by De Soto, Klein and Beckman (2006), doi:10.1016/j.solener.2005.06.010.

    The parameters are those of one module at 1000 W/m² and 25 °C, under pvlib's names:

    - `i_l_ref`, `i_o_ref`: light current and diode saturation current, A
    - `r_s`, `r_sh_ref`: series and shunt resistance, Ω; `r_s` may be 0 and `r_sh_ref` infinite
    - `a_ref`: ideality factor × cells in series × thermal voltage, V
    - `alpha_sc`: change of the light current, A/K; for a CEC entry, times 1 − Adjust/100
    - `series`, `parallel`: modules in a string, and strings

    The methods take numbers or arrays that broadcast, in V, A, W/m² and °C, for the whole array.
    Negative irradiance is darkness. NaN, infinity, or a cell outside −150 to 250 °C gives NaN.
    """

    i_l_ref: float
    i_o_ref: float
    r_s: float
    r_sh_ref: float
    a_ref: float
    alpha_sc: float
    series: int = 1
    parallel: int = 1

    def __post_init__(self) -> None:
        for field in fields(self):
            given = getattr(self, field.name)
            try:
                value = float(given)
            except (TypeError, ValueError):
                value = math.nan
            counted = field.name in ("series", "parallel")
            if counted:
                wanted, fits = "a whole number of at least 1", value >= 1 and value.is_integer()
            elif field.name == "alpha_sc":
                wanted, fits = "a finite number", math.isfinite(value)
            elif field.name == "r_s":
                wanted, fits = "0 or more", 0 <= value < math.inf
            else:
                wanted, fits = "more than 0", value > 0 and (value < math.inf or field.name == "r_sh_ref")
            if not fits:
                raise InputError(f"Array: {field.name} must be {wanted}, not {given!r}.")
            object.__setattr__(self, field.name, int(value) if counted else value)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), astuple(self)  # without the cached C struct, which cannot be pickled

    @cached_property
    def _struct(self) -> Any:
        return ffi.new("pvh_array *", astuple(self))

    def _apply(
        self, scalar: Any, batch: Any, first: ArrayLike, second: ArrayLike, temp_cell: ArrayLike
    ) -> Any:
        if isinstance(first, _SCALAR) and isinstance(second, _SCALAR) and isinstance(temp_cell, _SCALAR):
            return scalar(self._struct, first, second, temp_cell)
        inputs = broadcast(first, second, temp_cell)
        result = np.empty(inputs[0].shape)
        batch(self._struct, result.size, *map(doubles, inputs), doubles(result))
        return result[()]

    @overload
    def max_power(self, effective_irradiance: float, temp_cell: float) -> tuple[float, float]: ...
    @overload
    def max_power(self, effective_irradiance: ArrayLike, temp_cell: ArrayLike) -> tuple[Floats, Floats]: ...
    def max_power(self, effective_irradiance: ArrayLike, temp_cell: ArrayLike) -> tuple[Any, Any]:
        """Power and voltage at the maximum power point."""
        if isinstance(effective_irradiance, _SCALAR) and isinstance(temp_cell, _SCALAR):
            point = lib.pvh_max_power(self._struct, effective_irradiance, temp_cell)
            return point.p_mp, point.v_mp
        inputs = broadcast(effective_irradiance, temp_cell)
        p_mp, v_mp = np.empty(inputs[0].shape), np.empty(inputs[0].shape)
        lib.pvh_max_power_batch(self._struct, p_mp.size, *map(doubles, inputs), doubles(p_mp), doubles(v_mp))
        return p_mp[()], v_mp[()]

    @overload
    def current(self, v_dc: float, effective_irradiance: float, temp_cell: float) -> float: ...
    @overload
    def current(self, v_dc: ArrayLike, effective_irradiance: ArrayLike, temp_cell: ArrayLike) -> Floats: ...
    def current(self, v_dc: ArrayLike, effective_irradiance: ArrayLike, temp_cell: ArrayLike) -> Any:
        """The current at a voltage; negative beyond open circuit."""
        return self._apply(lib.pvh_current, lib.pvh_current_batch, v_dc, effective_irradiance, temp_cell)

    @overload
    def voltage(self, i_dc: float, effective_irradiance: float, temp_cell: float) -> float: ...
    @overload
    def voltage(self, i_dc: ArrayLike, effective_irradiance: ArrayLike, temp_cell: ArrayLike) -> Floats: ...
    def voltage(self, i_dc: ArrayLike, effective_irradiance: ArrayLike, temp_cell: ArrayLike) -> Any:
        """The voltage at a current; at 0 A, the open-circuit voltage."""
        return self._apply(lib.pvh_voltage, lib.pvh_voltage_batch, i_dc, effective_irradiance, temp_cell)

    @overload
    def irradiance(self, v_dc: float, i_dc: float, temp_cell: float) -> float: ...
    @overload
    def irradiance(self, v_dc: ArrayLike, i_dc: ArrayLike, temp_cell: ArrayLike) -> Floats: ...
    def irradiance(self, v_dc: ArrayLike, i_dc: ArrayLike, temp_cell: ArrayLike) -> Any:
        """The effective irradiance, 0 or more, whose curve passes through this point; NaN if none does.

        Equation 8 of Scolari, Sossan and Paolone (2018).
        """
        return self._apply(lib.pvh_irradiance, lib.pvh_irradiance_batch, v_dc, i_dc, temp_cell)

    def solve_cell(
        self, v_dc: ArrayLike, i_dc: ArrayLike, temp_module: ArrayLike, offset: float = 3.0
    ) -> tuple[Floats, Floats]:
        """Effective irradiance and cell temperature, from the temperature of the module's back.

        The cells are `offset` K warmer at 1000 W/m², in proportion up to 1400 W/m². Distrust more than that.
        """
        inputs = broadcast(v_dc, i_dc, temp_module)
        irradiance, temp_cell = np.empty(inputs[0].shape), np.empty(inputs[0].shape)
        lib.pvh_solve_cell_batch(
            self._struct,
            irradiance.size,
            *map(doubles, inputs),
            offset,
            doubles(temp_cell),
            doubles(irradiance),
        )
        return irradiance[()], temp_cell[()]
