"""`study array`."""

import json

import pytest

from pvheadroom_hil.array_study.study import break_even


@pytest.mark.parametrize(
    ("filtered", "expected"),
    [([3, 3, 3], 1.5), ([0, 1, 2], 0), ([9, 9, 9], None), ([0, 3, 3], 1.5), ([0, 1, 9], None)],
)
def test_the_break_even_is_where_the_filter_stays_ahead(filtered, expected):
    assert break_even([0, 1, 2], filtered, [1, 2, 4]) == expected


@pytest.mark.slow
def test_the_study_finds_what_the_paper_found(cli, tmp_path):
    summary = json.loads(
        cli("study", "array", "--step", 10, "--json", "--report", tmp_path / "page.html").out
    )
    cloudy = {
        row["estimator"]: row["nrmse"]
        for row in summary["comparison"]
        if (row["sky"], row["mode"]) == ("cloudy", "curtailed")
    }
    assert cloudy["analytical"] < cloudy["pyranometer"] < cloudy["immersion, γ=0.7"]
    assert cloudy["auto"] < cloudy["analytical, datasheet"] / 4
    sweep = summary["gamma"][1]["nrmse"]
    assert sweep[0] > 10 * sweep[-1]
    assert sweep[-1] == pytest.approx(cloudy["analytical"], rel=0.01)
    assert all(
        noise["nrmse"]["analytical"][-1] > noise["nrmse"]["analytical"][0] for noise in summary["noise"]
    )
    assert (tmp_path / "page.html").read_text().count("<img") == 4


def test_its_text_says_that_the_plant_is_simulated(cli):
    assert "simulated" in cli("study", "array", "--step", 120).out


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        (["--clouds", "clear"], "Leave it out"),
        (["--field", "a:30:90", "--field", "b:30:270"], "one field"),
        (["--lat", "-85"], "sun does not rise"),
    ],
)
def test_a_plant_that_it_cannot_study_is_refused(cli, words, reason):
    done = cli("study", "array", "--step", 120, *words)
    assert (done.status, reason in done.err) == (2, True)
