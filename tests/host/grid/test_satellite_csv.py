import numpy as np
import pandas as pd
import pvlib
import pytest

from pvheadroom.errors import InputError
from pvheadroom_host.grid.satellite_csv import is_satellite_csv, read_satellite_csv

# The layouts are the services'; the values are made up.
CAMS = """\
# Coding: utf-8
# Title: CAMS Radiation Service v4.6 all-sky irradiation (derived from satellite data).
# Latitude (positive North, ISO 19115): 47.0000
# Longitude (positive East, ISO 19115): -7.5000
# Altitude (m): 400.00
# Time reference: Universal time (UT)
# Summarization (integration) period: 0 year 0 month 0 day 0 h 15 min 0 s
# noValue: nan
# Columns:
# 1. Observation period (ISO 8601)
# 7. GHI. Global irradiation on horizontal plane at ground level (Wh/m2)
#
# Observation period;TOA;Clear sky GHI;Clear sky BHI;Clear sky DHI;Clear sky BNI;GHI;BHI;DHI;BNI;Reliability
2024-06-20T11:00:00.0/2024-06-20T11:15:00.0;290.1;230.5;200.0;30.5;220.0;150.25;90.0;60.25;99.0;1.0000
2024-06-20T11:15:00.0/2024-06-20T11:30:00.0;292.1;232.5;202.0;30.5;221.0;nan;nan;nan;nan;0.0000
2024-06-20T11:30:00.0/2024-06-20T11:45:00.0;294.1;234.5;204.0;30.5;222.0;200.0;150.0;50.0;160.0;1.0000
"""
SODA = """\
# HelioClim-3 Database of Solar Irradiance v5 (derived from satellite data)
# Site latitude (positive means North);47.000
# Site longitude (positive means East);-7.500
# Date beginning;2024-06-20
# Time reference (hour);UT
# Summarization (period of integration);15 min
# Global Horiz;Irradiation over the period (Wh/m2) (-999 if no data)
#
# Date;Time;Global Horiz;Clear-Sky;Top of Atmosphere;Code;Temperature
2024-06-20;11:15;150.25;230;290;2;293.15
2024-06-20;11:30;-999;232;292;0;294.15
2024-06-20;24:00;0;0;0;1;283.15
"""


@pytest.fixture
def read(tmp_path):
    def from_text(text, encoding="utf-8"):
        (tmp_path / "sat.csv").write_bytes(text.encode(encoding))
        assert is_satellite_csv(tmp_path / "sat.csv")
        return read_satellite_csv(tmp_path / "sat.csv")

    return from_text


def test_cams_agrees_with_pvlib_at_the_centres_of_its_periods(read, tmp_path):
    place, ghi, _ = read(CAMS)
    expected, meta = pvlib.iotools.read_cams(tmp_path / "sat.csv")
    assert place[:2] == (meta["latitude"], meta["longitude"])
    assert ghi.tolist() == pytest.approx(expected["ghi"].tolist(), nan_ok=True)
    assert list(ghi.index) == list(expected.index + pd.Timedelta(seconds=450))


def test_soda_stamps_end_their_period(read):
    place, ghi, temp_air = read(SODA)
    assert place[:2] == (47, -7.5)
    assert ghi.tolist() == pytest.approx([601, np.nan, 0], nan_ok=True)
    assert [f"{time:%d %H:%M:%S}" for time in ghi.index] == ["20 11:07:30", "20 11:22:30", "20 23:52:30"]
    assert temp_air.tolist() == pytest.approx([20, 21, 10])


@pytest.mark.parametrize("text", [CAMS, SODA])
@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (lambda text: text.replace("\n", "\r\n"), "utf-8-sig"),
        (lambda text: text.replace(";", "\t"), "utf-16"),
        (lambda text: text.replace("\n", ";;\n") + ";;;\n", "cp1252"),
        (lambda text: text.replace(";", " ; "), "utf-8"),
        (lambda text: text.replace("150.25", "150,25"), "utf-8"),
    ],
)
def test_a_file_that_went_through_a_spreadsheet(read, text, change, encoding):
    place, ghi, _ = read(change(text), encoding)
    assert (place[:2], ghi.iloc[0], f"{ghi.index[0]:%H:%M:%S}") == ((47, -7.5), 601, "11:07:30")


def test_a_loggers_file_with_a_like_header_is_not_taken_for_one(tmp_path):
    (tmp_path / "log.csv").write_text("Date,Time,Global Horizontal [W/m^2]\n2024-06-20,11:15,600\n")
    assert not is_satellite_csv(tmp_path / "log.csv")


@pytest.mark.parametrize(
    ("text", "first"),
    [
        (SODA.replace(";UT", ";UT+2"), "09:07:30"),
        (SODA.replace(";UT", ";UT-3.5"), "14:37:30"),
        # 7.5° west is 30 minutes, and on 20 June the sun runs a minute and a half late.
        (CAMS.replace("Universal time (UT)", "True solar time (TST)"), "11:39:00"),
    ],
)
def test_other_time_references(read, text, first):
    assert abs(read(text).ghi.index[0] - pd.Timestamp(f"2024-06-20T{first}Z")) < pd.Timedelta(seconds=20)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CAMS.replace(";GHI;", ";other;"), "McClear"),
        (CAMS.replace("150.25", "1.502.500"), "line 14: '1.502.500' is not a number"),
        (CAMS[:-60], "line 16: .* is not a whole row"),
        (CAMS.replace("/2024-06-20T11:15", "/2024-06-21T11:00"), "an hour or less"),
        (SODA.replace("2024-06-20;11:30", "06/07/2024;11:30"), "line 11: '06/07/2024' is not an ISO date"),
        (SODA.replace(";UT", ";local"), "universal time"),
        (SODA.partition("2024-06-20;11:15")[0], "no rows"),
    ],
)
def test_a_bad_file_says_why(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
