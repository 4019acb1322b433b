import numpy as np
import pandas as pd
import pvlib
import pytest

from pvheadroom.errors import InputError
from pvheadroom_hil.plant import (
    EXACT_SENSORS,
    NO_FLAWS,
    SMA_SENSORS,
    Battery,
    Field,
    Flaws,
    Plant,
    PlantSpec,
    simulate,
)

DAY = 86400


def exact(**changes):
    return PlantSpec(**{"flaws": NO_FLAWS, "sensors": EXACT_SENSORS, **changes})


def datasheet_diode(truth):
    module = pvlib.pvsystem.retrieve_sam("CECMod")["Sharp_NU_U235F2"]
    keys = ("alpha_sc", "a_ref", "I_L_ref", "I_o_ref", "R_sh_ref", "R_s", "Adjust")
    return pvlib.pvsystem.calcparams_cec(truth.effective_irradiance, truth.temp_cell, *module[list(keys)])


def daylight(simulation):
    lit = simulation.truth.effective_irradiance > 20
    return simulation.readings[lit], simulation.truth[lit]


def test_without_flaws_every_point_lies_on_the_datasheet_curve():
    readings, truth = daylight(simulate(exact(clouds="broken"), seconds=2 * DAY, step_s=300))
    diode = datasheet_diode(truth)
    assert 0.2 < truth.curtailed.mean() < 0.8
    np.testing.assert_allclose(truth.p_available, 12 * pvlib.pvsystem.singlediode(*diode).p_mp, rtol=2e-5)
    np.testing.assert_allclose(readings.v_dc, 12 * pvlib.pvsystem.v_from_i(readings.i_dc, *diode), rtol=5e-5)


def test_the_default_plant_falls_short_of_its_datasheet():
    _, truth = daylight(simulate(step_s=600))
    share = truth.p_available / (12 * pvlib.pvsystem.singlediode(*datasheet_diode(truth)).p_mp)
    assert share.between(0.9, 0.98).all()


def test_the_seed_alone_decides_the_weather_whatever_the_step_or_start():
    spec = PlantSpec(clouds="broken")
    fine = simulate(spec, "2024-06-01T09:00", 7200, 1, seed=3).truth.ghi
    coarse = simulate(spec, "2024-05-31", 2 * DAY, 600, seed=3).truth.ghi
    other = simulate(spec, "2024-06-01T09:00", 7200, 1, seed=4).truth.ghi
    np.testing.assert_allclose(fine[::600], coarse[fine.index[::600]], rtol=1e-4)
    assert (fine - other).abs().mean() > 50


def test_a_run_in_pieces_equals_one_run():
    spec = PlantSpec(battery=Battery(), curtailment="limit")
    whole, pieces = Plant(spec), Plant(spec)
    joined = pd.concat([pieces.advance(rows).readings for rows in (700, 1, 739)])
    pd.testing.assert_frame_equal(joined, whole.advance(1440).readings, atol=0.5, check_freq=False)


def test_a_run_longer_than_a_block_has_no_seam():
    truth = simulate(exact(clouds="clear"), seconds=45_000, step_s=1).truth
    assert (np.diff(truth.index) == pd.Timedelta(seconds=1)).all()
    assert truth.temp_cell.diff().abs().max() < 0.05


def test_night_is_exactly_zero_and_nothing_is_unknown():
    readings, truth = simulate(PlantSpec(latitude=78), "2024-12-20", step_s=600)
    assert not readings[["v_dc", "i_dc", "p_ac", "ghi", "curtailed"]].to_numpy().any()
    assert np.isfinite(readings.to_numpy()).all()
    assert np.isfinite(truth.to_numpy()).all()


def test_a_fixed_limit_is_kept_and_reported_only_when_reached():
    readings, truth = simulate(exact(curtailment="limit", limit=0.4, ac_rating_w=3000))
    assert readings.p_ac.max() == pytest.approx(1200)
    assert ((readings.curtailed == 1) == (truth.p_ac_available > 1200)).all()


