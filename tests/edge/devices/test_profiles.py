"""Every profile against literal registers, worked out by hand from the vendors' maps."""

from math import isnan

import pytest

from pvheadroom.devices.profile import built_in, built_in_names
from pvheadroom.errors import InputError
from tests.edge.devices.bench import device, read, words

# profile: unit, holding and input registers (any other is refused), values, the first two trackers.
CASES = {
    "huawei-sun2000": (
        1,
        words(30071, 2, 2, 0, 0, 0x0001, 0xADB0)
        | words(32016, 6123, 1045, 5987, -2)
        | words(32080, 0x0001, 0x1170)
        | {32089: 0x0201},
        {},
        {"p_ac": 70000, "p_ac_rated": 110000, "curtailed": 1},
        [(612.3, 10.45), (598.7, -0.02)],
    ),
    "huawei-meter": (1, words(37113, 0xFFFF, 0xFC18), {}, {"p_net": 1000}, []),
    "sungrow-sg": (
        1,
        words(5006, 0x55, 1000),
        {5000: 1100, 5037: 0x8200} | words(5010, 5406, 71, 2575, 8) | words(5030, 0x1170, 0x0001),
        {"p_ac": 70000, "p_ac_rated": 110000, "curtailed": 1},
        [(540.6, 7.1), (257.5, 0.8)],
    ),
    "sungrow-sh": (
        1,
        words(5006, 0xAA, 500),
        {5000: 80, 12999: 0x40} | words(5010, 5406, 71, 2575, 8) | words(13033, 4000, 0),
        {"p_ac": 4000, "p_ac_rated": 8000, "curtailed": 1},
        [(540.6, 7.1), (257.5, 0.8)],
    ),
    "sma": (
        3,
        words(30219, 0, 884)
        | words(30769, 0, 7312, 0, 30125, 0, 2203, 0, 3650)
        | words(30957, 0, 6600, 0x0001, 0x0000),
        {},
        {"p_ac": 3650, "curtailed": 0},
        [(301.25, 7.312), (655.36, 6.6)],
    ),
    "growatt": (
        1,
        {3: 255},
        words(0, 1, 0, 0, 3456, 82, 0, 0, 2987, 41) | words(35, 0x0001, 0x0004) | {104: 7},
        {"p_ac": 6554, "curtailed": 1},
        [(345.6, 8.2), (298.7, 4.1)],
    ),
    "growatt-tlx": (
        1,
        {3: 100},
        words(3000, 1, 0, 0, 3456, 82, 0, 0, 2987, 41) | words(3023, 0, 39005) | {3086: 0},
        {"p_ac": 3900.5, "curtailed": 0},
        [(345.6, 8.2), (298.7, 4.1)],
    ),
    "goodwe-et": (
        247,
        words(35103, 4101, 55, 0, 0, 3902, 61) | words(35137, 0xFFFF, 0xFF38),
        {},
        {"p_ac": -200},
        [(410.1, 5.5), (390.2, 6.1)],
    ),
    "goodwe-dt": (
        247,
        words(30103, 4101, 55, 3902, 61) | words(30127, 0, 4500, 1),
        {},
        {"p_ac": 4500},
        [(410.1, 5.5), (390.2, 6.1)],
    ),
    "solis": (
        1,
        {},
        words(3004, 0, 2750) | words(3021, 3300, 44, 3100, 45),
        {"p_ac": 2750, "curtailed": None},
        [(330, 4.4), (310, 4.5)],
    ),
    "solis-hybrid": (
        1,
        {},
        words(33049, 3300, 44, 3100, 45) | words(33079, 0xFFFF, 0xFE0C),
        {"p_ac": -500},
        [(330, 4.4), (310, 4.5)],
    ),
    "deye": (
        1,
        words(86, 0x86A0, 0x0001) | words(109, 5500, 95, 5400, 94),
        {},
        {"p_ac": 10000},
        [(550, 9.5), (540, 9.4)],
    ),
    "deye-hybrid": (
        1,
        {175: 0xFFF6} | words(109, 3500, 95, 3400, 94),
        {},
        {"p_ac": -10},
        [(350, 9.5), (340, 9.4)],
    ),
    "deye-hybrid-3p": (
        1,
        {636: 9800} | words(676, 5500, 95, 5400, 94),
        {},
        {"p_ac": 9800},
        [(550, 9.5), (540, 9.4)],
    ),
    "eastron-sdm630": (1, {}, words(52, 0xC49A, 0x5000), {"p_net": -1234.5}, []),
    "eastron-sdm120": (1, {}, words(12, 0x4366, 0x3334), {"p_net": 230.2}, []),
    "imt-si-rs485": (1, {}, {0: 8765}, {"poa": 876.5}, []),
    "imt-tm-rs485": (1, {}, {7: 0xFF85}, {"temp_module": -12.3}, []),
    "imt-ta-rs485": (1, {}, {8: 215}, {"temp_air": 21.5}, []),
    "kipp-zonen-smp": (1, {}, words(4, 1, 9876), {"ghi": 987.6}, []),
    "xy-md02": (1, {}, {1: 0x0131}, {"temp_air": 30.5}, []),
}


