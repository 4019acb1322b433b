"""Grid studies"""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pvheadroom_host.grid import Settings, emulate_satellite, hosting_capacity, load_grid, run_study
from pvheadroom_host.grid.cigre import JUELICH
from pvheadroom_host.grid.clouds import cloud_pattern, weather
from pvheadroom_host.grid.flow import Solver
from pvheadroom_host.grid.geometry import to_place
from pvheadroom_host.tables import write_table
from tests.benchmarks.measure import best_cpu_seconds, command_cost
from tests.host.grid import measured, oracle

# Tables III and V of the paper: the least and the most of its three days.
PAPER = {
    "cigre-mv": {
        "ghi": "2.3–9.8",
        "poa": "2.2–10.9",
        "p_pv": "2.6–12.5",
        "p_net": "2.6–8.2",
        "no_t": "2.7–13.2",
    },
    "cigre-lv": {
        "ghi": "3.8–13.5",
        "poa": "3.9–13.5",
        "p_pv": "3.9–14.3",
        "p_net": "3.9–13.7",
        "no_t": "4.1–14.8",
    },
}
NAMES = {"ghi": "GHI", "poa": "plane irradiance", "p_pv": "PV", "p_net": "the connection point"}


def test_load_flows(figure):
    """The largest difference from pandapower's CIGRE networks, at nominal load without PV, with the plants at
    their kWp, and at 40% load in scenario 43. The time is CPU time a step; ours is in a batch of 5,000."""
    for name in PAPER:
        cases = [oracle.differences(name, *case) for case in ((1, 0, 33), (1, 1, 33), (0.4, 0.9, 43))]
        voltage, current = np.max(cases, axis=0)
        figure(f"{name}, voltage", f"{voltage:.0e}", "pu", "< 1e-4")
        figure(f"{name}, line current", f"{100 * current:.0e}", "%", "< 0.1")
        assert voltage < 1e-4
        assert current < 1e-3
    grid, net = load_grid("cigre-mv"), oracle.benchmark("cigre-mv")[0]
    solver, pv_w = Solver(grid), np.outer(np.linspace(0, 1000, 5000), [plant.kwp for plant in grid.plants])
    ours = best_cpu_seconds(lambda: solver.solve(np.full((5000, len(grid.loads)), 0.7), pv_w), 3) / 5000
    theirs = best_cpu_seconds(lambda: oracle.solve(net), 3)
    figure("cigre-mv, a step", 1e6 * ours, "µs")
    figure("A call of pandapower without numba takes", theirs / ours, "times as long")
    assert ours < theirs
    cost = command_cost("grid", "flow", "cigre-mv")
    figure("grid flow cigre-mv, the whole command", cost.seconds, "s")
    figure("Its memory", cost.peak_mib, "MiB")


def shifted(source, minutes):
    def moved(series):
        return series.shift(freq=pd.Timedelta(minutes=minutes))

    return replace(source, sensors=[replace(sensor, ghi=moved(sensor.ghi)) for sensor in source.sensors])


def false_detections(figure, prefix, overall):
    for kind in ("over_current", "over_voltage"):
        if real := overall[kind]["reference_steps"]:
            wrong = [overall[kind][key]["steps"] for key in ("false_negatives", "false_positives")]
            label = f"{prefix}{kind.replace('_', '-')} steps of {overall['steps']}: real, missed, false"
            figure(label, f"{real}, {wrong[0]}, {wrong[1]}")


def test_hope_melpitz(figure, reference, tmp_path):
    """Variability-underestimation factors in scenario 33, from one partly cloudy hour of 50 pyranometers
    (HOPE-Melpitz, Macke et al. 2017) against a satellite emulated from them. The paper's factors, 2.2–14.8,
    are for whole days at Jülich against HelioClim-3; [the method](methods/grid.md#beside-the-papers-figures)
    says why they differ."""
    for network, paper in PAPER.items():
        study = measured.melpitz(reference, tmp_path, network)
        found = run_study(study).summary["comparisons"]["satellite"]
        for key, name in NAMES.items():
            factor = found["overall"]["variability"][key]["factor"]
            figure(f"{network}, factor of {name}", factor, "", f"paper: {paper[key]}")
        factor = found["sensitivity"]["no_temperature"]["variability"]["p_pv"]["factor"]
        figure(f"{network}, factor of PV without temperature", factor, "", f"paper: {paper['no_t']}")

        ground, factors = study.sources[0], []
        for minutes in range(0, 15, 2):
            sources = [ground, shifted(emulate_satellite(shifted(ground, minutes), "satellite"), -minutes)]
            summary = run_study(replace(study, sources=sources, settings=Settings(sensitivity=False))).summary
            factors.append(summary["comparisons"]["satellite"]["overall"]["variability"]["ghi"]["factor"])
        figure(
            f"{network}, factor of GHI with the images at other minutes",
            f"{min(factors):.1f}–{max(factors):.1f}",
        )
        false_detections(figure, f"{network}, ", found["overall"])
        hosting = hosting_capacity(study)["sources"]
        figure(
            f"{network}, hosting scale by the pyranometers",
            hosting["pyranometers"]["scale"],
            "",
            "paper: about 1",
        )
        figure(
            f"{network}, the satellite's overestimate of it", 100 * hosting["satellite"]["overestimate"], "%"
        )


