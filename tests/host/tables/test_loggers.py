"""One made-up house in the layouts of many loggers: each must give back the house's own figures."""

import numpy as np
import pandas as pd
import pytest

TIMES = pd.date_range("2024-06-13T00:00Z", periods=192, freq="15min")
SUN = np.clip(np.sin((np.arange(192) % 96 - 16) / 60 * np.pi), 0, None)
PV = 4 * (1000 * SUN * np.random.default_rng(0).uniform(0.7, 1, 192)).round()
HOUSE = pd.DataFrame(
    {"p_ac": PV, "p_net": 500 - PV, "p_load": 500.0, "v_dc": 300 + PV / 100, "i_dc": PV / 400, "ghi": PV / 4},
    TIMES,
)


def fields(time, row):
    watts = {"pv": row.p_ac, "taken": max(row.p_net, 0), "fed": max(-row.p_net, 0), "net": row.p_net}
    scaled = {
        name + suffix: value / divisor
        for name, value in watts.items()
        for suffix, divisor in (("", 1), ("_kw", 1000), ("_wh", 4), ("_kwh", 4000))
    }
    return {"t": time, "epoch": int(time.timestamp()), "v": row.v_dc, "i": row.i_dc, "ghi": row.ghi, **scaled}


ROWS = [fields(time, row) for time, row in HOUSE.iterrows()]
T = "{t:%Y-%m-%d %H:%M:%S}"
# Name -> the lines above the data, one row, and all of our columns that it must give.
LAYOUTS = {
    "dsmr-reader": (
        "Hour Start,Electricity 1 (Dutch Users: Low Tariff),Electricity 2 (Dutch Users: Normal Tariff),"
        "Electricity 1 Returned (Dutch Users: Low Tariff),Gas",
        T + ",{taken_kwh},0,{fed_kwh},0.1",
        "p_net",
    ),
    "solaredge": ("Time,Inv1 AC Power (W),Inv1 DC Voltage (V)", '{t:%d/%m/%Y %H:%M},"{pv}",{v}', "p_ac v_dc"),
    "solar.web in German": (
        "Datum und Uhrzeit,Energie ins Netz eingespeist,Energie vom Netz bezogen,PV Produktion,Verbrauch\n"
        "[dd.MM.yyyy HH:mm],[Wh],[Wh],[Wh],[Wh]",
        "{t:%d.%m.%Y %H:%M},{fed_wh},{taken_wh},{pv_wh},125",
        "p_ac p_net p_load",
    ),
    "sunny portal in German": (
        " ;Netzbezug / Mittelwerte [W];Netzeinspeisung / Mittelwerte [W];PV-Erzeugung / Mittelwerte [W]",
        "{t:%d.%m.%Y %H:%M};{taken:.0f};{fed:.0f};{pv:.0f}",
        "p_ac p_net",
    ),
    "fusionsolar": (
        "Export Time:,2024-06-20 10:00:00\n\n"
        "Site Name,Start Time,Active power(kW),PV1 input voltage(V),PV1 input current(A),Total yield(kWh)",
        "Barn," + T + " DST,{pv_kw},{v},{i},7",
        "p_ac v_dc i_dc",
    ),
    "solarman": (
        "Updated Time,DC Voltage PV1(V),DC Current1(A),AC Output Total Power (Active)(W),AC Voltage R/U/A(V)",
        "{t:%Y/%m/%d %H:%M},{v},{i},{pv},230",
        "p_ac v_dc i_dc",
    ),
    "goodwe": (
        "Time,Working Mode,V MPPT 1(V),I MPPT 1(A),I AC 1(A),Power(W),Temperature(℃)",
        "{t:%m.%d.%Y %H:%M:%S},Normal,{v},{i},1,{pv},40",
        "p_ac v_dc i_dc",
    ),
    "a total beside its phases": ("Time,Pac1(W),Pac2(W),Pac(W)", T + ",1,2,{pv}", "p_ac"),
    "a device and its state beside readings": ("time,device,state,p_ac", T + ",roof,1,{pv}", "p_ac"),
    "export below the axis": ("time,Import (W),Export (W)", T + ",{taken},-{fed}", "p_net"),
    "shelly": (
        "Date/time UTC,Active energy Wh (A),Returned energy Wh (A),Active energy Wh (B)",
        T + ",{taken_wh},{fed_wh},0",
        "p_net",
    ),
    "shelly pro": (
        "timestamp,a_total_act_energy,a_total_act_ret_energy",
        "{epoch},{taken_wh},{fed_wh}",
        "p_net",
    ),
    "green button": (
        "Name,A B\nService,1\n\nTYPE,DATE,START TIME,END TIME,IMPORT (kWh),EXPORT (kWh),COST",
        "Electric usage,{t:%Y-%m-%d,%H:%M},23:59,{taken_kwh},{fed_kwh},$0.02",
        "p_net",
    ),
    "a column of units": ("time,Net energy,UNITS", T + ",{net_kwh},kWh", "p_net"),
    "toa5": (
        '"TOA5","roof","CR1000","1","CR1000.Std.32","CPU:a.CR1","2","Min15"\n'
        '"TIMESTAMP","RECORD","GHI_Avg","GHI_Std","GHI_Max","GHI_TMx","Pac_Avg"\n'
        '"TS","RN","W/m^2","W/m^2","W/m^2","","kW"\n"","","Avg","Std","Max","TMx","Avg"',
        f'"{T}",1,{{ghi}},"NAN",1400,"{T}",{{pv_kw}}',
        "ghi p_ac",
    ),
    "influxdb 1": (
        "name,tags,time,value",
        "kW,entity_id=solar_power,{epoch}000000000,{pv_kw}\nkW,entity_id=oven,{epoch}000000000,1",
        "p_ac",
    ),
    "influxdb 2": (
        "#datatype,string,long,dateTime:RFC3339,double,string,string,string\n"
        ",result,table,_time,_value,_field,_measurement,entity_id",
        ",,0,{t:%Y-%m-%dT%H:%M:%SZ},{pv_kw},value,kW,solar_power",
        "p_ac",
    ),
    "nsrdb": (
        "Source,Location ID,City,State,Country,Latitude,Longitude,Time Zone,Elevation,GHI Units\n"
        "NSRDB,1,-,-,-,33.2,-97.1,0,207,w/m2\nYear,Month,Day,Hour,Minute,GHI,,,,",
        "{t.year},{t.month},{t.day},{t.hour},{t.minute},{ghi},,,,",
        "ghi",
    ),
    "pvdaq": (
        "measured_on,ac_power__315,dc_pos_voltage__316,dc_pos_current__317,system_id",
        T + ",{pv},{v},{i},4",
        "p_ac v_dc i_dc",
    ),
    "home assistant, polled over seconds": (
        "entity_id,state,last_changed",
        "sensor.roof_pv1_voltage,{v},{t:%Y-%m-%dT%H:%M}:00Z\nsensor.roof_pv1_current,{i},{t:%Y-%m-%dT%H:%M}:03Z",
        "v_dc i_dc",
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layout_gives_the_house(read, caplog, name):
    head, row, names = LAYOUTS[name]
    table = read("\n".join([head, *(row.format(**values) for values in ROWS), ""]), tz="UTC", stamps="centre")
    assert {column for column in table if column.startswith(tuple(HOUSE))} == set(names.split())
    assert table.index.floor("min").tolist() == TIMES.tolist()
    np.testing.assert_allclose(table[names.split()], HOUSE[names.split()], atol=1e-6)
    assert not [record.message for record in caplog.records if record.levelname == "WARNING"]
