"""What is validated on a laptop is what a gateway computes."""

import pandas as pd
import pytest

from pvheadroom import Coefficients, save_coefficients
from pvheadroom.devices import Reading, Tracker
from pvheadroom.gateway import install
from pvheadroom_hil.plant import DEFAULT_MODULE, Field, PlantSpec, simulate
from pvheadroom_host.fit.array import fit_array
from tests.edge.gateway.helpers import scripted, write_config

WEST = """
[[device]]
name = "roof"
serial = "roof.tty"
profile = "line"

[[device]]
name = "garage"
tcp = "127.0.0.1:2"

[[array]]
name = "west"
device = "{device}"
tracker = {tracker}
"""


@pytest.mark.parametrize("west_on", ["inverter", "garage"])
def test_estimate_on_an_export_gives_the_live_numbers(cli, tmp_path, west_on):
    fields = (Field("array", 30, 100), Field("west", 30, 260, inverter=west_on))
    plant = PlantSpec(fields=fields, curtailment="limit", limit=0.25, clouds="clear")
    readings = simulate(plant, "2026-06-21T10:00Z", 900, 1, seed=3).readings
    config = write_config(tmp_path, more=WEST.format(device=west_on, tracker=1 + (west_on == "inverter")))
    models = {
        field.name: fit_array(None, DEFAULT_MODULE, 12, name=field.name, inverter=field.inverter).model
        for field in fields
    }
    save_coefficients(Coefficients(models, revision=1), tmp_path / "site.json")
    install(config, tmp_path / "site.json")

    def reading(row, device):
        names = [field.name for field in plant.inverters.get(device, ())]
        trackers = tuple(Tracker(row[f"v_dc_{name}"], row[f"i_dc_{name}"]) for name in names)
        values = {"p_ac": 0.96 * sum(dc.v_dc * dc.i_dc for dc in trackers), "p_ac_rated": 6000.0}
        return Reading(
            {**values, "temp_module": row["temp_module_array"], "curtailed": row["curtailed_array"]}, trackers
        )

    with scripted(config) as (gateway, _, source):
        for second, row in enumerate(readings.to_dict("records")):
            source.readings = {device.name: reading(row, device.name) for device in config.devices}
            if 400 < second < 420:
                source.readings["inverter"] = Reading(fault="no reply")
            gateway.cycle()
    assert cli("export", config.path, "-o", tmp_path / "log.csv").status == 0
    replay = cli("estimate", tmp_path / "log.csv", "-c", tmp_path / "site.json", "-o", tmp_path / "again.csv")
    assert replay.status == 0
    live, again = (pd.read_csv(tmp_path / name).drop(columns="flags") for name in ("log.csv", "again.csv"))
    assert {"p_available_west", "p_ac_available_inverter"} <= set(again)
    assert again["headroom_array"].max() > 100
    pd.testing.assert_frame_equal(again, live[again.columns], rtol=2e-6, atol=1e-9, check_dtype=False)
