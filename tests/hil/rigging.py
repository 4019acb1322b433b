"""A plant that stands still at known values, and raw Modbus."""

import socket
import struct
import time

from pvheadroom_hil.rig import Playback
from pvheadroom_hil.rig.playback import Inverter, Moment, Tracker

EAST, WEST = Tracker("east", 345.67, 5.432, 41.25, 2500), Tracker("west", 801.2, 1.5, 30, 1300)
MOMENT = Moment(0, {"inverter": Inverter(2987.6, 5000, True, (EAST, WEST))}, -1234, 21.5, 876)


def still():
    return Playback([MOMENT], 1)


def connect(link):
    return socket.create_connection((link.host, link.port), timeout=30)


def tcp_request(address=40000, count=2, unit=1, function=3):
    return struct.pack(">HHHBBHH", 7, 0, 6, unit, function, address, count)


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)
    return result


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]
