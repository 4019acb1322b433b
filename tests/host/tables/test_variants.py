"""An ordinary variant of a file gives the same table as the clean one."""

import bz2
import gzip
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pvheadroom import InputError
from pvheadroom_host.tables import ReadOptions, read_plain, read_table, write_table

# Across the night in which Zurich's clocks go back, and on days that can only be days.
TIMES = pd.date_range("2023-10-28T20:00Z", periods=60, freq="30min", name="time")
LOCAL = TIMES.tz_convert("Europe/Zurich").tz_localize(None)
CLEAN = pd.DataFrame(
    {"p_ac": np.arange(60) % 17 * 150.25 - 3, "temp_air": np.arange(60) % 9 * 2.5 - 5}, TIMES
)
ZURICH = ReadOptions(tz="Europe/Zurich")


def text(stamps=None, header="time,p_ac,temp_air", separator=",", number=str, values=CLEAN):
    stamps = TIMES.strftime("%Y-%m-%dT%H:%M:%SZ") if stamps is None else stamps
    rows = [
        separator.join([str(stamp), *map(number, row)])
        for stamp, row in zip(stamps, values.to_numpy().tolist(), strict=True)
    ]
    return "\n".join([header, *rows]) + "\n"


def german(value):
    return f"{value:,}".translate(str.maketrans(",.", ".,"))


def assert_clean(table, expected=CLEAN):
    assert list(table.index) == list(expected.index)
    np.testing.assert_allclose(table[list(expected)], expected, rtol=1e-9, atol=1e-9)


@pytest.fixture
def read(tmp_path):
    def run(content, options=None):
        path = tmp_path / "data"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, options)

    return run


LINES = text().splitlines()
LAYOUTS = {
    "windows": text().replace("\n", "\r\n"),
    "doubled returns": text().replace("\n", "\r\r\n"),
    "old mac": text().replace("\n", "\r"),
    "no last newline": text().rstrip(),
    "tabs": text().replace(",", "\t"),
    "bars": text().replace(",", "|"),
    "aligned": text().replace(",", "    "),
    "padded": text().replace(",", " , "),
    "semicolons": text().replace(",", ";"),
    "decimal comma": text(header="time;p_ac;temp_air", separator=";", number=german),
    "quoted decimal comma": text(number=lambda value: f'"{german(value)}"'),
    "thousands": text(number=lambda value: f'"{value:,}"'),
    "swiss thousands": text(number=lambda value: f"{value:,}".replace(",", "'")),
    "true minus": text(number=lambda value: str(value).replace("-", "−")),
    "exponents": text(number=lambda value: f"{value:.8E}"),
    "all quoted": "\n".join(",".join(f'"{cell}"' for cell in line.split(",")) for line in LINES),
    "trailing separator": "".join(f"{line},\n" for line in LINES),
    "trailing separator in rows only": "\n".join([LINES[0], *(f"{line}," for line in LINES[1:])]),
    "row numbers": "\n".join([f",{LINES[0]}", *(f"{n},{line}" for n, line in enumerate(LINES[1:]))]),
    "titles": "sep=,\nMy roof\nExported,2024-01-13 10:00\nSerial,1234\n\n" + text(),
    "comments": "# a logger\n# " + "\n".join([*LINES[:9], "# restarted", *LINES[9:]]),
    "empty rows": "\n\n".join(LINES) + "\n,,\n\n",
    "footer": text() + "Total,123,\nExported by a portal\n",
    "two files joined": "\n".join([*LINES[:30], LINES[0], *LINES[25:]]),
    "shuffled": "\n".join([LINES[0], *np.random.default_rng(0).permutation(LINES[1:] * 2)]),
    "cut off": text() + "2023-10-30T02:00:00Z,12",
    "zeros after a power cut": text() + "\0" * 500,
    "capitals": text(header="Time,P_AC,Temp Air"),
    "unit row": text(header="time,p_ac,temp_air\n,kW,°F", values=CLEAN * [1e-3, 1.8] + [0, 32]),
    "units in brackets": text(header="time,p_ac [kW],temp_air (K)", values=CLEAN * [1e-3, 1] + [0, 273.15]),
    "units as suffix": text(header="time,p_ac_MW,temp_air_degC", values=CLEAN * [1e-6, 1]),
    "units in cells": text(
        values=CLEAN.assign(p_ac=[f"{p / 1000} kW" if p > 999 else f"{p} W" for p in CLEAN.p_ac])
    ),
    "other words": text(header="Timestamp,AC Power (W),Ambient temperature (°C)"),
    "toa5": text(
        header='"TOA5","roof","CR1000","1","Std","CPU:a","2","t"\n"TIMESTAMP","Pac","T_air"\n"TS","W","Deg '
        'C"\n"","Avg","Avg"'
    ),
    "offsets": text(TIMES.tz_convert("Europe/Zurich").map(pd.Timestamp.isoformat)),
    "zone names": text(TIMES.tz_convert("Europe/Zurich").strftime("%d.%m.%Y %H:%M %Z")),
    "packed": text(TIMES.strftime("%Y%m%dT%H%M%SZ")),
    "zone in header": text(TIMES.strftime("%Y%m%d:%H%M"), "time(UTC),p_ac,temp_air"),
    "zone in title": text(LOCAL, "Time zone,Europe/Zurich\ntime,p_ac,temp_air"),
    **{
        f"epoch times {scale}": text([int(t.timestamp()) * scale for t in TIMES])
        for scale in (1, 10**3, 10**6, 10**9)
    },
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layout(read, name):
    assert_clean(read(LAYOUTS[name]))


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850", "mac-roman"]
)
def test_encoding(read, encoding):
    assert_clean(
        read(text(header="time,p_ac,temp_air (°F)", values=CLEAN * [1, 1.8] + [0, 32]).encode(encoding))
    )


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_compressed(read, pack):
    assert_clean(read(pack(text().encode())))


