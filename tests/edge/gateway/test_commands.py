"""The commands, with a real process and a real Modbus socket."""

import json
import signal
import socket
import subprocess
import sys

import pytest

from pvheadroom.gateway import read_status
from tests.edge.devices.bench import until
from tests.edge.gateway import kills
from tests.edge.gateway.helpers import PROGRAM, exported, running, scripted, write_coefficients, write_config


@pytest.fixture
def live(tmp_path, device):
    return write_config(tmp_path, period_s=0.05, tcp=device.address)


def status_with(config, condition):
    return until(lambda: (status := read_status(config))["cycles"] and condition(status) and status, 120)


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGINT])
def test_run_estimates_and_loses_nothing_when_told_to_stop(live, cli, tmp_path, ending):
    assert "Installed revision 1" in cli("install", live.path, write_coefficients(tmp_path / "site.json")).out
    with running(live.path) as process:
        status = status_with(live, lambda status: status["cycles"] > 5 and status["values"]["p_available"])
        assert "p_available" in cli("status", live.path).out
        process.send_signal(ending)
        assert process.wait(60) == 0
    assert status["values"]["p_available"] == pytest.approx(360 * 7, rel=0.03)
    assert cli("export", live.path, "-o", tmp_path / "log.csv").status == 0
    text = (tmp_path / "log.csv").read_text()
    assert text.count("\n") > status["cycles"]
    assert status["time"].removesuffix("Z") in text
    assert json.loads(cli("status", live.path, "--json").out)["running"] is False


def test_a_second_gateway_on_the_same_state_is_refused(config, cli):
    with scripted(config) as (gateway, _, _):
        outcome = cli("run", config.path)
        gateway.cycle()
        assert read_status(config)["cycles"] == 1
    assert outcome.status == 2
    assert "another gateway is running" in outcome.err


def test_check_reads_the_devices_and_writes_nothing(live, cli):
    outcome = cli("check", live.path)
    assert outcome.status == 0
    assert "Acme One" in outcome.out
    assert "360 V 7 A" in outcome.out
    assert not live.state.path.exists()


def test_check_finds_a_battery_taken_for_an_array(live, cli):
    live.path.write_text(live.path.read_text().replace("tracker = 1", "tracker = 2"))
    outcome = cli("check", live.path, "--json")
    assert (outcome.status, json.loads(outcome.out)["ok"]) == (1, False)
    assert "is a battery" in outcome.out


def test_check_fails_on_an_absent_device_unless_told_to_leave_devices(tmp_path, cli):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        config = write_config(tmp_path, tcp=f"127.0.0.1:{closed.getsockname()[1]}")
        assert (cli("check", config.path).status, cli("check", config.path, "--no-devices").status) == (1, 0)


@pytest.mark.parametrize(
    ("table", "said"), [("[mqtt]\nbroker", "MQTT broker"), ("[http]\nlisten", "cannot listen")]
)
def test_check_finds_a_dead_broker_and_a_taken_port(tmp_path, device, cli, table, said):
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        more = f'{table} = "127.0.0.1:{held.getsockname()[1]}"\n[modbus_server]\nlisten = "127.0.0.1:0"'
        config = write_config(tmp_path, tcp=device.address, more=more)
        outcome = cli("check", config.path)
        assert (outcome.status, said in outcome.out) == (1, True)
        assert "ok       output: SunSpec server" in outcome.out
        assert cli("check", config.path, "--no-devices").status == 0


def test_check_leaves_the_devices_to_a_running_gateway(live, device, cli):
    with scripted(live):
        assert cli("check", live.path).status == 0
    assert device.connections == []


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["export", "-o", "out.csv"], "no such store"),
        (["export", "--from", "yesterday"], "not a time"),
        (["install", "absent.json"], "absent.json: cannot read"),
        (["rollback"], "nothing to roll back"),
        (["service", "--user", "a b"], "not a user name"),
    ],
)
def test_bad_input_exits_2(config, cli, monkeypatch, words, said):
    monkeypatch.chdir(config.path.parent)
    outcome = cli(words[0], config.path, *words[1:])
    assert (outcome.status, outcome.out) == (2, "")
    assert said in outcome.err
    assert [path.name for path in config.path.parent.iterdir()] == ["gateway.toml"]


@pytest.mark.slow
def test_200_kills_lose_at_most_one_flush_interval_each(tmp_path, pytestconfig):
    command = [sys.executable, "-m", kills.__name__, tmp_path, "200", "paused"]
    result = json.loads(subprocess.check_output(command, cwd=pytestconfig.rootpath))
    assert (result["integrity"], result["set_aside"]) == ("ok", 0)
    assert 0 < result["most_rows_lost"] <= kills.ROWS_PER_FLUSH
    assert result["rows"] > 10_000


@pytest.mark.system
@pytest.mark.parametrize("from_the_start", [False, True])
def test_on_a_full_disk_the_gateway_goes_on_and_stores_the_rows_later(disk, device, tmp_path, from_the_start):
    config = write_config(tmp_path, period_s=0.05, tcp=device.address, more="[store]\nflush_s = 0.1")
    outside = write_config(tmp_path / "outside")
    outside.state.path.symlink_to(disk.view)

    def inside(*words):
        return subprocess.run(
            [*disk.prefix, *PROGRAM, words[0], config.path, *words[1:]], capture_output=True, text=True
        )

    assert inside("install", write_coefficients(tmp_path / "r1.json")).returncode == 0
    if from_the_start:
        disk.fill()
    with running(config.path, disk.prefix) as process:
        status_with(outside, lambda status: True)
        disk.fill()
        failing = status_with(outside, lambda status: any("store" in fault for fault in status["faults"]))
        refused = inside("install", write_coefficients(tmp_path / "r2.json", 2))
        assert (refused.returncode, "No space left" in refused.stderr) == (2, True)
        disk.free()
        mended = status_with(outside, lambda status: not status["faults"])
        process.terminate()
        assert process.wait(60) == 0
    assert mended["cycles"] > failing["cycles"]
    assert (mended["revision"], mended["rows_lost"], mended["damaged_stores"]) == (1, 0, [])
    disk.fill()
    assert inside("export").stdout.count("\n") > mended["cycles"]


def test_a_set_aside_store_can_still_be_exported(config, tmp_path):
    with scripted(config) as (gateway, _, _):
        gateway.cycle()
    moved = config.state.store.rename(tmp_path / "old?#%.sqlite")
    assert [row["v_dc"] for row in exported(config, store=moved)] == ["360"]
