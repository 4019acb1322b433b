import math

import pytest

from pvheadroom import InputError
from pvheadroom.devices import Reading, Tracker
from pvheadroom.gateway import load_config
from tests.edge.gateway.helpers import inverter_reading, write_config

SECOND = '[[device]]\nname = "garage"\ntcp = "127.0.0.1:2"\nprofile = "sunspec"\n'
ROOF = '[[device]]\nname = "roof"\nserial = "roof.tty"\nprofile = "line"\n'
METER = '[[device]]\nname = "meter"\ntcp = "127.0.0.1:3"\nprofile = "sunspec-meter"\n'
WEST = '[[array]]\nname = "west"\ndevice = "inverter"\ntracker = 2\n'
LONE = {"v_dc", "i_dc", "curtailed", "p_ac", "p_ac_rated"}


def test_relative_paths_start_at_the_file(tmp_path, monkeypatch):
    write_config(tmp_path / "site", gateway='allowed_signers = "keys"')
    monkeypatch.chdir(tmp_path)
    config = load_config("site/gateway.toml")
    assert (config.state.path, config.allowed_signers) == (tmp_path / "site/state", tmp_path / "site/keys")
    assert not config.state.path.exists()


@pytest.mark.parametrize(
    ("more", "columns"),
    [
        ("", LONE),
        ('temperature = "roof"\n' + ROOF + METER, LONE | {"temp_module", "p_net"}),
        (
            SECOND,
            {"v_dc", "i_dc", "curtailed", "curtailed_garage"}
            | {
                f"{quantity}_{name}" for quantity in ("p_ac", "p_ac_rated") for name in ("inverter", "garage")
            },
        ),
        (
            WEST + 'temperature = "roof"\n' + ROOF,
            {"p_ac", "p_ac_rated", "temp_module_west"}
            | {
                f"{quantity}_{name}"
                for quantity in ("v_dc", "i_dc", "curtailed")
                for name in ("array", "west")
            },
        ),
    ],
)
def test_columns_carry_a_name_only_when_there_are_several_of_a_kind(tmp_path, more, columns):
    assert set(write_config(tmp_path, more=more).wiring().columns) == columns


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("period_s", "perod_s", "unknown key 'perod_s'. Did you mean 'period_s'"),
        ("period_s = 1.0", "period_s = 0", "period_s must be a number from"),
        ("[gateway]", "[gatway]", "unknown key 'gatway'"),
        ("tracker = 1", "tracker = 1\n[store]\nsize = 3", "unknown key 'size'"),
        ("tracker = 1", "traker = 1", "unknown key 'traker'"),
        ("tracker = 1", "tracker = 0", "tracker must be a whole number from 1"),
        ("tracker = 1", "tracker = [1, true]", "tracker must be a whole number from 1"),
        ('device = "inverter"', 'device = "invertor"', "Did you mean 'inverter'"),
        ("tracker = 1", 'temperature = "inverter"', "does not measure temp_module"),
        ("tracker = 1", "tracker = 2\n" + WEST, "already belongs to the array 'array'"),
        ("tracker = 1", WEST.replace("west", "array"), "another array is called 'array'"),
        ("tracker = 1", SECOND.replace("garage", "inverter"), "another device is called 'inverter'"),
        ("tracker = 1", METER + WEST.replace("inverter", "meter"), "has no DC inputs"),
        ("tracker = 1", SECOND + WEST.replace("west", "garage"), "would share the column curtailed_garage"),
    ],
)
def test_a_mistake_is_named(config, old, new, said):
    config.path.write_text(config.path.read_text().replace(old, new))
    with pytest.raises(InputError, match=said):
        load_config(config.path)


def test_a_configuration_needs_a_device(tmp_path):
    (tmp_path / "empty.toml").write_text("")
    with pytest.raises(InputError, match="pvheadroom scan"):
        load_config(tmp_path / "empty.toml")


def test_parallel_inputs_add_their_currents(config):
    config.path.write_text(config.path.read_text().replace("tracker = 1", "tracker = [1, 3]"))
    reading = Reading({"p_ac": 1.0}, (Tracker(400, 2), Tracker(1, 1), Tracker(401, 3.5)))
    values = load_config(config.path).wiring().collect({"inverter": reading}).values
    assert (values["v_dc"], values["i_dc"]) == (400, 5.5)


@pytest.mark.parametrize(
    ("reading", "flag", "fault"),
    [
        (Reading(fault="no reply"), "no_data", "no reply"),
        (Reading({"p_ac": 5.0}), "partial_data", "needs tracker 1"),
        (Reading({"p_ac": 5.0}, (Tracker(427, 6.1, battery=True),)), "partial_data", "is a battery"),
        (inverter_reading(math.nan, math.nan), "partial_data", ""),
    ],
)
def test_an_unknown_reading_is_nan_with_a_flag(config, reading, flag, fault):
    values, flags, faults = config.wiring().collect({"inverter": reading})
    assert math.isnan(values["v_dc"])
    assert math.isnan(values["i_dc"])
    assert flags == [(flag, "inverter")]
    assert fault in faults["inverter"]
    assert bool(fault) == bool(faults["inverter"])


def test_an_inverter_that_says_it_sleeps_gives_zero(config):
    values = (
        config.wiring().collect({"inverter": inverter_reading(math.nan, math.nan, state="sleeping")}).values
    )
    assert (values["v_dc"], values["i_dc"]) == (0, 0)
