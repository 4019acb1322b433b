import copy
import json
import math
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvheadroom.errors import InputError
from pvheadroom_host.grid import load_flow, load_grid

LINE = {"from_status": 1, "to_status": 1, "r1": 0.1, "x1": 0, "c1": 0, "tan1": 0, "i_n": 100}
PGM = {
    "version": "1.0",
    "type": "input",
    "is_batch": False,
    "attributes": {},
    "data": {
        "node": [{"id": 10, "u_rated": 400}, {"id": 4, "u_rated": 400}],
        "line": [{"id": 5, "from_node": 10, "to_node": 4, **LINE}],
        "source": [{"id": 6, "node": 10, "status": 1, "u_ref": 1.0, "sk": 1e20}],
        "sym_load": [{"id": 7, "node": 4, "status": 1, "type": 0, "p_specified": 30e3, "q_specified": 0}],
    },
}
PANDAPOWER = {
    "bus": [{"name": "station", "vn_kv": 0.4}, {"name": "farm", "vn_kv": 0.4}],
    "ext_grid": [{"bus": 0, "vm_pu": 1.0}],
    "line": [
        {
            "from_bus": 0,
            "to_bus": 1,
            "length_km": 0.5,
            "r_ohm_per_km": 0.2,
            "x_ohm_per_km": 0,
            "max_i_ka": 0.1,
        }
    ],
    "load": [{"bus": 1, "p_mw": 0.03}],
}


def far_end_pu(watts):
    return (200 + math.sqrt(200**2 + 0.1 * watts)) / 400


