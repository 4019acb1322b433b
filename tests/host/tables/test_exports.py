"""Files as portals and loggers write them. Expected values were read off the files' own lines."""

import json

import numpy as np
import pandas as pd
import pytest

from pvheadroom_host.tables import ReadOptions, read_table


@pytest.fixture
def export(reference):
    return lambda name, **given: read_table(reference / "exports" / name, ReadOptions(**given))


def test_inspect_explains_every_export(reference, cli):
    paths = [path for path in (reference / "exports").iterdir() if path.suffix != ".md"]
    assert len(paths) >= 8
    for path in paths:
        assert "can use this file" in cli("inspect", path).out
        found = json.loads(cli("inspect", path, "--json").out)
        assert found["rows"] > 200
        assert found["zone"] or "--tz" in found["warnings"][-1]


def test_campbell_matches_the_tidied_copy(export, reference):
    columns = {"v_dc": "Sys1Vdc_Avg", "i_dc": "Sys1Str1Idc_Avg + Sys1Str2Idc_Avg"}
    table = export("campbell_toa5_pv.dat", tz="UTC-7", columns=columns)
    tidy = pd.read_csv(
        reference / "data/sandia_baseline_2015/sandia_baseline_2015.csv", index_col=0, parse_dates=True
    )
    tidy = tidy.tz_convert("UTC").reindex(table.index)
    np.testing.assert_allclose(table[["v_dc", "i_dc"]], tidy[["s1_v_dc_V", "s1_i_dc_A"]], atol=1e-3)


def test_enphase(export):
    table = export("enphase_custom_report.csv", tz="Europe/Amsterdam", stamps="start")
    assert len(table) == 16_296
    assert (np.diff(table.index) == pd.Timedelta("1h")).all()
    assert table.p_net["2023-10-29T00:30Z":"2023-10-29T01:30Z"].tolist() == [448, 447]


def test_homewizard(export):
    table = export("homewizard_p1_15min.csv", tz="Europe/Amsterdam")
    imported, exported = 9206.09 + 5150.888 - 8350.274 - 4650.277, 3380.056 + 8026.267 - 3095.077 - 7450.128
    assert table.p_net.sum() / 4000 == pytest.approx(imported - exported)


def test_grafana_and_chronograf(export):
    assert export("grafana_panel.csv", tz="UTC", columns={"p_ac": "kWh.first"}).p_ac.sum() == pytest.approx(
        634_000
    )
    table = export("influxdb_chronograf.csv", columns={"p_ac": "kWh.first_value"})
    assert table.p_ac["2026-02-13T09:30Z"] == pytest.approx(500)


def test_home_assistant(export):
    table = export(
        "homeassistant_history.csv",
        columns={"p_export": "sensor.electricity_meter_feed_in_tariff_1"},
        units={"p_export": "kWh"},
    )
    assert table.p_export[pd.Timestamp("2023-01-02T06:30:24Z")] == pytest.approx(160.15625 * 3600 / 3584)


def test_sunny_portal(export):
    table = export("sma_sunnyportal_week_dst.csv")
    assert table.p_load[["2024-10-27T00:00Z", "2024-10-27T01:00Z"]].tolist() == [246, 166]
    assert table.p_ac["2024-10-27T12:00Z"] == 1137


def test_sma_web_interface(export):
    row = export("sma_webui_5min.csv", tz="Europe/Amsterdam").loc["2025-06-30T09:40Z"]
    assert row[["p_ac", "v_dc_1", "i_dc_1", "v_dc_2", "i_dc_2"]].tolist() == [
        4884,
        284.7,
        7.156,
        476.6,
        6.362,
    ]