def test_clipping_is_curtailment_that_the_inverter_does_not_report():
    readings, truth = simulate(exact(curtailment="clipping", clouds="clear"))
    assert truth.curtailed.sum() > 200
    assert not readings.curtailed.any()
    np.testing.assert_allclose(readings.p_ac[truth.curtailed == 1], readings.p_ac_rated.iloc[0])


def test_zero_export_fills_the_battery_before_it_curtails():
    battery = Battery(capacity_wh=4000, power_w=5000, efficiency=1)
    readings, truth = simulate(exact(curtailment="zero-export", clouds="clear", battery=battery))
    stored = 2000 + truth.p_battery.cumsum() / 60
    assert readings.p_net.min() > -0.01
    assert stored.between(-1e-6, 4000 + 1e-6).all()
    assert truth.curtailed.any()
    np.testing.assert_allclose(stored[truth.curtailed == 1], 4000)
    np.testing.assert_allclose(readings.p_net, truth.p_load - truth.p_pv)


def test_fields_and_inverters_name_their_columns():
    fields = (Field("east", azimuth=90), Field("west", azimuth=270), Field("shed", inverter="garage"))
    readings, truth = simulate(exact(fields=fields, clouds="clear", curtailment="none"))
    assert truth.p_available_east.idxmax() < truth.p_available_shed.idxmax() < truth.p_available_west.idxmax()
    np.testing.assert_allclose(readings.p_ac_inverter + readings.p_ac_garage, truth.p_pv)
    np.testing.assert_allclose(truth.p_clear, truth.p_pv, rtol=1e-6)


def test_a_hill_in_the_east_shades_the_morning_alone():
    hill = Field(horizon=((40, 0), (60, 45), (120, 45), (140, 0)))
    free, shaded = (simulate(exact(fields=(f,), clouds="clear")).truth for f in (Field(), hill))
    share = shaded.effective_irradiance / free.effective_irradiance
    assert share["2024-06-01T07:30Z"] < 0.3
    assert share["2024-06-01T14:00Z"] == 1


@pytest.mark.parametrize("mismatch", [0.03, 0.1])
def test_more_mismatch_costs_more_power(mismatch):
    def energy(spread):
        return simulate(PlantSpec(flaws=Flaws(mismatch=spread)), step_s=3600).truth.p_available.sum()

    assert 1 - mismatch < energy(mismatch) / energy(mismatch / 2) < 0.999


def test_register_steps():
    readings, _ = simulate(PlantSpec(sensors=SMA_SENSORS), step_s=600)
    steps = readings[["v_dc", "i_dc", "p_ac"]] / [1, 0.1, 10]
    np.testing.assert_allclose(steps, steps.round(), atol=1e-9)


def test_ageing_takes_its_share_each_year():
    def last_noon(rate):
        spec = PlantSpec(clouds="clear", flaws=Flaws(ageing_per_year=rate))
        return simulate(spec, "2024-06-01T12:00", 731 * DAY, DAY).truth.p_available.iloc[-1]

    assert last_noon(0.02) / last_noon(0) == pytest.approx(0.98**2, abs=0.003)


def test_means_are_centred_and_keep_the_energy():
    spec = exact(clouds="clear", curtailment="none")
    hourly = simulate(spec, step_s=3600, averaged=True).truth.ghi
    centred = simulate(spec).truth.ghi.rolling(61, center=True).mean()
    np.testing.assert_allclose(hourly[1:], centred[hourly.index[1:]], atol=2)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: PlantSpec(clouds="fog"), "one of mixed"),
        (lambda: PlantSpec(fields=(Field(), Field())), "its own name"),
        (lambda: simulate(PlantSpec(fields=(Field(module="Sharp NU-U235F9"),))), "Did you mean"),
        (lambda: PlantSpec(flaws=Flaws(mismatch=0.5)), "mismatch must be"),
        (lambda: simulate(start="soon"), "Write it as"),
        (lambda: simulate(seconds=0), "positive"),
    ],
)
def test_bad_input_is_named(make, words):
    with pytest.raises(InputError, match=words):
        make()
