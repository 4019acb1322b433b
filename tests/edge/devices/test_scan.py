import json

import pytest

from pvheadroom.devices import parse_device, read_once
from pvheadroom.files import read_toml
from pvheadroom.section import Section
from tests.edge.devices.bench import chain, common, inverter, model, mppt, words


def test_the_suggested_configuration_reads_what_was_found(tcp, cli, tmp_path):
    trackers = mppt(("A", 4000, 500), ("", 0xFFFF, 0xFFFF), ("B", 3000, 100), ("StCha 4", 4000, 100))
    server = tcp(
        chain(common(), inverter(), trackers, common("WattNode"), model(203, 105, {18: 700})), unit=126
    )
    server.meddle = lambda unit, *request: None if unit == 126 else b"\x83\x0b"
    path = tmp_path / "gateway.toml"
    outcome = cli("scan", server.address, "-o", path)
    assert (outcome.status, "Acme One: inverter, unit 126" in outcome.out, "(battery)" in outcome.out) == (
        0,
        True,
        True,
    )
    top = Section(read_toml(path), "suggested")
    found = read_once(parse_device(section, tmp_path) for section in top.sections("device"))
    assert (found["inverter"].values["p_ac"], found["meter"].values["p_net"]) == (3000, -700)
    assert [array["tracker"] for array in top.table["array"]] == [1, 3]
    assert cli("scan", server.address, "-o", path).status == 2


def test_no_array_is_suggested_behind_optimisers(tcp, cli):
    text = json.loads(cli("scan", tcp(chain(common("SolarEdge"), inverter())).address, "--json").out)[
        "configuration"
    ]
    assert "\n[[array]]" not in text


def test_the_meter_of_a_fronius_is_found_at_its_own_unit(tcp, cli):
    server = tcp(chain(common("Fronius"), inverter()))
    server.holding |= {200: chain(common("Fronius"), model(203, 105, {18: 700})), 240: {}}
    assert [found["unit"] for found in json.loads(cli("scan", server.address, "--json").out)["devices"]] == [
        1,
        200,
    ]


def test_a_range_of_units_with_a_profile(rtu, cli):
    bus = rtu({}, words(52, 0x4366, 0x3334), unit=2)
    outcome = cli("scan", bus.address, "--profile", "eastron-sdm630", "--unit", "2-3", "--json")
    assert [(found["unit"], found["p_net"]) for found in json.loads(outcome.out)["devices"]] == [(2, 230.2)]
    assert "unit 3: no reply" in outcome.err


def test_a_lifetime_energy_of_zero_and_a_signed_sentinel_are_null(tcp, cli):
    server = tcp(chain(common("SMA"), inverter(extra={3: 0x8000})))
    points = json.loads(cli("scan", server.address, "--json").out)["devices"][0]["points"]
    assert (points["103.WH"], points["103.AphA"], points["103.A"]) == (None, None, 0)


def test_a_device_cannot_steer_the_terminal(tcp, cli):
    assert (
        "\x1b"
        not in cli("scan", tcp(chain(common("\x1b[2J"), inverter(), mppt(("\x1b[H", 1, 1)))).address).out
    )


def test_nothing_there(tcp, cli):
    server = tcp()
    assert "not SunSpec" in cli("scan", server.address, "--unit", 1).err
    server.close()
    outcome = cli("scan", server.address, "--json")
    assert (outcome.status, json.loads(outcome.out)["devices"]) == (1, [])
    assert "connection refused" in outcome.err


@pytest.mark.parametrize(
    "arguments",
    [
        [],
        ["a b"],
        ["127.0.0.1", "--unit", "300"],
        ["127.0.0.1", "--profile", "nope"],
        ["127.0.0.1", "--timeout", "0"],
    ],
)
def test_bad_arguments(cli, arguments):
    assert cli("scan", *arguments).status == 2


def test_the_list_of_profiles(cli):
    assert "Eastron SDM630" in cli("scan", "--profiles").out


@pytest.mark.parametrize(("unit", "refusal"), [(7, b"\x83\x0b"), (11, b"\x83\x0a"), (246, b"\x83\x0b")])
def test_an_unusual_unit_is_found_where_the_others_are_refused(tcp, cli, unit, refusal):
    server = tcp(chain(common(), inverter()), unit=unit)
    server.meddle = lambda asked, *request: None if asked == unit else refusal
    assert [found["unit"] for found in json.loads(cli("scan", server.address, "--json").out)["devices"]] == [
        unit
    ]


def test_units_that_are_all_refused_make_one_short_note(tcp, cli):
    server = tcp()
    server.meddle = lambda *request: b"\x83\x0b"
    assert "unit 1-247: " in cli("scan", server.address).err
    assert "unit 4-5, 9: " in cli("scan", server.address, "--unit", "9,4,5").err


def test_the_hint_at_further_units_finds_the_meter(tcp, cli):
    server = tcp(chain(common(), inverter()))
    server.holding[200] = chain(common(), model(203, 105, {18: 700}))
    server.meddle = lambda unit, *request: None if unit in (1, 200) else b"\x83\x0b"
    units = cli("scan", server.address).out.split("--unit ")[1].split()[0]
    assert "meter, unit 200" in cli("scan", server.address, "--unit", units).out


@pytest.mark.parametrize(("volts", "advice"), [(4000, "fit array --name array2"), (0, "Scan in daylight")])
def test_the_suggestion_says_what_two_trackers_need(tcp, cli, volts, advice):
    server = tcp(chain(common(), inverter(), mppt(("A", volts, 0), ("B", volts, 0))))
    assert advice in cli("scan", server.address).out
