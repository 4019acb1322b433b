"""How well a model suits a log, with no truth at hand."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pvheadroom.coefficients import Coefficients
from pvheadroom.errors import InputError
from pvheadroom.models.array_model import ArrayModel, parse_array_model
from pvheadroom.models.buffers import Floats
from pvheadroom.section import Section
from pvheadroom_host.fit.array.counts import FEWEST_ROWS
from pvheadroom_host.fit.array.replay import Replay, array_readings, replay

# Larger errors are clouds or shade, whichever the model.
_WORST_EDGE = 0.5
_WORST_VOLTAGE = 0.1


def replay_as_fitted(model: ArrayModel, readings: Floats) -> Replay:
    """A pass that keeps the calibration as it is, as the analytical estimator does."""
    # With no sensor that estimator learns too, unless it has no doubt.
    root = 1e-3 * np.diag(ArrayModel.from_datasheet(model.array).deviations)
    return replay(replace(model, covariance_root=tuple(map(tuple, root.tolist()))), readings, "analytical")


def holdout_error(table: pd.DataFrame, coefficients: Coefficients, name: str) -> float | None:
    """In percent: the mean jump of irradiance at curtailment edges, plus the mean error of tracking voltage.

    The rows are chosen without the model's calibration, so that two fits are judged on the same ones.
    None if the table lacks the array's readings, or daylight.
    """
    model = parse_array_model(Section(coefficients.models[name].parameters, f"model {name!r}"))
    try:
        readings = array_readings(table, name, model)
    except InputError:
        return None
    neutral = replay(ArrayModel.from_datasheet(model.array), readings)
    if neutral.bright.sum() < FEWEST_ROWS:
        return None
    trace = replay_as_fitted(model, readings).trace
    edges = np.abs(trace.edge_error[neutral.edges & np.isfinite(trace.edge_error)])
    parts = (np.fmin(edges, _WORST_EDGE), np.fmin(np.abs(trace.excess[neutral.tracking]), _WORST_VOLTAGE))
    means = [float(part.mean()) for part in parts if part.size]
    return 100 * sum(means) if means else None
