"""Files that could be misread without any error."""

import gzip

import numpy as np
import pandas as pd
import pytest

from pvheadroom import InputError
from pvheadroom_host.inspection import inspect_file
from pvheadroom_host.tables import epoch_seconds, options

WAVE = np.sin(np.arange(400) / 96 * 2 * np.pi)
START = 1_718_000_000


def timed(seconds, header, values):
    rows = (f"{START + second},{value}" for second, value in zip(seconds, values, strict=True))
    return "\n".join([f"time,{header}", *rows, ""])


def test_net_counter_runs_both_ways(read):
    watts = 200 + 3000 * WAVE
    counter = 5000 + np.append(0, np.cumsum(watts)) / 4000
    np.testing.assert_allclose(read({"p_net (kWh)": counter}).p_net, watts, atol=1e-4)
    np.testing.assert_allclose(read({"p_net (kWh)": watts / 4000}).p_net, watts)
    counter[200:] -= 3000  # another meter
    assert np.flatnonzero(read({"p_net (kWh)": counter}).p_net.isna()).tolist() == [199]


def net_power(times, peak):
    sun = np.clip(np.sin((times.hour + times.minute / 60 - 6) / 12 * np.pi), 0, None)
    random = np.random.default_rng(0)
    return np.asarray(random.uniform(200, 900, len(times)) - peak * sun * random.uniform(0.5, 1, len(times)))


def net_energy(times, kwh):
    return pd.Series(kwh, times.rename("time"), name="p_net (kWh)")


LOCAL_WEEKS = pd.date_range("2024-10-20", "2024-11-03", freq="15min", tz="Europe/Zurich", inclusive="left")


@pytest.mark.parametrize("peak", [500, 6000])
def test_net_counter_that_starts_each_local_day_from_zero(read, peak):
    watts = net_power(LOCAL_WEEKS, peak)
    counter = net_energy(LOCAL_WEEKS, watts / 4000).groupby(LOCAL_WEEKS.date).cumsum()
    np.testing.assert_allclose(read(counter.to_csv()).p_net, watts[1:], atol=1e-6)


def test_load_on_a_timer_is_no_daily_restart(read, caplog):
    watts = net_power(LOCAL_WEEKS, 0) + 11_000 * (LOCAL_WEEKS.hour >= 21)
    np.testing.assert_allclose(read(net_energy(LOCAL_WEEKS, watts / 4000).to_csv()).p_net, watts)
    assert "--energy" not in caplog.text


def test_net_counter_that_stays_near_zero_is_told(read, caplog):
    watts = net_power(LOCAL_WEEKS, 2300)
    content = net_energy(LOCAL_WEEKS, np.cumsum(watts) / 4000).to_csv()
    read(content)
    assert "--energy counter" in caplog.text
    np.testing.assert_allclose(read(content, energy="counter").p_net, watts[1:], atol=1e-6)


@pytest.mark.parametrize(
    "content",
    [
        "time,p_ac (kVA)\n{0},2\n{1},3\n",
        "time,p_ac\n,kVA\n{0},2\n{1},3\n",
        "time,p_ac,temp_air\nTS,kilovoltampere,Deg C\n,Avg,Smp\n{0},2,9\n{1},3,9\n",
        "time,p_ac,unit\n{0},2,kVA\n{1},3,kVA\n",
        "entity,time,value,unit\np_ac,{0},2,kVA\np_ac,{1},3,kVA\n",
    ],
)
def test_unknown_unit_is_refused_wherever_it_is_stated(read, content):
    content = content.format("2024-06-01T10:00Z", "2024-06-01T10:15Z")
    with pytest.raises(InputError, match="Give --unit p_ac=W"):
        read(content)
    assert read(content, units={"p_ac": "kW"}).p_ac.tolist() == [2000, 3000]