@pytest.fixture
def ask(tcp):
    def run(profile, holding=None, inputs=None, **keys):
        unit, usual_holding, usual_inputs, *_ = CASES[profile]
        server = tcp(usual_holding | (holding or {}), usual_inputs | (inputs or {}), unit=unit)
        return read(tcp=server.address, profile=profile, connect_delay_s=0, request_gap_s=0, **keys)

    return run


def test_every_register_profile_has_a_case():
    assert {name for name in built_in_names() if built_in(name).protocol == "modbus"} == set(CASES)


@pytest.mark.parametrize("profile", CASES)
def test_literal_registers(ask, profile):
    *_, values, trackers = CASES[profile]
    reading = ask(profile)
    assert (reading.fault, reading.warning) == ("", "")
    assert {name: None if isnan(value) else value for name, value in reading.values.items()} == values
    assert [tracker[:2] for tracker in reading.trackers[:2]] == trackers


@pytest.mark.parametrize(
    ("profile", "holding", "inputs"),
    [
        ("huawei-sun2000", words(32016, 0x7FFF) | words(32080, 0x7FFF, 0xFFFF), {}),
        ("sungrow-sh", {}, words(5010, 0xFFFF) | words(13033, 0xFFFF, 0x7FFF)),
        ("sma", words(30771, 0x8000, 0) | words(30775, 0x8000, 0), {}),
        ("goodwe-dt", words(30103, 0xFFFF) | words(30127, 0xFFFF, 0xFFFF), {}),
    ],
)
def test_each_vendor_has_its_own_sentinels(ask, profile, holding, inputs):
    reading = ask(profile, holding, inputs)
    assert (isnan(reading.values["p_ac"]), isnan(reading.trackers[0].v_dc), reading.warning) == (
        True,
        True,
        "",
    )


def test_a_power_spike_is_bounded_by_the_rating(ask):
    reading = ask("solis", inputs=words(3004, 0, 65531), p_ac_rated=5000)
    assert isnan(reading.values["p_ac"])
    assert "p_ac" in reading.warning


def test_huawei_says_how_many_strings_and_whether_optimisers(ask):
    assert (len(ask("huawei-sun2000").trackers), ask("huawei-sun2000").optimisers) == (2, False)
    assert ask("huawei-sun2000", {37200: 14}).optimisers
    assert not ask("huawei-sun2000", {37200: 14}, optimisers=False).optimisers


def test_a_status_that_a_dongle_leaves_at_zero_is_no_verdict(ask):
    assert isnan(ask("sungrow-sg", inputs={5037: 0}).values["curtailed"])


def test_channels_can_be_assigned_to_other_quantities(ask):
    reading = ask("imt-si-rs485", inputs=words(7, 412, -15), measures={"ghi": "poa", "temp_air": "external"})
    assert reading.values == {"ghi": 876.5, "temp_air": -1.5}
    assert ask("kipp-zonen-smp", inputs=words(4, -1, 98)).values == {"ghi": 980}
    assert ask("eastron-sdm630", inputs=words(52, 0x5000, 0xC49A), word_order="low-first").values == {
        "p_net": -1234.5
    }


def test_the_wrong_profile_is_suspected(tcp):
    assert "'solis' the right profile" in read(tcp=tcp().address, profile="solis").fault


def test_a_profile_of_ones_own(tcp, tmp_path):
    (tmp_path / "mine.toml").write_text(
        "format = 1\n[defaults]\nunit = 9\n[points]\n"
        'temp_air = { address = 5, type = "i16", exponent = 6, offset = -273.15, invalid = [-1] }\n'
    )
    server = tcp(words(5, 29315, -2), unit=9)
    assert read(tcp=server.address, profile="mine.toml", folder=tmp_path).values == {"temp_air": 20}
    server.holding[9][5] = 0xFFFF
    assert isnan(read(tcp=server.address, profile="mine.toml", folder=tmp_path).values["temp_air"])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("format = 2", "newer pvheadroom"),
        ("format = 1", "measures nothing"),
        ("format = 1\n[points]\np_ac = { adress = 1 }", "adress"),
        ("format = 1\n[points]\np_ac = { address = 1, function = 6 }", "function must be"),
        ("format = 1\n[points]\np_ac = { address = 65535, type = 'u32' }", "address must be"),
        ("format = 1\n[points]\np_ac = 40083", "must be a table"),
        ("format = 1\n[points]\ncurtailed = { address = 1 }", "`on`"),
        ("format = 1\n[points]\np_ac = { address = 1 }\n[defaults]\nbauds = 1", "Did you mean 'baud'"),
    ],
)
def test_a_faulty_profile_is_refused(tmp_path, content, message):
    (tmp_path / "mine.toml").write_text(content)
    with pytest.raises(InputError, match=message):
        device(tcp="127.0.0.1", profile="mine.toml", folder=tmp_path)
