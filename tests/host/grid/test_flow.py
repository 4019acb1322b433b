import json
import math
import subprocess
import sys

import numpy as np
import pytest

from pvheadroom.errors import InputError
from pvheadroom.models.sun import Place
from pvheadroom_host.grid import load_flow, load_grid
from pvheadroom_host.grid.flow import Solver
from pvheadroom_host.grid.geometry import to_metres
from tests.host.grid.parts import feeder


def far_end_v(watts, ohm):
    """Of 400 V behind a resistance: V² - 400 V = R·P."""
    return 200 + math.sqrt(200**2 + ohm * watts)


def test_one_line_by_hand():
    result = load_flow(feeder(ohm=0.1, load_w=20e3), pv=0.8)
    volts = far_end_v(60e3, 0.1)
    assert result["vm_pu"] == pytest.approx([1, volts / 400])
    assert result["i_a"] == pytest.approx([60e3 / math.sqrt(3) / volts])
    assert result["loading"] == pytest.approx([result["i_a"][0] / 100])
    assert result["p_net"] == pytest.approx(-60e3 * 400 / volts, rel=1e-6)


def test_a_step_without_a_solution_leaves_the_others_alone():
    # The line carries at most 400² / 4R = 400 kW.
    flows = Solver(feeder(ohm=0.1, load_w=100e3)).solve(np.array([[1.0], [5.0], [2.0]]), np.zeros((3, 1)))
    assert flows.solved.tolist() == [True, False, True]
    assert np.isnan([*flows.vm_pu[1], *flows.loading[1], flows.p_net[1]]).all()
    assert flows.vm_pu[2, 1] == pytest.approx(far_end_v(-200e3, 0.1) / 400)


def test_a_lone_flow_without_a_solution_says_so():
    with pytest.raises(InputError, match="does not converge"):
        load_flow(feeder(ohm=0.1, load_w=500e3))


@pytest.mark.parametrize(("name", "kwp"), [("cigre-mv", 37_910), ("cigre-lv", 586)])
def test_the_plants_add_up_to_the_papers_totals(name, kwp):
    assert sum(plant.kwp for plant in load_grid(name).plants) == kwp
    assert sum(plant.kwp for plant in load_grid(name, scenario=43).plants) == pytest.approx(kwp * 4 / 3)


@pytest.mark.parametrize("centre", [Place(50.9, 6.4), Place(-17.0, 179.999)])
@pytest.mark.parametrize(("name", "ohm_per_km"), [("cigre-mv", (0.501, 0.510)), ("cigre-lv", (0.162, 0.822))])
def test_buses_lie_a_lines_length_apart(name, ohm_per_km, centre):
    grid = load_grid(name, centre=centre)
    points = to_metres([bus.place for bus in grid.buses], centre)
    for branch, row in zip(grid.branches, grid.components["line"], strict=False):
        km = math.dist(*points[list(branch.buses)]) / 1000
        assert any(row["r1"] / km == pytest.approx(ohm, rel=0.006) for ohm in ohm_per_km)


def test_south_of_the_equator_the_plants_face_north():
    azimuths = [plant.azimuth for plant in load_grid("cigre-lv", centre=Place(-33, 151)).plants]
    assert azimuths == [13, 19, 355, 358, 350]


def test_flow_prints_the_fifteen_voltages_without_pandapower():
    script = "import sys; sys.modules['pandapower'] = None; import pvheadroom.__main__"
    done = subprocess.run(
        [sys.executable, "-c", script, "grid", "flow", "cigre-mv", "--json"], capture_output=True
    )
    voltages = json.loads(done.stdout)["vm_pu"]
    assert len(voltages) == 15
    assert voltages[0] == pytest.approx(1.03)


def test_a_misspelt_benchmark_gets_a_hint(cli):
    status, _, err = cli("grid", "flow", "cigre_mv")
    assert (status, "Did you mean 'cigre-mv'" in err) == (2, True)
