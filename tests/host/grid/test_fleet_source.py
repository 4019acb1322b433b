import numpy as np
import pandas as pd
import pytest

from pvheadroom.coefficients import Coefficients, Model, save_coefficients
from pvheadroom.errors import InputError
from pvheadroom.models.planes import Plane, planes_power
from pvheadroom.models.sun import sun_position
from pvheadroom.stages.ghi import GhiModel, Plant, stored
from pvheadroom_host.estimate import estimate
from pvheadroom_host.fleet import load_inventory
from pvheadroom_host.fleet.workspace import Shelf
from pvheadroom_host.grid import load_study
from pvheadroom_host.tables import epoch_seconds
from tests.host.grid.parts import HERE, series


def test_a_pulled_fleet_is_replayed_and_a_gateway_without_a_model_is_named(tmp_path, caplog):
    (tmp_path / "fleet.toml").write_text('[[gateway]]\nname = "barn"\n[[gateway]]\nname = "shed"\n')
    (tmp_path / "study.toml").write_text(
        'grid.network = "cigre-lv"\n[[source]]\nkind = "fleet"\ninventory = "fleet.toml"\n'
    )
    with pytest.raises(InputError, match="fleet pull"):
        load_study(tmp_path / "study.toml")

    inventory, planes = load_inventory(tmp_path / "fleet.toml"), (Plane(20, 180, 5000),)
    shelf, ghi = Shelf(inventory, inventory.members[0]), series([300, 800, 550], step_s=60)
    p_ac = planes_power(planes, sun_position(HERE, epoch_seconds(ghi)), ghi, 18.0)
    shelf.log.mkdir(parents=True)
    pulled = pd.DataFrame({"p_ac": p_ac, "temp_air": 18.0, "ghi": np.nan, "revision": 0}, ghi.index)
    pulled.to_csv(shelf.log / "2024-06-20.csv.gz", index_label="time")
    model = Model("ghi", stored(GhiModel(HERE, {"": Plant(planes)})))
    coefficients = Coefficients().with_model("ghi", model)
    save_coefficients(coefficients, shelf.trained)
    caplog.clear()

    (fleet,) = load_study(tmp_path / "study.toml").sources
    (barn,) = fleet.sensors
    assert (barn.name, barn.place, fleet.temp_air.tolist()) == ("barn", HERE, [18] * 3)
    assert barn.ghi.tolist() == pytest.approx(estimate(pulled, coefficients)["ghi"].tolist())
    assert "'shed' is left out: it has no GHI model" in caplog.text
