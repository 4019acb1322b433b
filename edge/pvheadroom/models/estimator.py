"""Available power of one array from its DC readings. docs/methods/array.md has the method."""

from dataclasses import astuple, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pvheadroom._core import ffi, lib
from pvheadroom.models.array_model import CALIBRATION, ArrayModel, Noise
from pvheadroom.models.buffers import Bits, Floats, doubles, floats, words
from pvheadroom.section import Section
from pvheadroom.stages import METHODS

# These follow the order of the C structs and of the flag bits.
INPUTS = ("time", "v_dc", "i_dc", "temp_module", "curtailed", "temp_air", "poa")
OUTPUTS = (
    "effective_irradiance",
    "temp_cell",
    "p_available",
    "p_available_low",
    "p_available_high",
    "headroom",
    "curtailed",
    "e_lost_quarter",
    "e_lost_day",
)
FLAGS = (
    "no_reading",
    "implausible",
    "low_light",
    "deep_curtailment",
    "uncalibrated",
    "temp_inferred",
    "temp_sensor_fault",
    "irradiance_capped",
    "shade",
    "short_circuit_side",
    "snow",
    "string_lost",
    "fixed_voltage",
    "battery",
)
STATE_FORMAT = 1
_LEARNT = (*CALIBRATION, "temp_slow", "temp_fast", "tracking_wander", "log_light")


class Trace(NamedTuple):
    """What training needs to know of each row. NaN where it does not apply."""

    log_suns: Floats  # before smoothing
    excess: Floats  # share by which the voltage is above where the tracker would hold it
    per_volt: Floats  # slopes of log suns with the readings
    per_ampere: Floats
    edge_error: Floats  # at an edge: by how much log suns seemed to jump, before learning from it


class Estimator:
    """Runs one array's readings in time order, and learns as it goes."""

    def __init__(self, model: ArrayModel, method: str = "auto", *, optimisers: bool = False) -> None:
        self._model = model
        self._settings = _settings(model, method, optimisers)
        self._state = ffi.new("pvh_estimator *")
        lib.pvh_estimator_start(self._settings, self._state)

    def run(self, readings: Floats) -> tuple[Floats, Bits]:
        """Takes a row for each of INPUTS; gives a row for each of OUTPUTS, and the bits of FLAGS."""
        return self._run(readings, ffi.NULL)

    def run_traced(self, readings: Floats) -> tuple[Floats, Bits, Trace]:
        traces = np.empty((readings.shape[-1], len(Trace._fields)))
        return *self._run(readings, ffi.from_buffer("pvh_array_trace[]", traces)), Trace(*traces.T)

    def _run(self, readings: Floats, traces: Any) -> tuple[Floats, Bits]:
        readings = floats(readings)
        count = readings.shape[-1]
        if readings.shape != (len(INPUTS), count):
            raise ValueError(f"readings need a row for each of {INPUTS}, not the shape {readings.shape}")
        estimates, flags = np.empty((len(OUTPUTS), count)), np.empty(count, dtype=np.uint32)
        lib.pvh_estimator_run(
            self._settings, self._state, count, doubles(readings), doubles(estimates), words(flags), traces
        )
        return estimates, flags

    def learnt(self) -> ArrayModel:
        """The model, with the calibration and the noise that the readings so far imply."""
        belief, size = self._state.belief, len(CALIBRATION)
        covariance = np.array([list(row) for row in belief.covariance])[:size, :size]
        covariance += np.diag(1e-9 * covariance.diagonal())  # rounding must not make it singular
        return replace(
            self._model,
            calibration=tuple(belief.mean)[:size],
            covariance_root=tuple(map(tuple, np.linalg.cholesky(covariance).tolist())),
            noise=Noise(*(getattr(self._state.noise, name) for name in Noise._fields)),
        )

    def state(self) -> dict[str, Any]:
        """All that it knows, as JSON values. `order` names the entries of the belief."""
        return {"format": STATE_FORMAT, "order": list(_LEARNT), **_to_json(self._state[0])}

    def restore(self, saved: Section) -> None:
        """Go on from `state()`, or raise InputError and stay as before."""
        saved.integer("format", low=1, high=STATE_FORMAT)
        if saved.texts("order") != list(_LEARNT):
            saved.refuse("order", ", ".join(_LEARNT))
        state = ffi.new("pvh_estimator *", _from_json(ffi.typeof("pvh_estimator"), saved))
        covariance = np.array([list(row) for row in state.belief.covariance])
        if np.any(covariance != covariance.T):
            saved.section("belief").refuse("covariance", "symmetric")
        self._state = state


def calibrated_power(model: ArrayModel, v_dc: float, i_dc: float, temp_module: float) -> float:
    """The maximum power of the calibrated curve through one operating point, with no memory."""
    return float(lib.pvh_calibrated_power(_settings(model, "analytical", False), v_dc, i_dc, temp_module))


def sky_features(irradiance: ArrayLike) -> tuple[Floats, Floats]:
    """The level and variability, W/m², by which the EKF picks its Q. A NaN starts them anew."""
    values = floats(irradiance)
    level, variability = np.empty(values.shape), np.empty(values.shape)
    lib.pvh_sky_features(values.size, doubles(values), doubles(level), doubles(variability))
    return level, variability


def _settings(model: ArrayModel, method: str, optimisers: bool) -> Any:
    root = np.array(model.covariance_root)
    return ffi.new(
        "pvh_estimator_settings *",
        {
            "array": astuple(model.array),
            "calibration": model.calibration,
            "covariance": (root[:, None, :] * root[None, :, :]).sum(axis=2).tolist(),
            "noise": model.noise,
            "clusters": model.clusters,
            "cluster_count": len(model.clusters),
            "cluster_step": model.cluster_step_s,
            "gamma": model.gamma,
            "method": METHODS.index(method),
            "optimisers": optimisers,
        },
    )


def _to_json(value: Any) -> Any:
    if isinstance(value, float):
        return value
    if ffi.typeof(value).kind == "array":
        return np.frombuffer(ffi.buffer(value)).tolist()
    return {name: _to_json(getattr(value, name)) for name, _ in ffi.typeof(value).fields}


def _from_json(struct: Any, saved: Section) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name, field in struct.fields:
        if field.type.kind == "struct":
            values[name] = _from_json(field.type, saved.section(name))
        elif field.type.kind == "array":
            numbers = saved.numbers(name, count=ffi.sizeof(field.type) // 8, low=-1e6, high=1e6)
            values[name] = np.reshape(numbers, (field.type.length, -1)).squeeze().tolist()
        else:
            values[name] = saved.number(name, low=-1e15, high=1e15)
    return values
