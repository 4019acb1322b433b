import json

import numpy as np
import pytest

from pvheadroom import InputError, Pipeline, load_coefficients
from tests.edge.test_coefficients import ARRAY, FORMAT_1, ONE

ROWS = 300
TIME = 1_717_236_000 + 60.0 * np.arange(ROWS)
SUN = 0.6 + 0.3 * np.sin(np.arange(ROWS) / 9)
LIMITED = np.arange(ROWS) // 30 % 2
READINGS = {
    "v_dc": 335 + 45.0 * LIMITED,
    "i_dc": np.where(np.arange(ROWS) % 47 == 9, np.nan, 7.8 * SUN * (1 - 0.6 * LIMITED)),
    "temp_module": 30 + 10 * SUN,
    "p_ac": 2500 * SUN * (1 - 0.55 * LIMITED),
    "p_net": 500 - 2500 * SUN,
}


def run(pipeline, rows):
    return pipeline.process(TIME[rows], {name: values[rows] for name, values in READINGS.items()})


def assert_same(parts, whole):
    assert [text for part in parts for text in part.flags] == whole.flags
    for name, values in whole.values.items():
        np.testing.assert_allclose(
            np.concatenate([part.values[name] for part in parts]), values, rtol=1e-9, atol=1e-9, err_msg=name
        )


def test_row_by_row_gives_what_one_call_gives():
    live, replay = (Pipeline(load_coefficients(FORMAT_1), READINGS) for _ in range(2))
    assert live.idle == {}
    assert_same([run(live, slice(row, row + 1)) for row in range(ROWS)], run(replay, slice(None)))


def test_no_rows_give_no_rows():
    result = run(Pipeline(load_coefficients(FORMAT_1), READINGS), slice(0))
    assert result.flags == []
    assert {len(values) for values in result.values.values()} == {0}


def test_an_absent_reading_is_unknown_and_flagged():
    result = Pipeline(ONE, READINGS).process(TIME[:1], {})
    assert np.isnan(result.values["p_available"][0])
    assert result.flags[0]


def test_idle_models_say_what_they_lack():
    pipeline = Pipeline(ONE.with_model("east", ARRAY), ["v_dc_east", "i_dc_east"])
    assert "p_available_east" in pipeline.outputs
    assert pipeline.idle == {"array": "v_dc_array and i_dc_array"}


def test_state_belongs_to_its_coefficients():
    first = Pipeline(ONE, READINGS)
    run(first, slice(None))
    state = json.loads(json.dumps(first.state(), allow_nan=False))
    assert Pipeline(ONE, READINGS).restore(state)
    assert not Pipeline(ONE.with_model("array", ARRAY), READINGS).restore(state)


def test_wrong_use_is_named():
    with pytest.raises(InputError, match="kalman"):
        Pipeline(ONE, READINGS, "kalman")
    with pytest.raises(InputError, match="v_dc"):
        Pipeline(ONE, READINGS).process(TIME, {"v_dc": [1.0]})
