import json
import os
import socket
import subprocess
import threading
from contextlib import ExitStack, suppress

import pytest

from tests.edge.devices.bench import until
from tests.edge.outputs.rows import AWKWARD, NOON, ROW, get, started


@pytest.fixture
def web():
    with started(http={"listen": 0, "most_clients": 4}) as outputs:
        yield outputs


def raw(outputs, request):
    with socket.create_connection(outputs.addresses["http"], 30) as client, suppress(ConnectionError):
        client.sendall(request)
        return client.recv(4096)
    return b""


def test_the_latest_row_as_json(web):
    assert get(web, "/api/latest")[0] == 503
    web.publish(ROW)
    row = json.loads(get(web, "/api/latest?x=1")[1])
    assert (row["time"], row["revision"], row["site"]) == ("2024-06-01T12:00:00.000Z", 7, "barn")
    assert (row["values"]["p_available_west"], row["values"]["effective_irradiance_west"]) == (25000.5, None)
    assert (row["flags"], row["faults"]) == (
        ["low_sun:west", "no_temperature"],
        {"inverter": None, "roof": "it is silent"},
    )


def test_values_expire_when_rows_stop_coming(monkeypatch):
    monkeypatch.setattr("pvheadroom.outputs.snapshot._GRACE_S", 0)
    with started(period_s=0.01, http={"listen": 0}) as web:
        web.publish(ROW)
        row = until(lambda: (row := json.loads(get(web, "/api/latest")[1]))["flags"] == ["stale"] and row)
    assert set(row["values"].values()) == {None}


def test_prometheus(web):
    web.publish(ROW._replace(faults={'a"b\\': "", "roof": "silent"}))
    lines = get(web, "/metrics")[1].splitlines()
    assert {
        "# TYPE pvheadroom_p_available gauge",
        'pvheadroom_p_available{source="west"} 25000.5',
        "pvheadroom_p_ac 40000",
        'pvheadroom_flag{flag="low_sun",source="west"} 1',
        'pvheadroom_device_up{device="a\\"b\\\\"} 1',
        'pvheadroom_device_up{device="roof"} 0',
        "pvheadroom_revision 7",
    } <= set(lines)
    assert 'pvheadroom_effective_irradiance{source="west"}' not in "".join(lines)


def test_only_its_own_routes_and_only_reads(web):
    assert [get(web, path)[0] for path in ("/", "/page/live.js", "/page/../http.py", "/nope")] == [
        200,
        200,
        404,
        404,
    ]
    assert get(web, "/", "POST")[0] == 405
    assert get(web, "/", "HEAD") == (200, "")
    assert b" 400 " in raw(web, b"hello\r\n\r\n")
    assert b" 431 " in raw(web, b"GET / HTTP/1.1\r\nX: " + b"a" * 17000)


def test_idle_clients_are_bounded_and_lock_nobody_out(web):
    with ExitStack() as stack:
        idle = [stack.enter_context(socket.create_connection(web.addresses["http"], 30)) for _ in range(12)]
        assert get(web, "/")[0] == 200
        assert [client.recv(1) for client in idle[:9]] == [b""] * 9


def test_the_day_joins_the_store_and_live_rows_without_waiting_for_it():
    release, asked = threading.Event(), []

    def history(columns, since, step_s):
        asked.append(since)
        release.wait(30)
        return [(NOON - 600, *(None if column == "p_available_west" else 10.0 for column in columns))]

    with started(history=history, http={"listen": 0}) as web:
        for second, p_ac in ((0, 100.0), (1, 300.0)):
            web.publish(ROW._replace(time=NOON + second, values={**ROW.values, "p_ac": p_ac}))
        assert json.loads(get(web, "/page/day")[1])["recalling"]
        release.set()
        day = until(lambda: not (day := json.loads(get(web, "/page/day")[1]))["recalling"] and day)
        assert (day["times"], asked) == ([NOON - 600, NOON], [NOON - 25 * 3600])
        assert (day["means"]["p_ac"], day["means"]["p_available"]) == ([10, 200], [None, 75000.5])
        for minute in range(3 * 1440):
            web.publish(ROW._replace(time=NOON + 60 * minute))
        assert len(json.loads(get(web, "/page/day")[1])["times"]) == 751
        web.publish(ROW._replace(time=0.0))  # the clock is set back
        assert json.loads(get(web, "/page/day")[1])["times"] == [0]


def rendered(address, program, folder):
    options = ["--headless", "--no-sandbox", "--disable-gpu", "--virtual-time-budget=3000", "--dump-dom"]
    offline = [
        "--no-proxy-server",
        "--disable-background-networking",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    ]
    command = [program("chromium"), *options, *offline, f"--user-data-dir={folder}", address]
    environment = {**os.environ, "HOME": str(folder)}
    return subprocess.run(command, capture_output=True, text=True, timeout=180, env=environment).stdout


@pytest.mark.system
@pytest.mark.parametrize(("high", "warned"), [(2900.0, True), (640.0, False), (float("nan"), False)])
def test_the_page_says_when_the_estimate_is_rough(program, tmp_path, high, warned):
    values = {"p_available": 600.0, "p_available_low": 530.0, "p_available_high": high}
    with started(http={"listen": 0}) as web:
        web.publish(ROW._replace(values=values))
        page = rendered(f"http://{web.addresses['http']}/", program, tmp_path)
    assert "600 W" in page
    assert ("anything from 530 W to" in page) == warned


@pytest.mark.system
def test_chromium_renders_the_page_and_names_stay_text(program, tmp_path):
    row = ROW._replace(
        values={**ROW.values, f"i_dc_{AWKWARD}": 1.0}, flags=AWKWARD, faults={AWKWARD: AWKWARD}
    )
    with started(site=AWKWARD, http={"listen": 0}) as web:
        web.publish(row)
        page = rendered(f"http://{web.addresses['http']}/", program, tmp_path)
    assert "72.00 kW" in page
    assert page.count('class="curve') == 4
    assert page.count("&lt;img src=x&gt;") >= 6
    assert '<img src="x"' not in page


@pytest.mark.system
def test_the_longest_figures_fit_their_tiles_at_any_width(program, tmp_path):
    with started(http={"listen": 0}) as web:
        style = get(web, "/page/style.css")[1]
    tiles = "".join(
        f"<div class=card><div class=figure>{x}</div></div>" for x in ["1088 W/m²", "88.88 MWh"] * 4
    )
    script = """const tiles = document.getElementById("tiles"), tooNarrow = [];
        for (let width = 280; width < 1100; width += 4) {
          tiles.style.width = `${width}px`;
          if ([...tiles.children].some((card) => card.scrollWidth > card.clientWidth)) tooNarrow.push(width);
        }
        document.title = `too narrow: [${tooNarrow}]`;"""
    page = f"<meta charset=utf-8><style>{style}</style><div id=tiles>{tiles}</div><script>{script}</script>"
    (path := tmp_path / "tiles.html").write_text(page, encoding="utf-8")
    assert "too narrow: []" in rendered(path.as_uri(), program, tmp_path)
