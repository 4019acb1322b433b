"""Clear sky and degradation"""

import os
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pvheadroom_host.clearsky import fit_clear_sky
from pvheadroom_host.tables import write_table
from tests.benchmarks.measure import best_cpu_seconds, command_cost
from tests.host.clearsky.histories import PLACES, error_pct, history, measured, on_wall_clock, with_added_loss

RATE = "degradation_pct_per_year"


@pytest.mark.peer
def test_against_statistical_clear_sky(figure, reference, tmp_path):
    """A year at 5 minutes, simulated with pvlib, with 30% of the days scrambled as in the paper. CPU time of
    the fit alone; the peer runs with its authors' weights and Clarabel, on a matrix already cut at
    midnight."""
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


def test_growth_with_length(figure, tmp_path):
    """Simulated histories at 5 minutes. CPU time of the fit, then the whole command on the longer one."""
    long = history("madrid", 3653, 5, rate=-0.5)[["p_ac"]]
    one = best_cpu_seconds(lambda: fit_clear_sky(long[: 365 * 288]), repeats=3)
    ten = best_cpu_seconds(lambda: fit_clear_sky(long), repeats=1)
    write_table(long, tmp_path / "long.csv")
    cost = command_cost("clearsky", tmp_path / "long.csv", "-o", tmp_path / "clear.csv")
    figure("Fit of one year", one, "s")
    figure("Fit of ten years", ten, "s")
    figure("Ten years over one", ten / one, "times", "at most 15")
    figure("`clearsky` on ten years, with reading and writing", cost.cpu_seconds, "s")
    figure("Its peak memory", cost.peak_mib, "MiB", "under 2048")
    assert ten / one <= 15
    assert cost.peak_mib < 2048


def test_added_loss(figure, reference):
    """Measured power (NREL PVDAQ system 50; a US DOE Regional Test Center, through SDLE's PVplr) is
    multiplied by a ramp that loses 1% a year."""
    for label, file, header in [
        ("SERF East 2011-13", "nrel_serf_east/power_2011_2013.csv.gz", "p_ac_W"),
        ("SERF East 2016-18", "nrel_serf_east/power_2016_2018.csv.gz", "p_ac_W"),
        ("DOE RTC 2015-18", "doe_rtc_2015_2018/doe_rtc_2015_2018.csv.gz", "power_W"),
    ]:
        table = measured(reference / "data" / file, p_ac=header)
        plain, aged = (fit_clear_sky(each).summary for each in (table, with_added_loss(table, 1.0)))
        figure(f"{label}: rate (95% interval)", rate_text(plain), "% a year")
        figure(f"{label}: moved by", aged[RATE] - plain[RATE], "% a year", "-1 ± 0.15")
        assert aged[RATE] - plain[RATE] == pytest.approx(-1, abs=0.15)


def rate_text(summary):
    return f"{summary[RATE]:+.2f} ({summary[RATE + '_low']:+.2f} to {summary[RATE + '_high']:+.2f})"


def test_against_a_sensor(figure, reference):
    """The DOE Regional Test Center's plant also logs plane irradiance and module temperature. The reference
    is the median change, over 365 days, of daily energy per insolation (200 to 1200 W/m², -0.4%/K)."""
    file = reference / "data" / "doe_rtc_2015_2018" / "doe_rtc_2015_2018.csv.gz"
    table = measured(file, p_ac="power_W", poa="poa_Wm2", temp_module="t_module_C")
    sunny = table[table.poa.between(200, 1200) & (table.p_ac > 0)].dropna().tz_convert("Etc/GMT+8")
    expected = sunny.poa * (1 - 0.004 * (sunny.temp_module - 25))
    daily = (sunny.p_ac.resample("D").sum() / expected.resample("D").sum()).dropna()
    changes = (daily.shift(-365, freq="D") - daily).dropna()
    sensor = 100 * changes.median() / daily[: daily.index[0] + pd.Timedelta(days=365)].median()
    summary = fit_clear_sky(table[["p_ac"]]).summary
    figure("Year on year, with the sensors", sensor, "% a year")
    figure("From power alone (95% interval)", rate_text(summary), "% a year")
    assert summary[RATE + "_low"] < sensor < summary[RATE + "_high"]


def test_places_and_faults(figure):
    """Simulated with pvlib: 800 days at 15 minutes, clear 35% of the time, losing 1% a year, at six places
    from 34°S to 70°N. Each log follows daylight saving, lacks a month and is clipped at 90% of its peak."""
    errors, misses, precisions, recalls = [], [], [], []
    for seed, place in enumerate(PLACES):
        truth = history(place, 800, 15, rate=-1.0, clear=0.35, seed=seed)
        limit = 0.9 * truth.p_clear.max()
        truth = truth.assign(p_ac=truth.p_ac.clip(upper=limit), p_clear=truth.p_clear.clip(upper=limit))
        truth = on_wall_clock(truth.drop(truth.index[14_000:17_000]), longitude=PLACES[place][1])
        fit = fit_clear_sky(truth[["p_ac"]])
        high = truth.p_clear > 0.1 * limit
        labelled, clear = fit.table.clear[high] == 1, truth.clear[high]
        errors.append(error_pct(fit.table.p_clear, truth.p_clear))
        misses.append(abs(fit.summary[RATE] + 1))
        precisions.append(100 * clear[labelled].mean())
        recalls.append(100 * labelled[clear].mean())
    figure("RMS error of `p_clear`, worst place", max(errors), "% of the peak")
    figure("Error of the rate, worst place", max(misses), "% a year")
    figure("Rows labelled clear that were, worst place", min(precisions), "%")
    figure("Clear rows so labelled, worst place", min(recalls), "%")
    assert max(errors) < 1.2
    assert max(misses) < 0.15


def test_interval(figure):
    """Forty simulated histories of three years at 60 minutes, with rates from -2 to +1% a year, whose clear
    sky wanders by 2% from week to week."""
    covered, widths, errors = [], [], []
    for seed, rate in enumerate(np.linspace(-2, 1, 40)):
        table = history(list(PLACES)[seed % 5], 1096, 60, rate=rate, haze=0.02, seed=seed)
        summary = fit_clear_sky(table[["p_ac"]]).summary
        covered.append(summary[RATE + "_low"] <= rate <= summary[RATE + "_high"])
        widths.append(summary[RATE + "_high"] - summary[RATE])
        errors.append(summary[RATE] - rate)
    figure("95% intervals that hold the true rate", 100 * np.mean(covered), "%")
    figure("Their mean half width", np.mean(widths), "% a year")
    figure("RMS error of the rate", np.sqrt(np.mean(np.square(errors))), "% a year")
    assert np.mean(covered) >= 0.85