def pandapower_document(tables):
    def frame(rows):
        split = {
            "columns": list(rows[0]),
            "index": list(range(len(rows))),
            "data": [[*row.values()] for row in rows],
        }
        return {"_module": "pandas", "_class": "DataFrame", "_object": json.dumps(split), "orient": "split"}

    frames = {name: frame(rows) for name, rows in tables.items()}
    return {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": frames}


@pytest.fixture
def write(tmp_path):
    def to_file(name, content):
        (tmp_path / name).write_text(content if isinstance(content, str) else json.dumps(content))
        return tmp_path / name

    return to_file


def changed(**components):
    return {**PGM, "data": {**PGM["data"], **components}}


@pytest.mark.parametrize(("document", "bus"), [(PGM, "4"), (pandapower_document(PANDAPOWER), "farm")])
def test_a_users_grid_with_plants(write, document, bus):
    plants = write("plants.csv", f"Bus,kWp,Tilt,Azimuth,Lat,Lon\n{bus},50,30,180,47,8\n{bus},20,10,90,47,8\n")
    grid = load_grid(write("grid.json", document), plants=plants)
    assert load_flow(grid)["vm_pu"] == pytest.approx([1, far_end_pu(-30e3)])
    assert load_flow(grid, pv=1)["vm_pu"] == pytest.approx([1, far_end_pu(40e3)])


def test_nothing_that_a_file_names_is_imported(write, tmp_path, monkeypatch):
    write("plugin_of_the_grid.py", "class Controller: pass")
    monkeypatch.syspath_prepend(tmp_path)
    named = {"_module": "plugin_of_the_grid", "_class": "Controller", "_object": "{}"}
    document = pandapower_document({**PANDAPOWER, "controller": [{"object": named, "in_service": True}]})
    document["_object"]["extra"] = named
    document["_object"]["bus"]["_module"] = "plugin_of_the_grid"
    grid = load_grid(write("grid.json", document))
    assert "plugin_of_the_grid" not in sys.modules
    assert any("controllers are not run" in note for note in grid.notes)


def test_per_phase_loads_and_own_generators_count(write):
    phases = {
        "id": 8,
        "node": 4,
        "status": 1,
        "type": 0,
        "p_specified": [1e3, 2e3, 3e3],
        "q_specified": [0] * 3,
    }
    generator = {**PGM["data"]["sym_load"][0], "id": 9, "p_specified": 10e3}
    path = write("grid.json", changed(asym_load=[phases], sym_gen=[generator]))
    assert load_flow(load_grid(path))["vm_pu"][1] == pytest.approx(far_end_pu(-26e3))
    assert load_flow(load_grid(path, generators=False))["vm_pu"][1] == pytest.approx(far_end_pu(-36e3))


def test_a_transformers_loading_is_its_current_over_its_rating(write):
    unit = {"id": 5, "from_node": 10, "to_node": 4, "from_status": 1, "to_status": 1, "u1": 10e3, "u2": 400}
    unit |= {
        "sn": 100e3,
        "uk": 0.04,
        "pk": 0,
        "i0": 0,
        "p0": 0,
        "winding_from": 2,
        "winding_to": 1,
        "clock": 5,
    }
    unit |= {"tap_side": 0, "tap_pos": 0, "tap_min": 0, "tap_max": 0, "tap_size": 0}
    nodes = [{"id": 10, "u_rated": 10e3}, {"id": 4, "u_rated": 400}]
    result = load_flow(load_grid(write("grid.json", changed(node=nodes, line=[], transformer=[unit]))))
    assert result["loading"] == pytest.approx([0.3 / result["vm_pu"][1]])


def test_a_grid_without_loads_is_flat(write):
    assert load_flow(load_grid(write("grid.json", changed(sym_load=[]))))["vm_pu"] == pytest.approx([1, 1])


def test_an_unused_bus_without_supply_is_unknown_but_one_with_a_plant_is_an_island(write):
    path = write("grid.json", changed(node=[*PGM["data"]["node"], {"id": 99, "u_rated": 400}]))
    assert math.isnan(load_flow(load_grid(path))["vm_pu"][2])
    with pytest.raises(InputError, match=r"island.*bus 99"):
        load_grid(path, plants=write("plants.csv", "bus,kwp,tilt,azimuth,lat,lon\n99,5,30,180,47,8\n"))


def test_the_users_tables_replace_the_stand_ins(write):
    grid = load_grid(
        "cigre-mv",
        ratings=write("ratings.csv", "branch,rated_a\nline 1-2,290\n"),
        buses=write("buses.csv", "bus,latitude,longitude\n2,46.5,6.6\n"),
        loads=write("loads.csv", "load,profile\nresidential 3,Dairy\n"),
    )
    assert load_flow(grid)["loading"][0] == pytest.approx(load_flow(load_grid("cigre-mv"))["loading"][0] / 2)
    assert grid.plants[1].place[:2] == (46.5, 6.6)
    assert [load.label for load in grid.loads if load.profile == "dairy"] == ["residential 3"]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("bus,kwp,tilt,azimuth,lat,lon\n4,,30,180,47,8", "row 1: has no value for kwp"),
        ("bus,kwp,tilt\n4,5,30", "needs a column headed 'azimuth'"),
        ("bus,kwp,tilt,azimuth\n4,5,30,180", "row 1: neither the plant nor bus 4 has a position"),
        ("bus,kwp,tilt,azimuth,lat,lon\n4,5,30,180,47,8\n8,5,30,180,47,8", "row 2: the grid has no bus '8'"),
        ("bus,kwp,tilt,azimuth,lat,lon\n4,5,30,180,47,8\n4,big,30,180,47,8", "row 2: kwp must be a number"),
        ("bus,kwp,tilt,azimuth,lat,lon\n4,5,30,-20,47,8", "azimuth must be a number from 0 to 360"),
        ("bus,kwp,tilt,azimuth,lat,lon\n4,5,30,180,5710314,8", "latitude must be a number from -90 to 90"),
    ],
)
def test_a_bad_table_of_plants_names_the_row(write, rows, message):
    with pytest.raises(InputError, match=message):
        load_grid(write("grid.json", PGM), plants=write("plants.csv", rows + "\n"))


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ({"buses": []}, "not a grid"),
        ({**PGM, "type": "sym_output"}, "type 'input'"),
        (changed(source=[]), "no connection point"),
        (changed(line=[{"id": 5, "from_node": 10, "to_node": 3, **LINE}]), r"to_node.*ids: 5"),
        (changed(line=[{"id": 5, "from_node": 10, "to_node": 4, **LINE, "to_status": 0}]), r"island.*bus 4"),
    ],
)
def test_a_bad_grid_says_why(write, document, message):
    with pytest.raises(InputError, match=message):
        load_grid(write("grid.json", document))


@given(st.data(), st.booleans(), st.sampled_from([None, "x", -1, 0, 1e30, 7, [], {}, True, 0.5]))
def test_any_one_wrong_value_gives_a_result_or_a_message(tmp_path_factory, data, is_pgm, wrong):
    tables = copy.deepcopy(PGM["data"] if is_pgm else PANDAPOWER)
    row = data.draw(st.sampled_from([row for rows in tables.values() for row in rows]))
    row[data.draw(st.sampled_from(sorted(row)))] = wrong
    path = tmp_path_factory.getbasetemp() / "damaged.json"
    path.write_text(json.dumps({**PGM, "data": tables} if is_pgm else pandapower_document(tables)))
    try:
        outcome = len(load_flow(load_grid(path))["vm_pu"]) == 2
    except InputError as error:
        outcome = "damaged.json" in str(error)
    assert outcome