def test_zip(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("log.csv", text())
    assert_clean(read_table(tmp_path / "a.zip"))


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M:%S",
        "%Y/%m/%d %H:%M",
        "%d.%m.%Y %H:%M",
        "%d.%m.%y %H:%M:%S",
        "%d-%m-%Y %H:%M",
        "%m/%d/%Y %I:%M %p",
        "%m/%d/%y %I.%M %p",
        "%d-%b-%Y %H:%M",
        '"%a, %d %b %Y %H:%M:%S"',
        '"%B %d, %Y %I:%M:%S %p"',
        "%Y%m%d%H%M",
        '"=""%d.%m.%Y %H:%M"""',
    ],
)
def test_local_time_across_a_clock_change(read, form):
    assert_clean(read(text(LOCAL.strftime(form)), ZURICH))


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("Date,Time", "%d/%m/%Y,%H:%M"),
        ("Time,Date", "%I:%M %p,%Y%m%d"),
        ("Year,Month,Day,Hour,Minute", "%Y,%m,%d,%H,%M"),
    ],
)
def test_time_in_several_columns(read, header, form):
    assert_clean(read(text(LOCAL.strftime(form), f"{header},p_ac,temp_air"), ZURICH))


def test_spreadsheet_day_numbers(read):
    days = (LOCAL - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)
    assert_clean(read(text(days.to_numpy().round(7)), ZURICH))


def test_newest_first_across_a_clock_change(read):
    header, *rows = text(LOCAL).splitlines()
    assert_clean(read("\n".join([header, *reversed(rows)]), ZURICH))


def test_midnight_written_as_24(read):
    table = read("time,p_ac\n2024-02-29 23:45,1\n2024-02-29 24:00,2\n", ReadOptions(tz="UTC+1"))
    assert table.index[1] == pd.Timestamp("2024-02-29T23:00Z")


@pytest.mark.parametrize(("stamps", "minutes"), [("start", -15), ("centre", 0), ("end", 15)])
def test_stamps(read, stamps, minutes):
    assert_clean(read(text(TIMES + pd.Timedelta(minutes=minutes)), ReadOptions(stamps=stamps)))


@pytest.mark.parametrize("order", ["by time", "by entity"])
def test_long_format(read, order):
    long = CLEAN.set_axis(LOCAL).melt(ignore_index=False, var_name="sensor").rename_axis("time")
    assert_clean(
        read(
            (long if order == "by entity" else long.iloc[np.arange(120).reshape(2, 60).T.ravel()]).to_csv(),
            ZURICH,
        )
    )


def test_long_format_with_several_values_a_row(read):
    table = read(pd.concat([CLEAN.assign(inverter="east"), (CLEAN * 2).assign(inverter="west")]).to_csv())
    np.testing.assert_allclose(table[["p_ac_east", "p_ac_west"]], np.outer(CLEAN.p_ac, [1, 2]))


