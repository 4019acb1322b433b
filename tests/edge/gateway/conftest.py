import pytest

from tests.edge.devices.bench import TcpDevice, chain, common, inverter, mppt
from tests.edge.gateway.helpers import SmallDisk, write_config


@pytest.fixture
def config(tmp_path):
    return write_config(tmp_path)


@pytest.fixture
def device():
    """A SunSpec inverter on loopback: 2420 W from 360 V and 7 A, with a battery as its second input."""
    served = TcpDevice(chain(common(), inverter(2420), mppt(("PV1", 3600, 700), ("StCha 3", 4270, 610))))
    yield served
    served.close()


@pytest.fixture
def disk(tmp_path, program):
    small = SmallDisk(tmp_path / "state", program)
    yield small
    small.close()
