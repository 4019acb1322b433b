"""Register images of real devices, served over real links, against the values that their sources state."""

import json

import pytest

from tests.edge.devices.bench import words


def serve(reference, name, start):
    capture = json.loads((reference / "captures" / f"{name}.json").read_text())
    return capture, start(words(capture["base"], *capture["registers"]), unit=capture["unit_id"])


@pytest.mark.parametrize("link", ["tcp", "rtu"])
def test_every_capture_decodes_to_its_stated_values(reference, cli, request, link):
    names = [path.stem for path in (reference / "captures").glob("*.json")]
    assert len(names) >= 10
    for name in names:
        capture, server = serve(reference, name, request.getfixturevalue(link))
        outcome = cli("scan", server.address, "--unit", capture["unit_id"], "--timeout", 10, "--json")
        server.close()
        (found,) = json.loads(outcome.out)["devices"]
        assert {point: found["points"][point] for point in capture["expected"]} == capture["expected"], name
        assert found["warning"] is None


@pytest.mark.parametrize(
    ("name", "expected", "trackers"),
    [
        ("fronius_symo_float", {"p_ac": 70, "curtailed": 0}, [(439.7, 0.15), (None, None)]),
        (
            "sma_sb36_at_ac_limit",
            {"p_ac": 3680, "curtailed": 1},
            [(301, 7.3), (242, 6.6)] + [(None, None)] * 4,
        ),
        ("sma_sb36_part_load", {"p_ac": 1080, "curtailed": 0}, [(322, 2.1), (224, 2.1)] + [(None, None)] * 4),
        ("sma_sb36_night", {"p_ac": None, "p_ac_rated": 3680, "curtailed": None}, [(None, None)] * 6),
        ("solaredge_se33k_25kw", {"p_ac": 24767, "optimisers": True}, [(805.8, 31.2)]),
        ("solaredge_se33k_sleeping", {"p_ac": 0, "state": "sleeping"}, [(0, 0)]),
        ("veris_e51c2_meter", {"p_net": 6540, "p_ac": None}, []),
    ],
)
def test_the_summary_of_a_capture(reference, cli, tcp, name, expected, trackers):
    capture, server = serve(reference, name, tcp)
    (found,) = json.loads(cli("scan", server.address, "--unit", capture["unit_id"], "--json").out)["devices"]
    assert {key: found[key] for key in expected} == expected
    assert [(tracker["v_dc"], tracker["i_dc"]) for tracker in found["trackers"]] == trackers