def test_influx_annotated_csv(read):
    head = "#group,false,false,true,false,false,true\n#datatype,string,long,"
    head += "dateTime:RFC3339,dateTime:RFC3339,double,string\n"
    head += "#default,_result,,,,,\n,result,table,_start,_time,_value,_field\n"
    tables = [
        head
        + "".join(f",,0,2023-10-01T00:00:00Z,{t.isoformat()},{v},{name}\n" for t, v in CLEAN[name].items())
        for name in CLEAN
    ]
    assert_clean(read("\n".join(tables)))


def test_home_assistant_states_hold_until_they_change(read):
    rows = [
        "entity_id,state,last_changed",
        *(f"sensor.volts,{v},2024-06-01T10:0{m}:00.010Z" for m, v in enumerate([300, 301, 302, 303])),
        "sensor.amps,5,2024-06-01T10:00:00.020Z",
        "sensor.amps,unavailable,2024-06-01T10:02:00.020Z",
    ]
    table = read("\n".join(rows), ReadOptions(columns={"v_dc": "sensor.volts", "i_dc": "sensor.amps"}))
    np.testing.assert_array_equal(table[["v_dc", "i_dc"]], [[300, 5], [301, 5], [302, np.nan], [303, np.nan]])


@pytest.mark.parametrize("index", [True, False])
def test_parquet(tmp_path, index):
    (CLEAN.rename_axis(None) if index else CLEAN.reset_index()).to_parquet(tmp_path / "a.parquet")
    assert_clean(read_table(tmp_path / "a.parquet"))


@pytest.mark.parametrize("split", [False, True])
def test_workbook(tmp_path, split):
    book = openpyxl.Workbook()
    book.active.append(["About this export"])
    sheet = book.create_sheet("Data")
    for row in (["My roof"], [], ["Date", "Time"][: 1 + split] + list(CLEAN)):
        sheet.append(row)
    for stamp, values in zip(LOCAL.to_pydatetime(), CLEAN.to_numpy().tolist(), strict=True):
        sheet.append([*([stamp.date(), stamp.time()] if split else [stamp]), *values])
    book.save(tmp_path / "a.xlsx")
    assert_clean(read_table(tmp_path / "a.xlsx", ZURICH))
    book.copy_worksheet(sheet)
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="--sheet"):
        read_table(tmp_path / "a.xlsx", ZURICH)


@pytest.mark.parametrize("name", ["a.csv", "a.tsv", "a.csv.gz", "a.parquet"])
def test_what_is_written_reads_back(tmp_path, name):
    table = CLEAN.set_axis(TIMES + pd.Timedelta("250ms")).assign(flags=["", 'a,"b"'] * 30)
    table.iloc[3, 0] = np.nan
    write_table(table, tmp_path / name)
    assert_clean(read_table(tmp_path / name), table.drop(columns="flags"))


def test_written_text_is_utc_empty_for_unknown_and_no_formula(tmp_path):
    table = pd.DataFrame({"=a": [np.nan, -0.0], "flags": ["=cmd()", ""]}, TIMES[:2].tz_convert("Asia/Tokyo"))
    write_table(table, tmp_path / "a.csv")
    assert (
        tmp_path / "a.csv"
    ).read_text() == "time,'=a,flags\n2023-10-28T20:00:00Z,,'=cmd()\n2023-10-28T20:30:00Z,0,\n"


def test_plain_table(tmp_path):
    (tmp_path / "a.csv").write_bytes(
        "Anlagen\r\nname;node;kwp\r\nSüd;3;12,5\r\nOst;14;7\r\n".encode("cp1252")
    )
    assert read_plain(tmp_path / "a.csv").to_dict("list") == {
        "name": ["Süd", "Ost"],
        "node": [3, 14],
        "kwp": [12.5, 7],
    }


@settings(max_examples=300)
@given(
    st.sampled_from(sorted(LAYOUTS)),
    st.integers(0, 400),
    st.integers(0, 40),
    st.binary(max_size=6) | st.sampled_from([b'"', b"\n", b",", b";"]),
)
def test_damage_gives_a_table_or_a_message(tmp_path_factory, name, at, cut, junk):
    content = LAYOUTS[name].encode()[:500]
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes(content[:at] + junk + content[at + cut :])
    try:
        table = read_table(path, ZURICH)
    except InputError as error:
        message = str(error)
    else:
        message = str(path)
        assert table.index.is_monotonic_increasing
        assert table.index.is_unique
    assert str(path) in message
