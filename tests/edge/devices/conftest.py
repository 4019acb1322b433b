from contextlib import ExitStack

import pytest

from pvheadroom.devices import Poller
from tests.edge.devices.bench import RtuDevice, TcpDevice


@pytest.fixture
def closing():
    with ExitStack() as stack:

        def keep(thing):
            stack.callback(thing.close)
            return thing

        yield keep


@pytest.fixture
def tcp(closing):
    return lambda *tables, **keys: closing(TcpDevice(*tables, **keys))


@pytest.fixture
def rtu(closing, tmp_path):
    return lambda *tables, **keys: closing(RtuDevice(tmp_path / "bus", *tables, **keys))


@pytest.fixture
def polling():
    """Start a poller, and stop it after the test."""
    pollers = []

    def start(*configs, period_s=0.05):
        pollers.append(Poller(configs, period_s))
        pollers[-1].start()
        return pollers[-1]

    yield start
    for poller in pollers:
        poller.stop()
