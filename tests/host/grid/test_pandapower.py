"""Against pandapower: the benchmarks, and grids that it saved."""

import json

import numpy as np
import pytest

from pvheadroom.errors import InputError
from pvheadroom_host.grid import load_flow, load_grid
from tests.host.grid.oracle import benchmark, differences, networks, pandapower, solve

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", ["cigre-mv", "cigre-lv"])
@pytest.mark.parametrize(("load", "pv", "scenario"), [(1, 0, 33), (1, 1, 33), (0.4, 0.9, 43)])
def test_the_benchmarks_agree(name, load, pv, scenario):
    voltage, current = differences(name, load, pv, scenario)
    assert voltage < 1e-4
    assert current < 1e-3


def saved(net, folder):
    pandapower.to_json(net, str(folder / "grid.json"))
    return folder / "grid.json"


def every_element():
    """What a distribution grid may hold, on bus numbers that are neither dense nor sorted."""
    net = pandapower.create_empty_network(f_hz=60)
    for number, kv in (
        (7, 20),
        (3, 20),
        (12, 0.4),
        (5, 0.4),
        (9, 0.4),
        (20, 0.4),
        (21, 0.4),
        (22, 0.4),
        (30, 0.4),
    ):
        pandapower.create_bus(net, kv, index=number, in_service=number != 30)
    pandapower.create_ext_grid(net, 7, vm_pu=1.02, va_degree=10)
    pandapower.create_line_from_parameters(
        net, 7, 3, 4, 0.3, 0.12, 250, 0.3, g_us_per_km=5, parallel=2, df=0.8
    )
    pandapower.create_transformer(net, 3, 12, "0.63 MVA 20/0.4 kV", tap_pos=-2, parallel=2, df=0.9)
    taps = {
        "tap_side": "lv",
        "tap_neutral": 1,
        "tap_pos": 3,
        "tap_step_percent": 1.5,
        "tap_changer_type": "Ratio",
    }
    pandapower.create_transformer_from_parameters(net, 3, 20, 0.25, 21, 0.42, 1.3, 6, 2, 2.5, 150, **taps)
    spare = pandapower.create_transformer(net, 3, 20, "0.4 MVA 20/0.4 kV")
    pandapower.create_switch(net, 20, spare, "t", closed=False)
    pandapower.create_switch(net, 12, 5, "b")
    pandapower.create_switch(net, 12, 20, "b", closed=False)
    pandapower.create_switch(net, 20, 21, "b", z_ohm=0.01)
    for start, end, in_service in ((5, 9, True), (21, 22, True), (9, 22, False), (9, 30, True)):
        pandapower.create_line(net, start, end, 0.2, "NAYY 4x150 SE", in_service=in_service)
    pandapower.create_line_from_parameters(net, 5, 9, 0.3, 0.2, 0.08, 0, 0.2, g_us_per_km=900)
    pandapower.create_load(net, 9, 0.1, 0.03, scaling=0.8)
    pandapower.create_load(
        net, 22, 0.05, 0.02, const_z_p_percent=30, const_i_p_percent=20, const_z_q_percent=50
    )
    pandapower.create_load(net, 9, 5, in_service=False)
    pandapower.create_load(net, 30, 5)
    pandapower.create_sgen(net, 5, 0.04, -0.01, scaling=0.5)
    pandapower.create_storage(net, 9, -0.01, 1)
    pandapower.create_shunt(net, 3, -0.2, 0.001, vn_kv=21, step=2, max_step=3)
    pandapower.create_ward(net, 20, 0.01, 0.002, 0.02, 0.005)
    pandapower.create_asymmetric_load(net, 9, 0.01, 0.002, 0, 0.003, scaling=0.9)
    pandapower.create_asymmetric_sgen(net, 21, 0, 0.004, 0.001)
    return net


def three_windings():
    net = pandapower.create_empty_network()
    high = pandapower.create_bus(net, 110)
    pandapower.create_ext_grid(net, high)
    for side, position in (("hv", -3), ("mv", 2), ("lv", 0)):
        medium, low = (pandapower.create_bus(net, kv) for kv in (20, 10))
        plate = (110, 21, 10.5, 63, 25, 38, 10.4, 12, 14, 0.28, 0.32, 0.35, 35, 0.2, 0, 150)
        taps = {"tap_neutral": 0, "tap_step_percent": 1.2, "tap_changer_type": "Ratio"}
        pandapower.create_transformer3w_from_parameters(
            net, high, medium, low, *plate, tap_side=side, tap_pos=position, **taps
        )
        pandapower.create_load(net, medium, 15, 4)
        pandapower.create_sgen(net, low, 30)
    return net


@pytest.mark.parametrize(
    "build", [every_element, three_windings, networks.create_cigre_network_lv, networks.mv_oberrhein]
)
def test_a_saved_grid_gives_pandapowers_results(build, tmp_path):
    net = build()
    ours = load_flow(load_grid(saved(net, tmp_path)))
    solve(net)
    voltages = dict(zip(map(int, ours["buses"]), ours["vm_pu"], strict=True))
    assert [voltages[bus] for bus in net.bus.index] == pytest.approx(
        net.res_bus.vm_pu.tolist(), abs=1e-5, nan_ok=True
    )
    loadings = [
        100 * pu for name, pu in zip(ours["branches"], ours["loading"], strict=True) if "switch" not in name
    ]
    lines, transformers = (
        net[f"res_{kind}"].loading_percent[net[kind].in_service] for kind in ("line", "trafo")
    )
    assert loadings == pytest.approx(
        np.nan_to_num([*lines, *transformers, *net.res_trafo3w.loading_percent]), rel=1e-3, abs=0.01
    )
    assert ours["p_net"] == pytest.approx(1e6 * net.res_ext_grid.p_mw.sum(), rel=1e-4)


def test_coordinates_count_only_when_they_are_a_map(tmp_path):
    assert not any(bus.place for bus in load_grid(saved(benchmark("cigre-mv")[0], tmp_path)).buses)
    place = load_grid(saved(networks.mv_oberrhein(), tmp_path)).buses[0].place
    assert place[:2] == pytest.approx((48.4, 7.8), abs=0.2)


def test_an_island_is_named(tmp_path):
    net = networks.create_cigre_network_mv()
    net.line.loc[net.line.name == "Line 12-13", "in_service"] = False
    with pytest.raises(InputError, match=r"island.*bus 13, 14 have no path"):
        load_grid(saved(net, tmp_path))


def test_what_cannot_be_converted_is_refused_not_skipped(tmp_path):
    net = networks.create_cigre_network_mv()
    pandapower.create_gen(net, 5, 1.0)
    with pytest.raises(InputError, match="gen 0: gen elements are not supported"):
        load_grid(saved(net, tmp_path))


def test_the_tap_of_an_older_file_counts(tmp_path):
    path = saved(every_element(), tmp_path)
    expected, document = load_flow(load_grid(path))["vm_pu"], json.loads(path.read_text())
    table = document["_object"]["trafo"]
    table["_object"] = (
        table["_object"].replace("tap_changer_type", "tap_phase_shifter").replace('"Ratio"', "false")
    )
    path.write_text(json.dumps({**document, "_object": json.dumps(document["_object"])}))
    assert load_flow(load_grid(path))["vm_pu"] == pytest.approx(expected, nan_ok=True)
