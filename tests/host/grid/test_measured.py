import numpy as np
import pandas as pd
import pytest

from pvheadroom_host.grid import run_study
from tests.host.grid.measured import biel, melpitz


def test_melpitz_against_a_plain_calculation(reference, tmp_path):
    """Each LV plant fills one cell, so its GHI is one sensor's, every 30 s."""
    result = run_study(melpitz(reference, tmp_path, "cigre-lv"))
    nearest = [f"ghi_{each['sensor']}_Wm2" for each in result.summary["sources"]["pyranometers"]["nearest"]]
    table = pd.read_csv(reference / "data/hope_melpitz/ghi_1s.csv.gz", index_col="time")
    ground = table[nearest].mean(axis=1).to_numpy()[::30]
    satellite = np.interp(np.arange(121), np.arange(0, 121, 30), table.mean(axis=1).to_numpy()[::900])
    swings = [
        (series - series.rolling(31, center=True).mean()).std()
        for series in map(pd.Series, (ground, satellite))
    ]
    assert result.steps["ghi_pyranometers"].to_numpy() == pytest.approx(ground)
    factor = result.summary["comparisons"]["satellite"]["overall"]["variability"]["ghi"]["factor"]
    assert factor == pytest.approx(swings[0] / swings[1], rel=0.1)


def test_biel_has_a_real_satellite_on_an_uneven_clock(reference, tmp_path):
    summary = run_study(biel(reference, tmp_path)).summary
    assert summary["settings"]["step_s"] == 600
    assert summary["steps_without_data"] < 0.05 * summary["steps"]
    assert summary["comparisons"]["satellite"]["overall"]["variability"]["ghi"]["factor"] > 1
