"""Fleet"""

import json
import shutil
import threading
import time
from contextlib import ExitStack
from dataclasses import replace

import pytest

from pvheadroom.columns import stored_name
from pvheadroom.gateway import Gateway, install, read_status
from pvheadroom.gateway.config import parse_config
from pvheadroom_hil.plant import DEFAULT_START, simulate
from pvheadroom_host import fleet
from pvheadroom_host.fleet.provision import write_datasheet_coefficients
from pvheadroom_host.fleet.pulling import add_to_log
from pvheadroom_host.fleet.workspace import Shelf
from tests.benchmarks.measure import command_cost
from tests.edge.gateway.helpers import Script, make_key
from tests.host.fleet.sites import PLANT, STEP_S, afresh, inventory_of, live_through, stock_shelf
from tests.host.fleet.sshd import Fleet, Sshd

KINDS = ["array", "ghi", "netload", "forecast"]


def start_gateway(config, stack):
    gateway = stack.enter_context(Gateway(config, source=Script(None)))
    thread = threading.Thread(target=gateway.run)
    thread.start()
    stack.callback(thread.join)
    return gateway


def test_push(figure, tmp_path, program):
    """55 gateways behind one sshd on loopback, five of them unreachable. Each runs at 1 Hz on scripted
    readings and checks a signature. Laptop and gateways share this machine's cores; the time includes the
    canary's five seconds."""
    site = Fleet(tmp_path, 55, gateway='allowed_signers = "../signers"', signing_key="signing")
    make_key(tmp_path / "signing")
    (tmp_path / "signers").write_text("installer " + (tmp_path / "signing.pub").read_text())
    site.trained(1)
    for number, config in enumerate(site.configs):
        install(replace(config, allowed_signers=None), site.shelf(number).trained)
    site.trained(2, r_s=0.35)
    (tmp_path / "sshd").mkdir()
    with ExitStack() as stack:
        stack.callback((sshd := Sshd(tmp_path / "sshd", program)).close)
        for gateway in [start_gateway(config, stack) for config in site.configs]:
            stack.callback(gateway.stop)
        for member in site.gateways[10::11]:
            member["port"] = sshd.dead_port
        missed = sum(read_status(config)["missed_cycles"] for config in site.configs)
        started = time.perf_counter()
        results = [outcome.result for outcome in fleet.push(site.inventory, sshd.ssh)]
        seconds = time.perf_counter() - started
        assert (results.count("installed"), results.count("unreachable")) == (50, 5)
        for member in site.gateways[10::11]:
            del member["port"]
        logins = sshd.logins()
        fleet.push(site.inventory, sshd.ssh)
        statuses = [read_status(config) for config in site.configs]
        assert ({status["revision"] for status in statuses}, sshd.logins() - logins) == ({2}, 5)
        figure("Push to 50 gateways", seconds, "s", "under 30")
        figure("Logins of the second push", sshd.logins() - logins, "", "5")
        figure(
            "Cycles missed, all gateways",
            sum(status["missed_cycles"] for status in statuses) - missed,
            "",
            "0",
        )


def test_gain(figure, tmp_path):
    """A simulated roof with a module sensor logs six days on datasheet coefficients and is trained. A seventh
    day, met with nothing learnt, judges both files: RMS error of available power while curtailed."""
    inventory = inventory_of(tmp_path, ["a", "b", "c"])
    shelves = [
        stock_shelf(inventory, member, tmp_path, 6, seed) for seed, member in enumerate(inventory.members)
    ]
    fleet.train(inventory, workers=1)
    for seed, (member, shelf) in enumerate(zip(inventory.members, shelves, strict=True)):
        config = parse_config(member.configuration, tmp_path / member.name / "gateway.toml", member.name)
        for moment in ("before", "after"):
            error = live_through(afresh(config, tmp_path / f"{moment}{seed}"), 1, seed, first_day=6)
            figure(f"Site {seed + 1}, {moment} the push", 100 * error, "%")
            install(config, shelf.trained)


def stock(folder, sites, days):
    inventory = inventory_of(folder, [f"g{number}" for number in range(sites)], models=KINDS)
    first, *others = (Shelf(inventory, member) for member in inventory.members)
    write_datasheet_coefficients(inventory.members[0], first)
    shutil.copy(first.trained, first.installed)
    readings = simulate(PLANT, DEFAULT_START, days * 86400, STEP_S, 1).readings
    readings = readings[["v_dc", "i_dc", "temp_module", "curtailed", "p_ac", "p_ac_rated", "p_net"]]
    add_to_log(first.log, readings.rename(columns=stored_name).to_csv(float_format="%.6g"))
    for shelf in others:
        shutil.copytree(first.folder, shelf.folder)
    return inventory


@pytest.mark.parametrize("days", [30, 365])
def test_training(figure, tmp_path, days):
    """All four kinds of model for one simulated site with a row a minute. The figure for 10,000 sites is this
    cost multiplied, not a run."""
    stock(tmp_path, 1, days)
    cost = command_cost("fleet", "train", tmp_path / "fleet.toml", "--workers", 1, "--json")
    (site,) = json.loads(cost.out)["gateways"]
    assert [model["model"] for model in site["models"] if model["new_error"] is not None] == KINDS
    figure(f"{days} days: CPU time for each site", site["cpu_seconds"], "s")
    figure(f"{days} days: memory of a worker", cost.peak_mib, "MiB")
    figure(f"{days} days: 10,000 sites", site["cpu_seconds"] * 10_000 / 3600, "core hours")


def test_cluster(figure, tmp_path):
    """Four sites of 30 days on a local Dask cluster of two single-threaded workers, once they are warm."""
    from distributed import LocalCluster

    inventory = stock(tmp_path, 4, 30)
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        fleet.train(replace(inventory, train_days=1), scheduler=cluster.scheduler_address)
        started = time.perf_counter()
        outcomes = fleet.train(inventory, scheduler=cluster.scheduler_address)
        seconds = (time.perf_counter() - started) / len(outcomes)
    assert {outcome.result for outcome in outcomes} == {"trained"}
    figure("Wall time for each site", seconds, "s")
    figure("10,000 sites on these two workers, multiplied", seconds * 10_000 / 3600, "h")
