"""Devices and outputs"""

import statistics
import threading
import time
from contextlib import ExitStack, closing

import pytest

from pvheadroom.devices import Poller
from tests.benchmarks.measure import best_cpu_seconds, command_cost
from tests.edge.devices.bench import TcpDevice, chain, common, device, inverter, model, mppt
from tests.edge.outputs.rows import ROW, get, started

PLANT = chain(common(), inverter(), model(120, 26, {3: 5000}), model(123, 24), mppt(*[("", 4000, 300)] * 2))
TICKS = 10


@pytest.mark.parametrize(("hosts", "units"), [(1, 1), (50, 1), (1, 50)])
def test_polling(figure, hosts, units):
    """SunSpec inverters with two trackers, simulated on loopback and polled at 1 Hz for 10 s.

    The CPU time is that of the polling thread alone; the age is that of a reading when the tick takes it.
    """
    with ExitStack() as stack:
        configs = []
        for host in range(hosts):
            server = stack.enter_context(closing(TcpDevice()))
            server.holding = dict.fromkeys(range(1, units + 1), PLANT)
            configs += [device(f"{host}-{unit}", tcp=server.address, unit=unit) for unit in server.holding]
        poller = Poller(configs, 1.0)
        poller.start()
        stack.callback(poller.stop)
        assert poller.wait_ready(30)
        clock = time.pthread_getcpuclockid(
            next(t.ident for t in threading.enumerate() if t.name == "devices")
        )
        poller.align(first := time.monotonic() + 3)
        time.sleep(3)
        spent, ages = time.clock_gettime(clock), []
        for tick in range(1, TICKS + 1):
            time.sleep(max(0, first + tick - time.monotonic()))
            readings = poller.latest().values()
            assert not any(reading.fault for reading in readings)
            ages += [time.monotonic() - reading.taken for reading in readings]
        spent = time.clock_gettime(clock) - spent
    case = (
        "1 inverter"
        if hosts == units
        else "50 inverters on 50 ports"
        if units == 1
        else "50 units on one port"
    )
    figure(f"{case}: CPU", 100 * spent / TICKS, "% of a core")
    figure(f"{case}: median age", 1000 * statistics.median(ages), "ms")
    figure(f"{case}: greatest age", 1000 * max(ages), "ms")


def test_scan(figure):
    """`scan` of ten simulated inverters with twelve trackers each, on loopback."""
    with closing(TcpDevice()) as server:
        server.holding = dict.fromkeys(
            range(1, 11), chain(common(), inverter(), mppt(*[("", 4000, 300)] * 12))
        )
        cost = command_cost("scan", server.address, "--unit", "1-10")
    assert cost.out.count("Acme One") == 10
    figure("scan of 10 units: time", cost.seconds, "s")
    figure("scan of 10 units: memory", cost.peak_mib, "MiB")


def test_outputs(figure):
    """A row of 50 arrays (600 columns) with HTTP and the Modbus server on; a request includes its client."""
    quantities = "v_dc i_dc temp_module p_ac effective_irradiance temp_cell p_available p_available_low "
    quantities += "p_available_high headroom curtailed p_ac_available"
    row = ROW._replace(values={f"{name}_{n}": 123.4 for n in range(50) for name in quantities.split()})
    with started(http={"listen": 0}, modbus_server={"listen": 0}) as outputs:
        figure("handing a row over", 1e6 * best_cpu_seconds(lambda: outputs.publish(row), 50), "µs")
        for path in ("/api/latest", "/metrics"):
            assert get(outputs, path)[0] == 200
            figure(f"GET {path}", 1e3 * best_cpu_seconds(lambda path=path: get(outputs, path)), "ms")
