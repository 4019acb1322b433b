import json

import pytest

from pvheadroom_hil.netload_study import simulated_street
from pvheadroom_host.tables import write_table


@pytest.mark.slow
def test_the_study_covers_every_method_step_and_scenario(cli, tmp_path):
    outcome = cli(
        "study", "netload", "--days", 12, "--step", 300, "--json", "--report", tmp_path / "page.html"
    )
    result = json.loads(outcome.out)
    assert outcome.err == ""
    assert {(run["method"], run["parameters"]["step_s"]) for run in result["runs"]} == {
        (method, step) for method in "abcd" for step in (300, 600, 900)
    }
    errors = {(run["method"], run["battery"], run["share"]): run["nrmse"] for run in result["shares"]}
    assert len(errors) == 5 * 2 * 3
    for method in "abcd":
        assert errors[method, False, 1] < min(4, errors[method, True, 1], errors[method, False, 0.25])
    assert "Simulated data: 12 days" in (tmp_path / "page.html").read_text()


@pytest.mark.slow
def test_supplied_data_is_studied_with_its_truth(cli, tmp_path):
    street = simulated_street(6, 900)
    write_table(street.table.drop(columns="p_pv"), tmp_path / "meter.csv")
    write_table(street.table[["p_pv"]], tmp_path / "pv.csv")
    words = ["study", "netload", tmp_path / "meter.csv", "--lat", 47.14, "--lon", 7.25]
    assert "needs p_pv" in cli(*words).err
    assert "Supplied data: 6 days at 900 s" in cli(*words, "--truth", tmp_path / "pv.csv").out


@pytest.mark.parametrize(
    ("words", "message"),
    [(["--lat", 4], "only with DATA"), (["a.csv", "--days", 9], "only without DATA"), (["a.csv"], "--lat")],
)
def test_flags_that_do_not_go_together_are_refused(cli, words, message):
    outcome = cli("study", "netload", *words)
    assert (outcome.status, message in outcome.err) == (2, True)
