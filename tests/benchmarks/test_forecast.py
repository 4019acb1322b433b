"""Short-term forecast"""

import numpy as np
import pandas as pd
import pytest

from pvheadroom.coefficients import Coefficients, save_coefficients
from pvheadroom.pipeline import Pipeline
from pvheadroom.stages import METHODS
from pvheadroom_hil.plant import PlantSpec, simulate
from pvheadroom_host.estimate import estimate
from pvheadroom_host.fit.array import fit_array
from pvheadroom_host.fit.forecast import fit_forecast
from pvheadroom_host.metrics import nmae
from pvheadroom_host.tables import write_table
from tests.benchmarks.measure import best_cpu_seconds, command_cost
from tests.host.clearsky.histories import measured

ROWS_A_DAY = 1440
START = pd.Timestamp("2024-06-01", tz="UTC")
READINGS = ["v_dc", "i_dc", "temp_module", "curtailed"]


@pytest.fixture(scope="module")
def plant():
    """35 days, of which two in five are curtailed, and the array calibrated on the first 30."""
    free, limited = (
        simulate(PlantSpec(curtailment=kind), START, 35 * 86400, 60, 1) for kind in ("none", "setpoint")
    )
    curtailed_day = np.isin(np.arange(35 * ROWS_A_DAY) // ROWS_A_DAY % 5, (1, 3))
    readings, truth = (
        pd.concat([one[~curtailed_day], other[curtailed_day]]).sort_index()
        for one, other in zip(free, limited, strict=True)
    )
    array = fit_array(readings[READINGS][: 30 * ROWS_A_DAY], "Sharp NU-U235F2", 12).model
    return readings[READINGS], truth.p_available, Coefficients().with_model("array", array)


def test_reconstructed_against_measured(figure, plant):
    """The paper's experiment on a simulated plant at 1 minute: 30 days to train and 5 to test, with 12 and 2
    of them curtailed. nMAE against the true available power 5 minutes later, in daylight. As in the paper,
    each network is also fed the kind of power that it was trained on."""
    readings, truth, arrays = plant
    later = truth.shift(-5)[30 * ROWS_A_DAY :]
    later = later[later > 0]

    def error(table, coefficients, method="auto"):
        model = fit_forecast(table[: 30 * ROWS_A_DAY], coefficients, method=method).model
        result = estimate(table, coefficients.with_model("forecast", model), method)
        return nmae(result.p_forecast[later.index], later)

    direct = error(pd.DataFrame({"p_ac": readings.v_dc * readings.i_dc}), Coefficients())
    figure("Trained on measured power", direct, "%", "paper: 19.7")
    for method in METHODS:
        filtered = error(readings, arrays, method)
        figure(f"Trained on power reconstructed by `{method}`", filtered, "%", "below the first row")
        assert filtered < direct
    figure(
        "Persistence of the power reconstructed by `auto`",
        nmae(estimate(readings, arrays).p_available[later.index], later),
        "%",
    )


def test_skill_on_measured_data(figure, reference):
    """Skill against persistence on held-out days, one step ahead. Data: an anonymous GivEnergy owner;
    L. Nespoli and V. Medici (SUPSI); NREL PVDAQ; a US DOE Regional Test Center, through SDLE's PVplr."""
    for label, file, header in [
        ("A British home", "givenergy_home_2025/givenergy_home_2025.csv", "pv_W"),
        ("Biel-Benken", "biel_benken/biel_benken.csv", "p_ac_1_W"),
        ("SERF East", "nrel_serf_east/power_2016_2018.csv.gz", "p_ac_W"),
        ("DOE RTC", "doe_rtc_2015_2018/doe_rtc_2015_2018.csv.gz", "power_W"),
    ]:
        summary = fit_forecast(measured(reference / "data" / file, p_ac=header)).summary
        figure(f"{label}, {summary['horizon_s'] / 60:g} minutes ahead", summary["skill_pct"], "%")


def test_cost(figure, plant, tmp_path):
    """CPU time of the forecast stage alone, and of training on 350 simulated days at 1 minute."""
    readings, truth, arrays = plant
    model = fit_forecast(truth[: 10 * ROWS_A_DAY].to_frame("p_ac")).model
    pipeline = Pipeline(Coefficients().with_model("forecast", model), ["p_ac"])
    time, power = 60.0 * np.arange(len(truth)), truth.to_numpy()
    rows = [(time[k : k + 1], {"p_ac": power[k : k + 1]}) for k in range(2000)]
    live = best_cpu_seconds(lambda: [pipeline.process(*row) for row in rows]) / len(rows)
    replay = best_cpu_seconds(lambda: pipeline.process(time, {"p_ac": power})) / len(time)
    figure("A row on the gateway, pipeline included", 1e6 * live, "µs")
    figure("A row in replay", 1e6 * replay, "µs")

    write_table(pd.concat([readings.shift(35 * k, freq="D") for k in range(10)]), tmp_path / "log.csv")
    save_coefficients(arrays, tmp_path / "site.json")
    cost = command_cost("forecast", tmp_path / "log.csv", "-o", tmp_path / "site.json")
    figure("`forecast` on 350 days", cost.cpu_seconds, "s")
    figure("Its peak memory", cost.peak_mib, "MiB")
