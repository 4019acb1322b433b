"""Whole studies of one line of 100 A, which 100 kWp overload from about 800 W/m²."""

import json
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pvheadroom.errors import InputError
from pvheadroom_host.grid import flow, hosting_capacity, run_study, wording
from pvheadroom_host.report.grid import write_hosting_report, write_study_report
from tests.host.grid.parts import feeder, plant_w, series, study

TRUTH = [500, 900, 900, 500, 900, 500, 500, 950]
SEEN = [500, 600, 900, 500, 600, 500, 850, 700]


def compared(*arguments, **options):
    return run_study(study(*arguments, **options)).summary["comparisons"]["sky"]


def test_over_currents_and_their_misses():
    summary = run_study(study(TRUTH, SEEN)).summary
    found = summary["comparisons"]["sky"]["overall"]["over_current"]
    assert (found["reference_steps"], found["compared_steps"]) == (4, 2)
    assert (found["false_negatives"]["share"], found["false_positives"]["share"]) == (3 / 4, 1 / 4)
    assert found["false_negatives"]["inter_arrival"]["median_s"] == 90
    (cable,) = summary["congested"]
    assert (cable["branch"], cable["over_current"]["ground"]["steps"], cable["missed"]["sky"]["steps"]) == (
        "cable",
        4,
        3,
    )
    assert summary["sources"]["ground"]["loading_max"] == pytest.approx(
        plant_w(950) / math.sqrt(3) / 402 / 100, rel=1e-3
    )
    assert json.loads(json.dumps(summary, allow_nan=False)) == summary


def test_over_voltage_begins_at_the_limit():
    # 440 V at the far end of 0.22 Ω takes 440 × 40 / 0.22 = 80 kW: more than at 900 W/m², less than at 950.
    found = compared(TRUTH, SEEN, feeder(ohm=0.22))["overall"]["over_voltage"]
    assert (found["reference_steps"], found["false_negatives"]["share"]) == (1, 1)


def test_error_distributions_by_outcome():
    errors = compared(TRUTH, SEEN)["errors"]
    assert {outcome: each["mean"] for outcome, each in errors["ghi"].items()} == pytest.approx(
        {"correct": 0, "false_negatives": -850 / 3, "false_positives": 350}
    )
    extra_a = (plant_w(850) - plant_w(500)) / math.sqrt(3) / 403
    assert errors["loading"]["false_positives"]["mean"] == pytest.approx(extra_a / 100, rel=2e-3)


def test_variability_of_each_quantity():
    found = compared([400, 700] * 4, [520, 580] * 4, feeder(ohm=1e-4), window_s=90)["overall"]["variability"]
    assert found["ghi"] == pytest.approx({"reference": 200, "compared": 40, "factor": 5, "difference": 160})
    assert found["poa"] == pytest.approx(found["ghi"], rel=1e-3)
    assert found["p_pv"]["reference"] == pytest.approx(2 / 3 * (plant_w(700) - plant_w(400)), rel=1e-3)
    assert found["p_net"] == pytest.approx(found["p_pv"], rel=1e-3)


def test_by_day_and_by_sky():
    def days(*values):
        return pd.concat([series(each, f"2024-06-2{day}T11:00Z") for day, each in enumerate(values)])

    three = study(
        days([950] * 4, [200] * 4, [950] * 4), days([950, 500, 500, 500], [200] * 4, [950, 950, 950, 500])
    )
    found = run_study(three).summary["comparisons"]["sky"]

    def missed(blocks):
        return {name: block["over_current"]["false_negatives"]["share"] for name, block in blocks.items()}

    assert missed(found["by_day"]) == {"2024-06-20": 0.75, "2024-06-21": None, "2024-06-22": 0.25}
    assert missed(found["by_sky"]) == {"clear": 0.5, "cloudy": None}
    summary = run_study(replace(three, sky={"2024-06-22": "nearly clear"})).summary
    assert summary["congested"][0]["missed"]["sky"]["by_sky"] == {"clear": 3, "nearly clear": 1, "cloudy": 0}


def test_sensitivity_checks():
    # The line is full at 69.6 kW: at 801 W/m², or at 696 W/m² without the loss to heat.
    checks = compared([700, 780, 820, 900], [500] * 4, sensitivity=True)["sensitivity"]
    counts = {name: check["over_current"]["reference_steps"] for name, check in checks.items()}
    assert counts == {"perez": 2, "sensors_high": 3, "sensors_low": 1, "no_temperature": 4}


def test_batches_do_not_change_the_result(monkeypatch):
    whole = run_study(study(TRUTH, SEEN)).summary
    monkeypatch.setattr(flow, "_VALUES_PER_BATCH", 15)
    assert run_study(study(TRUTH, SEEN)).summary == whole


