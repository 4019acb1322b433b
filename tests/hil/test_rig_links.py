"""Each fault, as the bytes on the wire show it."""

import json
import socket
import time

import pytest
import serial
from hypothesis import given
from hypothesis import strategies as st

from pvheadroom.errors import InputError
from pvheadroom_hil.rig import Fault, Playback, SerialPort, ServedPlant, TcpLink, inverter_unit, read_captures
from pvheadroom_hil.rig.serial_links import crc16
from pvheadroom_hil.rig.site import injected
from tests.hil.rigging import MOMENT, connect, still, tcp_request, wait_for

MARKER_REPLY = bytes.fromhex("0007 0000 0007 01 03 04") + b"SunS"
RTU_REQUEST = bytes.fromhex("01 03 9c40 0002 eb8f")


@pytest.fixture
def link():
    with ServedPlant(still()) as site:
        yield site.link


@pytest.mark.parametrize(
    ("fault", "request_", "reply"),
    [
        (None, tcp_request(), MARKER_REPLY),
        (None, tcp_request(address=39999), bytes.fromhex("0007 0000 0003 01 83 02")),
        (None, tcp_request(count=126), bytes.fromhex("0007 0000 0003 01 83 03")),
        (None, tcp_request(unit=9), bytes.fromhex("0007 0000 0003 09 83 0b")),
        (Fault.BUSY, tcp_request(), bytes.fromhex("0007 0000 0003 01 83 06")),
        (Fault.SHORT, tcp_request(), bytes.fromhex("0007 0000 0005 01 03 02") + b"Su"),
        (Fault.CUT, tcp_request(), MARKER_REPLY[:6]),
        (Fault.SILENCE, tcp_request(), b""),
    ],
)
def test_tcp_replies(link, fault, request_, reply):
    link.units[1].fault = fault
    with connect(link) as client:
        client.sendall(request_)
        client.shutdown(socket.SHUT_WR)
        assert client.recv(999, socket.MSG_WAITALL) == reply


def test_a_write_is_refused_and_counted(link):
    with connect(link) as client:
        client.sendall(tcp_request(function=6))
        assert client.recv(99)[-2:] == b"\x86\x01"
    assert link.units[1].writes == 1


def test_reset_and_late(link):
    link.units[1].late_s = 0.2
    with injected(Fault.LATE, link), connect(link) as client:
        asked = time.monotonic()
        client.sendall(tcp_request())
        assert client.recv(99) == MARKER_REPLY
        assert time.monotonic() - asked >= 0.2
    with injected(Fault.RESET, link), connect(link) as client:
        client.sendall(tcp_request())
        with pytest.raises(ConnectionResetError):
            client.recv(99)


def test_an_unplugged_port_drops_its_clients_and_comes_back(link):
    with connect(link) as client:
        wait_for(lambda: link.connections)
        with injected(Fault.UNPLUG, link):
            assert client.recv(99) == b""
            with pytest.raises(ConnectionRefusedError):
                connect(link)
    with connect(link) as client:
        client.sendall(tcp_request())
        assert client.recv(99) == MARKER_REPLY


def test_a_port_in_use_is_named(link):
    with pytest.raises(InputError, match=f"Cannot listen on {link.address}"):
        TcpLink({}, port=link.port).plug()


@given(st.binary(min_size=1, max_size=8), st.sampled_from([None, *Fault]))
def test_any_request_gets_a_reply_with_its_function(request_, fault):
    assert inverter_unit(still(), "inverter").answer(request_, fault)[0] | 0x80 == request_[0] | 0x80


def test_the_crc_has_the_catalogued_check_value():
    assert crc16(b"123456789") == (0x4B37).to_bytes(2, "little")


def test_rtu_ignores_noise_and_can_spoil_its_crc(tmp_path):
    bus = SerialPort(tmp_path / "bus")
    with ServedPlant(still(), bus) as site, serial.Serial(str(bus.path), timeout=30) as port:
        port.write(b"\x00\xff" + RTU_REQUEST)
        good = port.read(9)
        with injected(Fault.BAD_CRC, site.link):
            port.write(RTU_REQUEST)
            bad = port.read(9)
    assert good == b"\x01\x03\x04SunS" + crc16(good[:7])
    assert bad[-2:] != crc16(bad[:7])
    assert not bus.path.is_symlink()


def test_a_unit_that_is_behind_answers_the_request_before(tmp_path):
    bus, shorter = SerialPort(tmp_path / "bus"), bytes.fromhex("01 03 9c40 0001")
    with ServedPlant(still(), bus) as site, serial.Serial(str(bus.path), timeout=30) as port:
        site.link.units[1].fault = Fault.BEHIND
        port.write(RTU_REQUEST)
        wait_for(lambda: site.link.units[1].requests)
        assert not port.in_waiting
        port.write(shorter + crc16(shorter))
        assert port.read(9)[:7] == b"\x01\x03\x04SunS"


def test_the_sensor_prints_lines_and_can_be_unplugged(tmp_path):
    path = tmp_path / "roof"
    path.symlink_to(tmp_path / "left-by-a-killed-run")
    with ServedPlant(still(), sensor=SerialPort(path)) as site:
        with serial.Serial(str(path), timeout=30) as port:
            assert port.readline() == b"41.25\r\n"
            with injected(Fault.NIGHT, site.sensor):
                wait_for(lambda: port.readline() == b"-127.00\r\n")
            with injected(Fault.UNPLUG, site.sensor):
                assert not path.is_symlink()
                with pytest.raises(serial.SerialException):
                    port.read(9999)
        with serial.Serial(str(path), timeout=30) as port:
            assert port.readline() == b"41.25\r\n"


def test_a_pseudo_terminal_never_replaces_a_file(tmp_path):
    (tmp_path / "notes").write_text("keep")
    with pytest.raises(InputError, match="File exists"):
        SerialPort(tmp_path / "notes").open()
    assert (tmp_path / "notes").read_text() == "keep"


def test_playback_follows_its_clock_and_stays_on_the_last_moment():
    clock = [0.0]
    playback = Playback([MOMENT._replace(time=n) for n in range(5)], 2, lambda: clock[0])
    clock[0] = 6.5
    assert [moment.time for moment in playback.recent(4)] == [3, 2, 1]
    clock[0] = 100
    assert playback.now().time == 4


def test_captures_of_one_unit_take_turns(tmp_path):
    for name, unit, word in (("a", 3, 10), ("b", 3, 11), ("c", 4, 12)):
        (tmp_path / name).write_text(json.dumps({"unit_id": unit, "base": 0, "registers": [word]}))
    units = read_captures(sorted(tmp_path.iterdir()), interval_s=0.03)
    for unit, word in ((3, 10), (3, 11), (3, 10), (4, 12)):
        wait_for(lambda unit=unit, word=word: units[unit].answer(b"\3\0\0\0\1", None)[-1] == word)


@pytest.mark.parametrize("registers", [[], [1.5], [70000], "SunS", None, [0] * 30000])
def test_a_bad_capture_is_refused(tmp_path, registers):
    (tmp_path / "capture.json").write_text(json.dumps({"registers": registers}))
    with pytest.raises(InputError, match="registers"):
        read_captures([tmp_path / "capture.json"])