@pytest.mark.parametrize("row", [",-", ",[]", ",Avg", "UTC,n/a", "when it was,power of the inverter"])
def test_rows_under_the_names_that_state_no_unit(read, row):
    content = f"time,p_ac\n{row}\n2024-06-01T10:00Z,2\n2024-06-01T10:15Z,3\n"
    assert read(content).p_ac.tolist() == [2, 3]


@pytest.mark.parametrize("error", ["#REF!", "#VALUE!", "#N/A", "#DIV/0!", "#NAME?", "#WERT!"])
def test_spreadsheet_error_in_the_first_cell_is_no_comment(read, error):
    rows = [f"2024-06-01T10:0{minute}Z,{minute}" for minute in range(6)]
    assert len(read("\n".join(["time,p_ac", *rows[:4], "# cleaned, 2 panels", *rows[4:], ""]))) == 6
    with pytest.raises(InputError, match=r"line 6.*not a date"):
        read("\n".join(["time,p_ac", *rows[:4], f"{error},7", *rows[4:], ""]))


def test_coarse_counter_is_told(read, caplog):
    counter = np.cumsum(np.abs(WAVE)) / 2
    read({"p_ac (kWh)": counter.round(3)})
    read({"p_ac (kWh)": (counter + np.arange(400) / 2).round(3)})  # never small is not coarse
    assert "steps of" not in caplog.text
    read({"p_ac (kWh)": counter.round(1)})
    assert "steps of 0.1 kWh" in caplog.text


def test_sentinel_in_a_power_is_unknown_unless_the_meter_goes_there(read):
    assert read({"p_ac": [10, -9999, 30]}).p_ac.isna().tolist() == [False, True, False]
    assert read({"p_ac (Wh)": [10, 40, -9999, 30, 20]}).p_ac.min() == 40
    assert read({"p_net": [10, -999, -1040]}).p_net.tolist() == [10, -999, -1040]


@pytest.mark.parametrize(
    ("header", "right", "wrong"),
    [("Solar power", 4000, 4), ("p_net", -4000, -4), ("ghi", 900, 0.9), ("temp_air", 30, 86)],
)
def test_odd_size_without_a_unit_is_told(read, caplog, header, right, wrong):
    read({header: right * np.abs(WAVE)})
    assert "--unit" not in caplog.text
    read({header: wrong * np.abs(WAVE)})
    assert "--unit" in caplog.text


def test_energy_without_a_unit_never_passes_for_power(read, caplog):
    content = {"Energy Produced": [100, 300, 200, 100], "v_dc": [1, 2, 3, 4]}
    assert list(read(content)) == ["v_dc", "Energy Produced"]
    assert "--unit 'Energy Produced'=kWh" in caplog.text
    assert read(content, units={"Energy Produced": "Wh"}).p_ac.tolist() == [400, 1200, 800, 400]


def test_words_that_only_begin_like_ours(read):
    table = read({"Clear Sky GHI": [1, 2], "Curtailed energy (kWh)": [1, 2]})
    assert list(table) == ["ghi_clear", "Curtailed energy (kWh)"]


def test_left_out_columns_and_lone_meter_sides_are_told(read, caplog):
    assert list(read({"p_ac": [1, 2], "p_ac_max": [3, 4], "Feed-in power (W)": [1, -1]})) == [
        "p_ac",
        "p_export",
    ]
    assert "Left out the column 'p_ac_max'" in caplog.text
    assert 'p_net="-Feed-in power (W)"' in caplog.text


@pytest.mark.parametrize(("form", "order"), [("%m.%d.%Y", "mdy"), ("%y-%m-%d", "ymd"), ("%y.%m.%d", "ymd")])
def test_dates_whose_day_would_stand_still_are_refused(read, form, order):
    days = pd.date_range("2024-06-03T12:00Z", periods=4, freq="D")
    content = "time,p_ac\n" + "".join(f"{day:{form} %H:%M},1\n" for day in days)
    with pytest.raises(InputError, match=f"--dates.*{order}"):
        read(content, tz="UTC")
    assert read(content, tz="UTC", dates=order).index.tolist() == days.tolist()