def test_a_step_that_does_not_converge_is_counted_and_reported(tmp_path):
    # The line delivers at most 400 kW, so 450 kW of load needs over 50 kW of PV.
    result = run_study(study([900, 200, 900, 900], [900] * 4, feeder(ohm=0.1, load_w=450e3)))
    ground, overall = result.summary["sources"]["ground"], result.summary["comparisons"]["sky"]["overall"]
    assert (ground["unsolved_steps"], ground["unsolved_times"]) == (1, ["2024-06-20T11:00:30Z"])
    assert (
        overall["steps"],
        overall["unsolved_steps"],
        overall["over_current"]["false_positives"]["steps"],
    ) == (4, 1, 0)
    assert result.steps["solved_ground"].tolist() == [1, 0, 1, 1]
    assert np.isnan(result.steps["p_net_ground"].iloc[1])
    assert "does not converge at 1 of 4 steps" in result.summary["warnings"][0]
    write_study_report(result, tmp_path / "page.html")
    assert "does not converge at 1 of 4 steps" in (tmp_path / "page.html").read_text()


def full_line_w(ohm=0.01):
    return math.sqrt(3) * 100 * (400 + math.sqrt(3) * 100 * ohm)


def test_hosting_capacity_by_each_source():
    ground, sky = hosting_capacity(study(TRUTH, [600] * 8))["sources"].values()
    assert ground["scale"] == pytest.approx(full_line_w() / plant_w(950), rel=2e-3)
    assert ground["limit"] == {"kind": "over_current", "element": "cable", "time": "2024-06-20T11:03:30Z"}
    assert ground["under_reference"]["violation_steps"] == 0
    assert sky["kwp"] == pytest.approx(100 * full_line_w() / plant_w(600), rel=2e-3)
    assert sky["overestimate"] == pytest.approx(plant_w(950) / plant_w(600) - 1, abs=4e-3)
    assert sky["under_reference"]["violation_steps"] == 4


def test_hosting_may_tolerate_some_steps():
    ground = hosting_capacity(study(TRUTH, SEEN), tolerated=1 / 8)["sources"]["ground"]
    assert ground["scale"] == pytest.approx(full_line_w() / plant_w(900), rel=2e-3)


def test_hosting_limited_by_voltage():
    ground = hosting_capacity(study(TRUTH, SEEN, feeder(ohm=1.0)))["sources"]["ground"]
    assert ground["scale"] == pytest.approx(440 * 40 / plant_w(950), rel=2e-3)
    assert (ground["limit"]["kind"], ground["limit"]["element"]) == ("over_voltage", "bus 1")


def test_pv_is_not_blamed_for_an_overload_that_it_relieves():
    summary = hosting_capacity(study(TRUTH, SEEN, feeder(ohm=1e-4, load_w=90e3)))
    assert summary["steps_violated_without_pv"] == 8
    assert summary["sources"]["ground"]["scale"] == pytest.approx(180e3 / plant_w(950), rel=2e-3)


def test_a_grid_that_meets_no_limit_has_no_figure(tmp_path):
    strong = study(TRUTH, SEEN, feeder(kwp=0.001))
    summary = hosting_capacity(strong)
    assert summary["sources"]["ground"]["scale"] is None
    write_hosting_report(strong, summary, tmp_path / "page.html")
    assert "no limit is met" in (tmp_path / "page.html").read_text()


def test_a_grid_that_fails_without_pv_has_no_hosting_capacity():
    with pytest.raises(InputError, match="even without PV"):
        hosting_capacity(study(TRUTH, SEEN, feeder(ohm=0.1, load_w=450e3)))


def test_names_stay_text_in_the_report(tmp_path):
    plain = study(TRUTH, SEEN)
    named = replace(plain, sources=[plain.sources[0], replace(plain.sources[1], name=r"_<b>$\x$")])
    write_study_report(run_study(named), tmp_path / "page.html", hosting=hosting_capacity(named))
    page = (tmp_path / "page.html").read_text()
    assert "<b>" not in page
    assert r"With _&lt;b&gt;$\x$, 75.0% of the 2 min of over-current is missed" in page


@pytest.mark.parametrize("name", ["satellite", "pyranometers"])
@pytest.mark.parametrize(
    ("truth", "seen", "finding", "hosting"),
    [
        (TRUTH, SEEN, "75.0% of the 2 min of over-current is missed; over-current is shown falsely", "is"),
        (TRUTH, TRUTH, "none of the 2 min of over-current is missed.", "agrees"),
        ([500, 600] * 4, [500, 700] * 4, "no limit is broken", "is on the safe side"),
    ],
)
def test_findings_read_well_for_a_singular_and_a_plural_name(name, truth, seen, finding, hosting):
    plain = study(truth, seen)
    named = replace(plain, sources=[plain.sources[0], replace(plain.sources[1], name=name)])
    assert wording.findings(run_study(named).summary)[0].startswith(f"With {name}, {finding}")
    sentence = wording.hosting_findings(hosting_capacity(named))[1]
    assert sentence.startswith(f"With {name}, the result {hosting}")
