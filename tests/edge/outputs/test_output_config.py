import socket
import threading

import pytest

from pvheadroom.errors import InputError
from pvheadroom.outputs import parse_outputs
from pvheadroom.section import Section
from tests.edge.outputs.rows import ROW, get, started


def parse(folder, **tables):
    return parse_outputs(Section(tables, "test"), folder)


def test_listeners_stay_on_loopback_unless_told(tmp_path):
    config = parse(
        tmp_path, http={}, modbus_server={"listen": 1502}, mqtt={"broker": "hub", "ca_file": "ca.pem"}
    )
    assert config.describe() == [
        "MQTT to hub:8883 with TLS",
        "SunSpec server on 127.0.0.1:1502, unit 1",
        "status page on http://127.0.0.1:8080/",
    ]
    assert parse(tmp_path, http={"listen": ":80"}).http.listen == ("127.0.0.1", 80)
    assert parse(tmp_path, http={"listen": "0.0.0.0"}).http.listen == ("0.0.0.0", 8080)
    assert parse(tmp_path).describe() == []


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"http": {"port": 80}}, "unknown key 'port'"),
        ({"http": {"listen": True}}, "listen"),
        ({"mqtt": {}}, "'broker' is missing"),
        ({"mqtt": {"broker": "mqtt://hub"}}, "not an address"),
        ({"mqtt": {"broker": "hub", "password": "x"}}, "credentials_file"),
        ({"mqtt": {"broker": "hub", "topic": "a/#"}}, "topic must be"),
        ({"mqtt": {"broker": "hub", "ca_file": "ca", "tls": False}}, "tls is false"),
        ({"mqtt": {"broker": "hub", "ca_file": "absent"}}, "absent: cannot read"),
        ({"mqtt": {"broker": "hub", "ca_file": "login"}}, "no certificate"),
        ({"mqtt": {"broker": "hub", "cert_file": "login"}}, "matching key"),
        ({"mqtt": {"broker": "hub", "credentials_file": "login"}}, r"password must be text in quotes\.$"),
    ],
)
def test_bad_tables_name_their_remedy(tmp_path, tables, message):
    (tmp_path / "login").write_text('username = "u"\npassword = 1234\n')
    with pytest.raises(InputError, match=message):
        parse(tmp_path, **tables).check_files()


def test_a_port_in_use_is_named_and_nothing_is_left_running():
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match="Another program"):
        started(http={"listen": 0}, modbus_server={"listen": taken.getsockname()[1]})
    assert "http" not in [thread.name for thread in threading.enumerate()]


def test_an_output_that_fails_does_not_stop_the_caller(caplog):
    with started(http={"listen": 0}) as outputs:
        for _ in range(3):
            outputs.publish(ROW._replace(time=float("nan")))
        outputs.publish(ROW)
        assert get(outputs, "/api/latest")[0] == 200
    assert sum("an output failed" in message for message in caplog.messages) == 1