@pytest.mark.parametrize("space", [" ", "\u00a0", "\u202f", "\u2009", "’"])
def test_decimal_comma_where_every_number_is_grouped(read, space):
    assert read(f"time;p_ac\n{START};1{space}233,5\n").p_ac.tolist() == [1233.5]


def test_zone_in_the_name_of_the_time_column(read):
    table = read("Time (Europe/Berlin),p_ac\n2024-06-13 12:00,1\n")
    assert table.index[0] == pd.Timestamp("2024-06-13T10:00Z")


@pytest.mark.parametrize(("stamps", "shift"), [("start", -300), ("end", 300)])
def test_wandering_stamps_and_gaps_all_move_alike(read, stamps, shift):
    steps = [1200, 600, 2400, *[600] * 9, 648, 612, 654, 630, 500, *[600] * 9, 1800, 4000, 1200, 9000, 600]
    centres = np.cumsum(steps)
    table = read(timed(centres + shift, "p_ac (Wh)", [100] * len(steps)), stamps=stamps, energy="interval")
    np.testing.assert_array_equal(epoch_seconds(table) - START, centres)
    np.testing.assert_allclose(table.p_ac, 600)


def test_energy_stamped_at_the_end_across_a_change_of_step(read, caplog):
    steps = np.array([900] * 20 + [300] * 30)
    table = read(timed(np.cumsum(steps), "p_ac (Wh)", steps), stamps="end", energy="interval")
    np.testing.assert_allclose(table.p_ac, 3600)
    assert "thinned to one in 900 s" in caplog.text


def test_entities_that_keep_their_own_time_lose_no_row(read):
    rows = [f"{START + 8 * poll + 0.8 * one},p_ac_{one},{poll}" for poll in range(30) for one in range(10)]
    assert read("\n".join(["time,entity,value", *rows])).count().tolist() == [30] * 10


def test_long_file_keeps_the_unit_of_a_header(read):
    rows = [f"{START + 60 * minute},{roof},2" for minute in range(3) for roof in ("barn", "house")]
    assert read("\n".join(["time,site,p_ac_kW", *rows])).iloc[0].to_dict() == {
        "p_ac_barn": 2000,
        "p_ac_house": 2000,
    }


def test_entity_that_changes_its_unit_is_refused(read):
    with pytest.raises(InputError, match="changes its unit: W, kW"):
        read(timed([0, 60], "entity,value,unit", ["p_ac,900,W", "p_ac,1.1,kW"]))


@pytest.mark.parametrize("names", ["ghi,v_dc,i_dc", "ghi,i_dc,p_ac"])
def test_joined_files_whose_columns_differ_are_refused(read, names):
    first = timed([0, 60, 120], "ghi,i_dc,v_dc", ["1,2,300"] * 3)
    with pytest.raises(InputError, match="line 5: the columns change"):
        read(first + timed([180], names, ["1,300,2"]))


def test_rows_from_before_the_clock_was_set(read, caplog):
    header, unset = "p_ac,revision,flags", "1,3,night clock_unset"
    assert read(timed([0, 1, 2], header, [unset, "2,3,", "3,3,night"])).p_ac.tolist() == [2, 3]
    assert "clock_unset, whose times may be wrong (line 2)" in caplog.text
    assert len(read(timed([0, 1], header, [unset, unset]))) == 2
    assert "Every row" in caplog.text


def test_daily_totals_feed_no_fit(tmp_path):
    (tmp_path / "days.csv").write_text(timed(np.arange(9) * 86_400, "p_ac", [500] * 9))
    assert not any(feed["possible"] for feed in inspect_file(tmp_path / "days.csv")["feeds"].values())


def test_packed_file_is_refused_before_it_is_all_unpacked(read, monkeypatch):
    monkeypatch.setattr(options, "MOST_ROWS", 3_000_000)
    member = gzip.compress(b"1718000000,1234\n" * 2**20, 1)
    with pytest.raises(InputError, match="above the limit"):
        read(member * 20 + b"damage that is never reached")