def test_biel_benken(figure, reference, tmp_path):
    """A real satellite product (MACC-RAD) against one pyranometer at Biel-Benken, August 2015 to January 2016
    (L. Nespoli and V. Medici, SUPSI), on cigre-lv in scenario 43. The rows are 10 minutes apart, so the
    variability is about a moving average of an hour."""
    study = measured.biel(reference, tmp_path)
    overall = run_study(study).summary["comparisons"]["satellite"]["overall"]
    for key in ("ghi", "p_net"):
        figure(f"Factor of {NAMES[key]}", overall["variability"][key]["factor"])
    false_detections(figure, "", overall)
    overestimate = hosting_capacity(study)["sources"]["satellite"]["overestimate"]
    figure("The satellite's overestimate of the hosting capacity", 100 * overestimate, "%")


def simulated_study(folder, days, sensors, sensitivity):
    """Round-the-clock files: the sensors at 30 s, and a satellite series for each of them at 1 minute."""
    generator = np.random.default_rng(0)
    points = generator.uniform(-2500, 2500, (sensors, 2))
    seconds = pd.Timestamp("2024-03-01T00:00Z").timestamp() + 30 * np.arange(days * 2880)
    covers = np.resize([0.4, 0.1, 0, 0.9, 0.6], days + 1)
    sky = weather(cloud_pattern(generator), JUELICH, seconds, covers, generator)
    ground = pd.DataFrame(sky.light(points).ghi, sky.times).add_prefix("ghi_").round(1)
    write_table(ground, folder / "ground.csv")
    write_table(ground.rolling(31, center=True).mean()[::2].round(1), folder / "satellite.csv")
    places = pd.DataFrame([to_place(*point, JUELICH) for point in points])
    places.to_csv(folder / "points.csv", index_label="name")
    (folder / "study.toml").write_text(f"""
        grid = {{network = 'cigre-mv', pv_scale = 0.6}}
        settings.sensitivity = {str(sensitivity).lower()}
        source = [
            {{kind = 'pyranometers', data = 'ground.csv', positions = 'points.csv'}},
            {{kind = 'satellite', data = 'satellite.csv', positions = 'points.csv'}},
        ]
    """)
    return folder / "study.toml"


@pytest.mark.parametrize(("days", "sensors", "checks"), [(25, 99, True), (250, 12, False)])
def test_cost(figure, tmp_path, days, sensors, checks):
    """Whole commands on cigre-mv, from CSV files of simulated clouds: pyranometers at 30 s, and a satellite
    series at 1 minute for each of them."""
    path, size = simulated_study(tmp_path, days, sensors, checks), f"{days} days, {sensors} sensors"
    study = command_cost("grid", "study", path, "--json", "--report", tmp_path / "page.html")
    assert len(json.loads(study.out)["days"]) == days
    label = f"grid study with its report, {size}, {'with' if checks else 'no'} sensitivity checks"
    figure(label, study.seconds, "s", "< 30" * checks)
    figure("Its CPU time", study.cpu_seconds, "s")
    figure("Its memory", study.peak_mib, "MiB", "< 1024" * checks)
    hosting = command_cost("grid", "hosting", path)
    figure(f"grid hosting, {size}", hosting.seconds, "s")
    figure("Its memory", hosting.peak_mib, "MiB")


def test_example(figure):
    """`pvheadroom grid example`: three views of four simulated days, against the simulated truth."""
    cost = command_cost("grid", "example", "--json")
    result = json.loads(cost.out)
    for name, comparison in result["study"]["comparisons"].items():
        overall = comparison["overall"]
        figure(f"{name}: factor of the connection point", overall["variability"]["p_net"]["factor"])
        false_detections(figure, f"{name}: ", overall)
        overestimate = result["hosting"]["sources"][name]["overestimate"]
        figure(f"{name}: overestimate of the hosting capacity", 100 * overestimate, "%")
    figure("Time", cost.seconds, "s")
    figure("Memory", cost.peak_mib, "MiB")
