"""The benchmarks as pandapower builds them."""

import numpy as np
import pytest

from pvheadroom_host.grid import load_flow, load_grid

pandapower = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")

# Tables I and II of the paper, in MW by bus.
PLANTS = {
    "cigre-mv": dict(
        zip(
            (1, 2, 3, 4, 5, 6, 9, 10, 11, 12, 14),
            (5.71, 5.02, 4.39, 2.23, 1.28, 0.09, 1.13, 1.62, 5.71, 5.71, 5.02),
            strict=True,
        )
    ),
    "cigre-lv": {1: 0.227, 11: 0.114, 15: 0.107, 16: 0.112, 17: 0.026},
}


def solve(net):
    pandapower.runpp(net, numba=False, tolerance_mva=1e-9, init="dc")


def benchmark(name):
    """The network, and its index of each of our bus numbers."""
    if name == "cigre-mv":
        net = networks.create_cigre_network_mv()
        net.switch.loc[net.switch.name == "S1", "closed"] = True
        return net, list(range(15))
    net = networks.create_cigre_network_lv()
    return net, [net.bus.index[net.bus.name == f"Bus R{number}"][0] for number in range(19)]


def differences(name, load, pv, scenario=33):
    """The largest difference in voltage (pu) and in line current (a share) from pandapower."""
    net, buses = benchmark(name)
    net.load["scaling"] = load
    for bus, mw in PLANTS[name].items():
        pandapower.create_sgen(net, buses[bus], mw * pv * (4 / 3 if scenario == 43 else 1))
    solve(net)
    ours = load_flow(load_grid(name, scenario=scenario), load=load, pv=pv)
    currents = dict(zip(ours["branches"], ours["i_a"], strict=True))
    lines = net.line[net.line.from_bus.isin(buses) & net.line.to_bus.isin(buses)]
    assert len(lines) == sum(label.startswith("line") for label in currents)
    own = [
        currents[f"line {buses.index(a)}-{buses.index(b)}"]
        for a, b in zip(lines.from_bus, lines.to_bus, strict=True)
    ]
    voltage = np.abs(net.res_bus.vm_pu[buses].to_numpy() - ours["vm_pu"]).max()
    return voltage, np.abs(own / (1000 * net.res_line.i_ka[lines.index].to_numpy()) - 1).max()
