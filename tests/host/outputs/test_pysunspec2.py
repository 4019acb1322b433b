"""The SunSpec Alliance's own library as the judge of our offsets and of our server."""

import pytest
from sunspec2.device import get_model_def
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from pvheadroom.devices.sunspec.models import FIELDS, REPEATS
from tests.edge.outputs.rows import ROW, started


def test_it_reads_our_server():
    with started(modbus_server={"listen": 0}) as outputs:
        outputs.publish(ROW)
        client = SunSpecModbusClientDeviceTCP(1, *outputs.addresses["modbus_server"], timeout=30)
        client.scan()
        client.close()
    assert [model.model_id for model in client.model_list] == [1, 113, 122, 302, 303]
    common, inverter, status, irradiance, temperatures = (
        client.models[n][0] for n in (1, 113, 122, 302, 303)
    )
    assert (common.Mn.value, common.SN.value, common.DA.value) == ("pvheadroom", "barn", 1)
    known = {name: point.cvalue for name, point in inverter.points.items() if point.value is not None}
    assert known == {"ID": 113, "L": 60, "W": 72000, "DCW": 75000.5, "St": 4}
    known = {name: point.cvalue for name, point in status.points.items() if point.value}
    assert known == {"ID": 122, "L": 44, "WAval": 72000, "WAval_SF": 1}
    assert [(plane.GHI.value, plane.POAI.value) for plane in irradiance.repeating] == [
        (640, 812),
        (640, None),
    ]
    assert [probe.TmpBOM.cvalue for probe in temperatures.temp] == pytest.approx([41.3, -3])


def placed(group):
    offset, points = 0, {}
    for point in group["points"]:
        points[point["name"]] = (
            offset,
            point["type"].replace("enum", "uint").replace("count", "uint16"),
            point.get("sf"),
        )
        offset += point["size"]
    return points, offset


@pytest.mark.parametrize("model_id", FIELDS)
def test_our_points_lie_where_the_model_definitions_say(model_id):
    group = get_model_def(model_id)["group"]
    fixed, size = placed(group)
    pairs = [(field, fixed[name]) for name, field in FIELDS[model_id].items()]
    if repeat := REPEATS.get(model_id):
        block, block_size = placed(group["groups"][0])
        assert (repeat.name, repeat.first, repeat.size) == (group["groups"][0]["name"], size, block_size)
        assert repeat.label == block.get("IDStr", [None])[0]
        pairs += [(field, block[name]) for name, field in repeat.fields.items()]
    for field, (offset, kind, factor) in pairs:
        named = isinstance(factor, str)
        assert field == (
            offset,
            kind,
            fixed[factor][0] if named else None,
            1 if named else 10 ** (factor or 0),
        )
