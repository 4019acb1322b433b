import json

import numpy as np
import pandas as pd
import pytest

from pvheadroom import InputError
from pvheadroom_host.evaluate import evaluate
from pvheadroom_host.tables import time_index, write_table

START = 1_750_000_200.0


def table(seconds, **columns):
    return pd.DataFrame(columns, index=time_index(START + np.asarray(seconds)), dtype=float)


@pytest.fixture
def files(tmp_path):
    seconds = np.arange(0, 4 * 86400, 600.0)
    ghi = np.maximum(0, 800 * np.sin(2 * np.pi * seconds / 86400))
    truth = table(seconds, ghi=ghi, day=ghi > 0, curtailed=ghi > 600, rival=ghi + 40)
    result = table(seconds, ghi=ghi + 10, ghi_low=ghi - 5, ghi_high=ghi + 25, curtailed=ghi > 700)
    write_table(result, tmp_path / "result.csv")
    write_table(truth, tmp_path / "truth.csv")
    write_table(table(seconds[::3] + 100, ghi=np.full(192, 300)), tmp_path / "satellite.csv")
    return tmp_path / "result.csv", tmp_path / "truth.csv"


def test_every_shared_column_is_scored(cli, files):
    columns = json.loads(cli("evaluate", *files, "--where", "day", "--scale", 1000, "--json").out)["columns"]
    assert list(columns) == ["ghi", "curtailed"]
    ghi = columns["ghi"]
    assert (ghi["rmse"], ghi["nme"], ghi["cover"], ghi["width"]) == pytest.approx((10, 1, 100, 3), abs=1e-3)
    assert columns["curtailed"]["false_alarms"] == 0
    assert 20 < columns["curtailed"]["missed"] < 40


def test_a_satellite_comes_from_a_column_or_a_file(cli, files, tmp_path):
    ghi = json.loads(cli("evaluate", *files, "--satellite", "rival", "--json").out)["columns"]["ghi"]
    assert ghi["satellite"]["bias"] == pytest.approx(40, abs=1e-3)
    outcome = cli("evaluate", *files, "--satellite", tmp_path / "satellite.csv", "--json")
    ghi = json.loads(outcome.out)["columns"]["ghi"]
    assert ghi["satellite"]["rows"] == ghi["beside_satellite"]["rows"] == ghi["rows"] - 3


def test_the_report_and_the_text_hold_the_tables(cli, files, tmp_path):
    outcome = cli("evaluate", *files, "--satellite", "rival", "--report", tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert page.count("<img") == 4
    for text in ("nRMSE % by averaging time", "satellite", "false alarms"):
        assert text in outcome.out
        assert text in page


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--compare", "gi"], "Did you mean 'ghi'"),
        (["--where", "dya"], "Did you mean 'day'"),
        (["--where", "ghi>5000"], "No row where ghi>5000"),
        (["--satellite", "nothing.csv"], "neither a file nor a column"),
        (["--scale", "0"], "not a number from"),
    ],
)
def test_bad_options_are_named(cli, files, words, message):
    outcome = cli("evaluate", *files, *words)
    assert outcome.status == 2
    assert message in outcome.err


def test_shifted_stamps_are_interpolated_but_not_across_a_gap():
    ours = np.array([0, 60, 120, 180, 600, 660, 720.0])
    theirs = np.arange(20, 720, 60.0)
    evaluation = evaluate(table(ours, p_pv=ours), table(theirs, p_pv=theirs))
    summary = evaluation.columns["p_pv"].summary
    assert evaluation.alignment == "interpolate"
    assert (summary["rows"], summary["unanswered"]) == (5, 7)
    assert summary["rmse"] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("swap", [False, True])
def test_the_finer_table_is_averaged_over_the_coarser(swap):
    fine = np.arange(5, 3600, 10.0)
    tables = [
        table(fine, ghi=500 + np.tile([100, -100], 180)),
        table(np.arange(300, 3600, 600), ghi=[500] * 6),
    ]
    evaluation = evaluate(*(tables[::-1] if swap else tables))
    assert evaluation.alignment == "mean"
    assert evaluation.columns["ghi"].summary["rows"] == 6
    assert evaluation.columns["ghi"].summary["rmse"] == pytest.approx(0)


def test_a_gap_in_the_result_does_not_stop_an_exact_match():
    seconds = np.arange(0, 6000, 60.0)
    kept = np.delete(seconds, slice(20, 80))
    assert evaluate(table(kept, ghi=kept), table(seconds, ghi=seconds)).alignment == "exact"


def test_a_named_source_finds_its_interval():
    result = table([0, 1], p_available_east=[5, 5], p_available_low_east=[4, 4], p_available_high_east=[6, 6])
    evaluation = evaluate(result, table([0, 1], measured=[5, 9]), {"p_available_east": "measured"})
    assert evaluation.columns["p_available_east"].summary["cover"] == 50


def test_tables_with_nothing_in_common_say_what_they_hold():
    with pytest.raises(InputError, match=r"\(ghi\) and .* \(p_pv\)"):
        evaluate(table([0], ghi=[1]), table([0], p_pv=[1]))
    with pytest.raises(InputError, match="runs from 2025-06-15"):
        evaluate(table([0, 1], ghi=[1, 1]), table([1e6, 1e6 + 1], ghi=[1, 1]))
