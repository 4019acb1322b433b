"""PV behind a net meter"""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pvheadroom import Coefficients, Pipeline
from pvheadroom.models.netload import Splitter
from pvheadroom.models.planes import Plane
from pvheadroom.models.sun import sun_position
from pvheadroom_hil.plant import Battery, Field
from pvheadroom_hil.plant.household import run_battery
from pvheadroom_host.fit.ghi import fit_ghi
from pvheadroom_host.fit.mesh import angle_between
from pvheadroom_host.fit.netload import fit_netload
from pvheadroom_host.fit.netload.methods import Setting, method_a, method_b, method_c
from pvheadroom_host.metrics import nrmse
from pvheadroom_host.tables import epoch_seconds, read_table, write_table
from tests.benchmarks.measure import best_cpu_seconds, command_cost
from tests.host.netload import peers
from tests.host.netload.sites import CAPACITY_W, PLACE, plane_rows, site

BIEL, BIEL_W = (47.50685, 7.519069, 323), 35_300
WHERE = ("--lat", PLACE.latitude, "--lon", PLACE.longitude)


def errors(fit, p_pv, capacity_w):
    """nRMSE by day of the fit as it is, and of its sum over planes alone."""
    log = fit.log
    day = sun_position(fit.netload.place, log.time).up > 0.05
    splits = (
        Splitter(model).split(log.time, log.p_net, log.ghi, log.temp_air)
        for model in (fit.netload, replace(fit.netload, habits=None))
    )
    return [nrmse(split.p_pv[day], np.asarray(p_pv)[day], capacity_w) for split in splits]


def case(reference, name):
    table, truth = (read_table(reference / "cases" / name / f"{part}.csv.gz") for part in ("input", "truth"))
    return table, truth["p_pv"]


