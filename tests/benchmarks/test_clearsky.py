"""Clear sky and degradation"""

import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

from pvheadroom_host.clearsky import fit_clear_sky
from tests.benchmarks.measure import best_cpu_seconds
from tests.host.clearsky.histories import error_pct, measured

RATE = "degradation_pct_per_year"


@pytest.mark.peer
def test_against_statistical_clear_sky(figure, reference, tmp_path):
    """A year at 5 minutes, simulated with pvlib, with 30% of the days scrambled as in the paper. CPU time of
    the fit alone; the peer runs with its authors' weights and Clarabel, on a matrix already cut at midnight."""
    python = os.environ.get("PVHEADROOM_PEER_PYTHON")
    if not python:
        pytest.skip("set PVHEADROOM_PEER_PYTHON to an interpreter that has statistical-clear-sky 0.4.6")
    case = reference / "cases" / "clearsky_synthetic"
    table = measured(case / "input.csv.gz", p_ac="p_ac")
    truth = measured(case / "truth.csv.gz", p_clear="p_clear").p_clear
    np.save(tmp_path / "matrix.npy", table.p_ac.to_numpy().reshape(-1, 288).T)
    script = Path(__file__).with_name("clearsky_peer.py")
    command = [python, script, tmp_path / "matrix.npy", tmp_path / "fitted.npy"]
    theirs = float(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()[-1])
    ours = best_cpu_seconds(lambda: fit_clear_sky(table), repeats=3)
    their_error = error_pct(np.load(tmp_path / "fitted.npy").T.ravel(), truth)
    our_error = error_pct(fit_clear_sky(table).table.p_clear, truth)
    figure("statistical-clear-sky 0.4.6", theirs, "s")
    figure("`fit_clear_sky`", ours, "s")
    figure("Speed-up", theirs / ours, "times", "at least 50")
    figure("RMS error of statistical-clear-sky", their_error, "% of the peak")
    figure("RMS error of `fit_clear_sky`", our_error, "% of the peak")
    assert theirs / ours >= 50
    assert our_error < their_error
