from math import isnan

import pytest

from pvheadroom.devices.drivers.sensors import parse_line
from tests.edge.devices.bench import Terminal, device, read, until


@pytest.mark.parametrize(
    ("line", "values"),
    [
        ("23.5", {"1": 23.5}),
        (" -3 ", {"1": -3}),
        ("23.5,41.0;7", {"1": 23.5, "2": 41, "3": 7}),
        ("T=23.5 H=41%", {"1": 23.5, "T": 23.5, "2": 41, "H": 41}),
        ("Module temp: 74.3 °F", {"1": 23.5, "Module temp": 23.5}),
        ('{"t": 23.5, "g": 800}', {"1": 23.5, "t": 23.5, "2": 800, "g": 800}),
        ("Found 2 devices.", {}),
        ("23.", {}),
        ("2\x003.5", {}),
        ("23.523.5", {}),
        ("", {}),
    ],
)
def test_lines(line, values):
    assert parse_line(line.encode()) == values


def test_a_decimal_comma_and_a_legacy_degree_sign():
    assert parse_line(b"23,5 \xb0C;41,25", ",") == {"1": 23.5, "2": 41.25}


@pytest.fixture
def talker(tmp_path, closing, polling):
    """A line sensor that has been heard once, its poller, and the poller's view of it."""

    def start(line=b"20.0\r\n", **keys):
        port = closing(Terminal(tmp_path / "port"))
        poller = polling(device(serial=port.address, profile="line", **keys))
        until(lambda: port.send(line) or not poller.latest()["it"].fault)
        return port, lambda: poller.latest()["it"]

    return start


def test_only_whole_lines_count_and_the_first_is_dropped(tmp_path, closing, polling):
    port = closing(Terminal(tmp_path / "port"))
    poller = polling(device(serial=port.address, profile="line", timeout_s=1))
    until(lambda: "silent" in poller.latest()["it"].fault)
    port.send(b"3.5\nbooting\n23")
    until(lambda: "hold no value" in poller.latest()["it"].fault)
    port.send(b".5\n")
    assert until(lambda: (value := poller.latest()["it"].values["temp_module"]) > 0 and value) == 23.5


def test_a_line_sensor_that_falls_silent_expires(talker):
    port, latest = talker(timeout_s=0.3)
    assert isnan(until(lambda: (reading := latest()).fault and reading).values["temp_module"])
    until(lambda: port.send(b"21.5\n") or latest().values == {"temp_module": 21.5})


@pytest.mark.parametrize(
    "line", [b"-127.00\n", b"85.00\n", b"-196.6 F\n", b"-196.6\n", b"127.94\n", b"nan\n"]
)
def test_failure_values_of_a_probe(talker, line):
    port, latest = talker()
    port.send(line)
    until(lambda: isnan(latest().values["temp_module"]))


def test_several_values_in_a_line(talker):
    _, latest = talker(b"T=41.5 G=85 A=20\n", measures={"temp_module": "T", "poa": 2})
    assert latest().values == {"temp_module": 41.5, "poa": 85}


@pytest.fixture
def dcon(tmp_path, closing):
    def ask(replies, **keys):
        replies = {b"$0A2": b"!0A200600", b"$0AB": b"!0A00", **replies}
        port = closing(
            Terminal(tmp_path / "port", lambda sent: port.send(sent + replies.get(sent[:-1], b"") + b"\r"))
        )
        return read(serial=port.address, profile="dcon", unit=10, **{"timeout_s": 10, **keys})

    return ask


@pytest.mark.parametrize("open_wires", [b"!0A00", b"?0A", b""])
def test_dcon_channels(dcon, open_wires):
    replies = {b"#0A": b">+025.12-003.40", b"$0AB": open_wires}
    reading = dcon(replies, measures={"temp_module": 0, "temp_air": 1}, timeout_s=10 if open_wires else 1)
    assert reading.values == {"temp_module": 25.12, "temp_air": -3.4}


def test_dcon_with_checksums(dcon):
    replies = {b"$0A2C7": b"!0A200640BE", b"$0ABD7": b"!0A00F2", b"#0A94": b">+025.1291"}
    assert dcon(replies, checksum=True).values == {"temp_module": 25.12}


@pytest.mark.parametrize(
    "replies", [{b"#0A": b">+9999"}, {b"#0A": b">-0000"}, {b"#0A": b">+025.12", b"$0AB": b"!0A01"}]
)
def test_dcon_out_of_range_is_not_zero(dcon, replies):
    reading = dcon(replies)
    assert isnan(reading.values["temp_module"])
    assert "channel 0" in reading.warning


@pytest.mark.parametrize(
    ("replies", "words"),
    [
        ({b"#0A": b"?0A"}, "refused"),
        ({b"#0A": b">+025.1"}, "garbled"),
        ({b"#0A": b">+025.12", b"$0A2": b"!0A200601"}, "engineering units"),
    ],
)
def test_dcon_faults(dcon, replies, words):
    assert words in dcon(replies).fault


@pytest.fixture
def ds18b20(tmp_path):
    def ask(scratchpad, verdict="YES"):
        (tmp_path / "w1_slave").write_text(
            f"{scratchpad} : crc={scratchpad[-2:]} {verdict}\n{scratchpad} t=0\n"
        )
        return read(profile="ds18b20", w1=str(tmp_path))

    return ask


@pytest.mark.parametrize(
    ("scratchpad", "celsius"),
    [
        ("72 01 4b 46 7f ff 0e 10 57", 23.125),
        ("5e ff 4b 46 7f ff 02 10 b6", -10.125),
        ("50 05 4b 46 7f ff 10 10 bd", 85),
    ],
)
def test_ds18b20_values(ds18b20, scratchpad, celsius):
    assert ds18b20(scratchpad).values == {"temp_module": celsius}


@pytest.mark.parametrize(
    ("scratchpad", "verdict", "words"),
    [
        ("50 05 4b 46 7f ff 0c 10 1c", "YES", "power-on"),
        ("ff 07 4b 46 7f ff 01 10 2f", "YES", "too weak"),
        ("00 00 00 00 00 00 00 00 00", "YES", "corrupt"),
        ("ff ff ff ff ff ff ff ff ff", "NO", "corrupt"),
        ("", "", "does not answer"),
    ],
)
def test_ds18b20_failures(ds18b20, scratchpad, verdict, words):
    assert words in ds18b20(scratchpad, verdict).fault


def test_a_missing_ds18b20(tmp_path):
    assert "1-Wire" in read(profile="ds18b20", w1=str(tmp_path / "28-0")).fault


def test_a_list_of_quantities_takes_the_channels_in_order(dcon):
    assert dcon({b"#0A": b">+025.12-003.40"}, measures=["temp_air"]).values == {"temp_air": 25.12}
    assert device(serial="port", profile="line", measures=["poa", "temp_air"]).measures == {
        "poa": "1",
        "temp_air": "2",
    }
