"""How noisy a log's readings are."""

import math

import numpy as np

from pvheadroom.models.array_model import ArrayModel, Noise
from pvheadroom.models.buffers import Floats
from pvheadroom_host.fit.array.replay import Mask, Replay
from pvheadroom_host.tables import typical_step

_FAST_STEP_S = 10.0
_COARSEST_ROUNDING = 0.007  # of the highest voltage
_BLOCK = 12
_FEWEST_BLOCKS = 4


def register_step(values: Floats) -> float:
    """The step to which the values were rounded; 0 if they lie on no grid."""
    levels = np.unique(values[np.isfinite(values)][:200_000].round(6))
    if len(levels) < 8:
        return 0.0
    gaps = np.diff(levels)
    step = float(gaps.min())
    return step if np.allclose(gaps / step, np.rint(gaps / step), rtol=0, atol=0.02) else 0.0


def white_noise(values: Floats, slope: Floats, usable: Mask) -> float | None:
    """The noise of a reading that moves `values` by `slope`.

    Second differences over one row and over two share the white noise and differ in what the sky adds,
    so together they isolate it. Only the calmer half of the log counts. None if there is too little.
    """
    series = np.where(usable, values, np.nan)
    near = series[1:-3] - 2 * series[2:-2] + series[3:-1]
    far = series[:-4] - 2 * series[2:-2] + series[4:]
    whole = np.flatnonzero(np.isfinite(near + far))
    rows = whole[: len(whole) // _BLOCK * _BLOCK].reshape(-1, _BLOCK)
    if len(rows) < _FEWEST_BLOCKS:
        return None
    scale = slope[2:-2][rows] ** 2
    variance = ((2 * near[rows] ** 2 - far[rows] ** 2) / 6 / scale).mean(axis=1)
    unrest = (far[rows] ** 2 / scale).mean(axis=1)
    return float(np.sqrt(max(variance[unrest <= np.median(unrest)].mean(), 0.0)))


def measure_noise(run: Replay) -> Noise:
    """Tracking shows the current's noise. Curtailment shows the voltage's, with the temperature's in it."""
    trace, usual = run.trace, ArrayModel.from_datasheet(run.learnt.array).noise
    # Sampled slowly, clouds look like noise too.
    most = 2.0 if typical_step(run["time"]) > _FAST_STEP_S else np.inf
    i_dc = white_noise(trace.log_suns, trace.per_ampere, run.tracking & ~run.edges)
    i_dc = usual.i_dc if i_dc is None else min(i_dc, most * usual.i_dc / 2)
    i_dc = max(i_dc, register_step(run["i_dc"]) / math.sqrt(12))
    v_dc = white_noise(trace.log_suns, trace.per_volt, run.curtailed & ~run.edges)
    # A step as coarse as a tracker's hunting is a voltage that was set, as by a curve tracer, not rounded.
    step = register_step(run["v_dc"])
    rounding = step / math.sqrt(12) if step < _COARSEST_ROUNDING * np.nanmax(run["v_dc"]) else 0.0
    if v_dc is None or v_dc < rounding:
        return run.learnt.noise._replace(v_dc=max(usual.v_dc, rounding), i_dc=i_dc, temp=usual.temp)
    return run.learnt.noise._replace(v_dc=min(v_dc, max(most * usual.v_dc, rounding)), i_dc=i_dc, temp=0.0)
