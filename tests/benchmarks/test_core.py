"""The diode model"""

import numpy as np
import pytest
from pvlib import pvsystem

from pvheadroom import Array
from pvheadroom._core import lib
from tests.benchmarks.measure import best_cpu_seconds
from tests.host.test_datasheet import fit_cec_datasheets

MODULE = Array(8.63, 4.96e-10, 0.3, 89.8, 1.572, 0.0032)
SAMPLES = 100_000


def by_pvlib(irradiance, temp):
    circuit = pvsystem.calcparams_desoto(irradiance, temp, 0.0032, 1.572, 8.63, 4.96e-10, 89.8, 0.3)
    return pvsystem.max_power_point(*circuit, method="newton")


def test_batch(benchmark, figure):
    """`Array.max_power` on 100,000 samples, beside pvlib's `calcparams_desoto` and
    `max_power_point(method="newton")` in the same run."""
    irradiance, temp = np.random.default_rng(0).uniform([1, -40], [1500, 90], (SAMPLES, 2)).T.copy()
    theirs = best_cpu_seconds(lambda: by_pvlib(irradiance, temp))
    figure("pvlib", theirs / SAMPLES * 1e9, "ns a sample")
    widest = lib.pvh_vector_path()
    for path, name in enumerate(["baseline", "AVX2", "AVX-512"][: widest + 1]):
        lib.pvh_limit_vector_path(path)
        figure(
            f"pvheadroom, {name} path",
            best_cpu_seconds(lambda: MODULE.max_power(irradiance, temp), 20) / SAMPLES * 1e9,
            "ns a sample",
        )
    p_mp, _ = benchmark(MODULE.max_power, irradiance, temp)
    assert p_mp == pytest.approx(by_pvlib(irradiance, temp)["p_mp"], rel=1e-9)
    figure("Speed-up", theirs / benchmark.stats["min"], "times", "at least 30")
    assert theirs / benchmark.stats["min"] >= 30


def test_single_call(benchmark, figure):
    """The same for one sample a call."""
    theirs = best_cpu_seconds(lambda: by_pvlib(800.0, 40.0), 200)
    benchmark.pedantic(MODULE.max_power, (800.0, 40.0), rounds=50, iterations=2000)
    figure("pvlib", theirs * 1e6, "µs")
    figure("pvheadroom", benchmark.stats["min"] * 1e6, "µs")
    figure("Speed-up", theirs / benchmark.stats["min"], "times", "at least 200")
    assert theirs / benchmark.stats["min"] >= 200


def test_datasheet_fit(figure):
    """Every datasheet in the CEC module database is fitted, and pvlib computes the fitted maximum power."""
    rated, fitted = fit_cec_datasheets(every=1)
    share = 100 * np.mean(np.abs(fitted / rated - 1) < 1e-3)
    figure(f"Of {len(rated):,} datasheets, within 0.1% with physical parameters", share, "%", "at least 99%")
    assert share >= 99
