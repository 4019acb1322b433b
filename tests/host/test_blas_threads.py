"""Fits that solve many small systems keep to one BLAS thread, as more of them crawl on a busy CPU."""

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from pvheadroom_host.clearsky import fit_clear_sky
from pvheadroom_host.fit.forecast import fit_forecast
from tests.host.clearsky.histories import history


class SolvedError(Exception):
    """Ends a fit at its first linear system, with the numbers of threads in use."""


def stop(*_):
    raise SolvedError({pool["num_threads"] for pool in threadpool_info()})


@pytest.mark.parametrize("work", ["clear sky", "holdout", "forecast"])
def test_small_systems_are_solved_on_one_thread(monkeypatch, work):
    table = history("sydney", 30, 15)[["p_ac"]]
    holdout = fit_clear_sky(table).holdout if work == "holdout" else None
    fit = fit_forecast if work == "forecast" else fit_clear_sky
    monkeypatch.setattr(np.linalg, "solve", stop)
    with threadpool_limits(2), pytest.raises(SolvedError) as solved:
        holdout() if holdout else fit(table)
    assert solved.value.args == ({1},)