def household(reference, times, step_s):
    """The measured household's load, repeated week after week at these times."""
    rows = pd.read_csv(reference / "data/uci_household_1min/uci_household_1min.csv")
    seconds = (pd.to_datetime(rows["time"], utc=True) - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
    load = 1000 * rows["load_kW"].rolling(step_s // 60, center=True, min_periods=1).mean()
    return np.interp((times - seconds[0]) % (7 * 86400), seconds - seconds[0], load)


def test_solvers_against_a_general_one(figure):
    """20,000 simulated daylight rows at 30 s on 21 planes, against Clarabel on the same problem. CPU time."""
    samples = plane_rows(site(13, 30)[0], most=20_000)
    assert samples.x.shape == (20_000, 21)
    problems = {
        "A": (lambda: method_a(samples), peers.general_a, peers.objective_a, ()),
        "B": (lambda: method_b(samples, 1000), peers.general_b, peers.objective_b, (1000,)),
        "C": (lambda: method_c(samples, 300), peers.general_c, peers.objective_c, (10,)),
    }
    for name, (ours, general, objective, given) in problems.items():
        least = []
        theirs = best_cpu_seconds(lambda: least.append(general(samples, *given)), 1)  # noqa: B023
        ratio = theirs / best_cpu_seconds(ours)
        excess = abs(objective(samples, ours(), *given) / least[0] - 1)
        figure(f"Method {name}, faster than Clarabel", ratio, "×", "at least 20")
        figure(f"Method {name}, objective against Clarabel's", f"{excess:.0e}", "", "within 1e-4")
        assert ratio >= 20
        assert excess <= 1e-4


@pytest.fixture(scope="module")
def year(tmp_path_factory):
    path = tmp_path_factory.mktemp("netload") / "year.csv"
    write_table(site(365, 30)[0], path)
    return path


def test_cost_grows_with_the_rows(figure):
    """One solve on the daylight rows of a simulated year at 30 s and 21 planes, and on a quarter."""
    whole = plane_rows(site(365, 30)[0])
    quarter = whole.select(whole.time // 86400 % 4 == 0)
    for setting in (
        Setting("a", 30),
        Setting("b", 30, smoothing_w=1000),
        Setting("c", 30, block_s=300),
        Setting("d", 30, band_hz=(3e-4, 3e-3)),
    ):
        long, short = (best_cpu_seconds(lambda: setting.solve(rows), 1) for rows in (whole, quarter))  # noqa: B023
        figure(f"Method {setting.method.upper()}, a year", long, "s")
        figure(f"Method {setting.method.upper()}, a year over a quarter", long / short, "×", "4 is linear")


@pytest.mark.parametrize(
    "words",
    [
        "--method auto",
        "--method a --step 30",
        "--method b --step 30 --smoothing 1000",
        "--method c --step 30 --block 300",
        "--method d --step 30 --band 3e-4 3e-3",
    ],
    ids=lambda words: words.split()[1],
)
def test_a_year_at_30_s(figure, year, tmp_path, words):
    """The whole of `fit netload` on a simulated year at 30 s (1.05 million rows), reading included."""
    cost = command_cost(
        "fit", "netload", year, *WHERE, *words.split(), "-o", tmp_path / "site.json", "--json"
    )
    figure(f"`{words}`, CPU time", cost.cpu_seconds, "s", "under 60")
    figure(f"`{words}`, memory", cost.peak_mib, "MiB", "under 2048")
    assert json.loads(cost.out)["kwp"] == pytest.approx(CAPACITY_W / 1000, rel=0.2)


def test_one_live_row(figure):
    """The pipeline with one net-load model, a row a call."""
    model = fit_netload(site()[0], *PLACE).model
    pipeline = Pipeline(Coefficients().with_model("netload", model), ["p_net", "ghi"])
    row = {"p_net": np.array([-2000.0]), "ghi": np.array([600.0])}
    times = 1718971200.0 + np.arange(2000)[:, None]
    figure("A row", best_cpu_seconds(lambda: [pipeline.process(time, row) for time in times]) / 2e-3, "µs")


def test_accuracy_on_measured_mixes(figure, reference):
    """nRMSE by day of the default fit on the rows it was fitted to; "sun only" lacks the meter's correction.

    PV and GHI of Biel-Benken by L. Nespoli and V. Medici (SUPSI) and of SERF East by NREL; the Biel-Benken
    load and the AEW meter by AEW Energie AG; the household by G. Hébrail and A. Bérard (UCI). The battery is
    simulated. Errors are in % of 35.3 kWp for Biel-Benken, and elsewhere of the peak power.
    """
    biel, biel_pv = case(reference, "netload_biel")
    charging = run_battery(Battery(26_400, 12_000), 0, -biel["p_net"].to_numpy(), 600)[0]
    roofs = read_table(reference / "data/biel_benken/biel_benken.csv")
    house = roofs[["ghi", "temp_air"]].assign(
        p_net=household(reference, epoch_seconds(roofs), 600) - roofs["p_ac_1"]
    )
    sky = read_table(reference / "data/nrel_serf_east/psm3_2016.csv")[["ghi_sat"]]
    serf_pv = read_table(reference / "data/nrel_serf_east/power_2016_2018.csv.gz")["p_ac"].reindex(sky.index)
    serf = sky.assign(p_net=household(reference, epoch_seconds(sky) - 8 * 3600, 900) - serf_pv)
    aew, aew_pv = case(reference, "netload_aew_no_sensor")
    omega = Coefficients().with_model("ghi", fit_ghi(aew, 47.4, 8.15, 400).model)
    mixes = {
        "Biel-Benken, pyranometer": (biel, BIEL, biel_pv, BIEL_W),
        "The same, a quarter of the PV": (
            biel.assign(p_net=biel["p_net"] + 0.75 * biel_pv),
            BIEL,
            biel_pv / 4,
            BIEL_W / 4,
        ),
        "The same, a 26 kWh battery": (biel.assign(p_net=biel["p_net"] + charging), BIEL, biel_pv, BIEL_W),
        "The same, satellite GHI": (biel.assign(ghi=roofs["ghi_sat"]), BIEL, biel_pv, BIEL_W),
        "One roof over a household": (house, BIEL, roofs["p_ac_1"], roofs["p_ac_1"].max()),
        "SERF East over a household, satellite GHI": (
            serf,
            (39.742, -105.1727, 1830),
            serf_pv,
            serf_pv.max(),
        ),
        "AEW, GHI from another plant": (aew, (47.4, 8.15, 400), aew_pv, 159_600),
    }
    for label, (table, place, p_pv, capacity_w) in mixes.items():
        aided, plain = errors(fit_netload(table, *place, coefficients=omega), p_pv, capacity_w)
        figure(label, aided, "%")
        figure(f"{label}, sun only", plain, "%")
        assert aided < plain + 0.3


def test_accuracy_with_a_battery(figure):
    """nRMSE by day on a simulated 5.6 kWp home over 30 days, without and with a 5 kWh battery."""
    for step_s in (60, 900):
        for label, changes in (("no battery", {}), ("battery", {"battery": Battery()})):
            table, p_pv = site(30, step_s, **changes)
            figure(f"Step {step_s} s, {label}", errors(fit_netload(table, *PLACE), p_pv, CAPACITY_W)[0], "%")


def test_the_interval_of_the_capacity(figure):
    """Sixteen simulated homes of 5.6 kWp with random roofs and loads, 28 days at 15 minutes."""
    chance, held, misses, aimed = np.random.default_rng(0), [], [], []
    for seed in range(100, 116):
        roof = Field("roof", chance.uniform(10, 45), chance.uniform(100, 260), series=12, parallel=2)
        table, _ = site(28, 900, seed, fields=(roof,), load_w=chance.uniform(300, 1200))
        summary = fit_netload(table, *PLACE).summary
        held.append(summary["kwp_low"] <= CAPACITY_W / 1000 <= summary["kwp_high"])
        misses.append(abs(1000 * summary["kwp"] / CAPACITY_W - 1))
        field = summary["fields"][0]
        off = angle_between(Plane(field["tilt"], field["azimuth"]), Plane(roof.tilt, roof.azimuth))
        aimed.append((off, off <= field["within_degrees"]))
    figure("Median error of the orientation", np.median(aimed, axis=0)[0], "°")
    figure("The orientation is within what the fit states", 100 * np.mean(aimed, axis=0)[1], "%")
    figure("The 90% interval holds the nameplate", 100 * np.mean(held), "%")
    figure("Median error of the kWp", 100 * np.median(misses), "%")
    assert np.mean(held) >= 0.75


def test_evaluate_and_the_study(figure, year, tmp_path):
    """`evaluate` with a report on one column of a year at 30 s, and `study netload` on 15 days at 120 s."""
    for label, words in {
        "evaluate": ("evaluate", year, year, "--compare", "ghi", "--report", tmp_path / "page.html"),
        "study netload": ("study", "netload", "--days", 15, "--step", 120),
    }.items():
        cost = command_cost(*words)
        figure(f"`{label}`, CPU time", cost.cpu_seconds, "s")
        figure(f"`{label}`, memory", cost.peak_mib, "MiB")
