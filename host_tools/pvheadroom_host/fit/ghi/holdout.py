"""How well a model suits rows that it was not fitted on, without a pyranometer."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pvheadroom.coefficients import Coefficients
from pvheadroom.columns import sources_of
from pvheadroom.section import Section
from pvheadroom.stages.ghi import parse
from pvheadroom_host.fit.ghi.clear import clear_times, plant_evidence
from pvheadroom_host.fit.ghi.fields import FEWEST_SAMPLES, LOWEST_UP
from pvheadroom_host.fit.ghi.samples import daytime_samples, high_power, read_log

_WORST_MISS = 0.5  # of a plant's high power; so that an outage does not decide


def holdout_error(table: pd.DataFrame, coefficients: Coefficients, name: str) -> float | None:
    """The mean miss of modelled power, in % of each plant's high power. None if the table cannot tell.

    Power is modelled from the clear sky on clear rows, which tests the scale. With several plants it is also
    modelled from their joint GHI on all rows, which tests their agreement. The rows are chosen from the table
    alone, so that two models can be compared.
    """
    model = parse(Section(coefficients.models[name].parameters, f"model {name!r}"))
    if len(table) < FEWEST_SAMPLES or not sources_of("p_ac", map(str, table.columns)):
        return None
    log = read_log(table, coefficients)
    samples = daytime_samples(log, model.place)
    high = samples.sun.up > LOWEST_UP
    running = {
        s: power for s, power in samples.power.items() if np.isfinite(power[high]).sum() >= FEWEST_SAMPLES
    }
    plants = {source: plant for source, plant in model.plants.items() if source in running}
    if not plants:
        return None
    samples = replace(samples, power=running)
    clear = clear_times(samples, [plant_evidence(samples, running[s], log.limit[s]) for s in running])
    skies = [np.where(clear, samples.ghi_clear, np.nan)] if clear.sum() >= FEWEST_SAMPLES else []
    if len(plants) > 1:
        skies.append(samples.solve(plants).ghi)
    errors = []
    for ghi in skies:
        for source, plant in plants.items():
            power = running[source]
            misses = np.abs(plant.power(samples.sun, ghi, samples.temp_air) - power) / high_power(power)
            if (known := np.isfinite(misses)).any():
                errors.append(np.minimum(misses[known], _WORST_MISS).mean())
    return 100 * float(np.mean(errors)) if errors else None
