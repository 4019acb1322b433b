import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvheadroom import Array, InputError
from pvheadroom._core import lib

MODULE = {
    "i_l_ref": 8.63,
    "i_o_ref": 4.96e-10,
    "r_s": 0.3,
    "r_sh_ref": 89.8,
    "a_ref": 1.572,
    "alpha_sc": 0.0032,
}
STRING = Array(**MODULE, series=40, parallel=3)
readings = (
    st.sampled_from([0.0, -0.0, -1.0, math.nan, math.inf, -math.inf]) | st.floats(-100, 2000) | st.floats()
)


@pytest.fixture(params=range(lib.pvh_vector_path() + 1))
def vector_path(request):
    lib.pvh_limit_vector_path(request.param)
    yield
    lib.pvh_limit_vector_path(lib.PVH_PATH_AVX512)


def test_values_from_pvlib():
    assert STRING.max_power(1000, 25) == pytest.approx(
        (120 * 235.196517734609, 40 * 29.9943605995532), rel=1e-9
    )
    assert STRING.voltage(0, 200, -10) == pytest.approx(40 * 39.605034268931, rel=1e-12)
    assert STRING.current(1000, 1400, 80) == pytest.approx(3 * 8.51410699334042, rel=1e-12)


@pytest.mark.usefixtures("vector_path")
def test_vector_paths_agree_with_single_calls():
    random = np.random.default_rng(0)
    irradiance, temp, v_dc, i_dc = random.uniform([-10, -40, 0, 0], [1500, 90, 1700, 30], (501, 4)).T
    for method, inputs in (
        (STRING.max_power, (irradiance, temp)),
        (STRING.current, (v_dc, irradiance, temp)),
        (STRING.voltage, (i_dc, irradiance, temp)),
        (STRING.irradiance, (v_dc, i_dc, temp)),
    ):
        single = [method(*row) for row in np.transpose(inputs).tolist()]
        np.testing.assert_allclose(np.transpose(method(*inputs)), single, rtol=1e-10, atol=1e-9)


def test_arguments_broadcast():
    p_mp, v_mp = STRING.max_power([[100], [200]], np.array([0, 25, 50], dtype=np.int8))
    assert p_mp.shape == v_mp.shape == (2, 3)
    assert p_mp[1, 1] == pytest.approx(STRING.max_power(200, 25)[0])
    assert isinstance(STRING.current(np.float32(900), np.int64(500), 25), float)
    assert STRING.irradiance([], [], []).shape == (0,)


@given(readings, readings, readings)
def test_any_reading_gives_a_number_or_nan(first, second, temp):
    results = [STRING.current(first, second, temp), STRING.voltage(first, second, temp)]
    results += [STRING.irradiance(first, second, temp), *STRING.solve_cell(first, second, temp)]
    assert not any(map(math.isinf, results))
    if not all(map(math.isfinite, (first, second, temp))):
        assert all(map(math.isnan, results))
    assert not results[2] < 0


@given(readings, readings)
def test_max_power_of_any_reading(irradiance, temp):
    p_mp, v_mp = STRING.max_power(irradiance, temp)
    if not (math.isfinite(irradiance) and -150 <= temp <= 250):
        assert math.isnan(p_mp)
        assert math.isnan(v_mp)
    elif irradiance <= 0:
        assert (p_mp, v_mp) == (0, 0)
    elif irradiance < 1e6:
        assert 0 <= p_mp < math.inf
        assert STRING.max_power([irradiance] * 9, temp)[0] == pytest.approx([p_mp] * 9, rel=1e-9, abs=1e-9)


@given(
    st.floats(0, 5),
    st.floats(1, 1e4) | st.just(math.inf),
    st.floats(1e-14, 1e-5),
    st.floats(0.01, 2000),
    st.floats(-50, 100),
)
def test_no_point_on_the_curve_beats_the_maximum(r_s, r_sh_ref, i_o_ref, irradiance, temp):
    array = Array(**{**MODULE, "r_s": r_s, "r_sh_ref": r_sh_ref, "i_o_ref": i_o_ref})
    p_mp, v_mp = array.max_power(irradiance, temp)
    volts = np.linspace(0, array.voltage(0, irradiance, temp), 500)
    assert v_mp * array.current(v_mp, irradiance, temp) == pytest.approx(p_mp, rel=1e-7)
    assert (volts * array.current(volts, irradiance, temp)).max() <= p_mp * (1 + 1e-7)


def test_cell_temperature_is_solved_with_the_irradiance():
    i_dc = STRING.current(1300, 800, 30 + 2.4)
    assert STRING.solve_cell(1300, i_dc, 30) == pytest.approx((800, 32.4), rel=1e-6)


@pytest.mark.parametrize(
    "wrong",
    [{"i_o_ref": 0}, {"r_s": -1}, {"a_ref": math.nan}, {"series": 0}, {"parallel": 1.5}, {"alpha_sc": "x"}],
)
def test_unphysical_parameters_are_named(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        Array(**{**MODULE, **wrong})


def test_survives_pickling_after_use():
    assert pickle.loads(pickle.dumps(STRING)).max_power(500, 20) == STRING.max_power(500, 20)
