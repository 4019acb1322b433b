import numpy as np
import pytest
from pvlib import pvsystem

from pvheadroom import Array


@pytest.mark.parametrize("every", [40, pytest.param(1, marks=pytest.mark.slow)])
def test_every_cec_module(every):
    """At the corners of 1 to 1500 W/m² and -40 to 90 °C, and at seeded points between them."""
    modules = pvsystem.retrieve_sam("CECMod").T[::every]
    keys = ["I_L_ref", "I_o_ref", "R_s", "R_sh_ref", "a_ref", "alpha_sc"]
    parameters = modules[keys].to_numpy(dtype=float)
    random = np.random.default_rng(0)
    irradiance = 1500 ** random.random((len(modules), 24))
    temp = random.uniform(-40, 90, irradiance.shape)
    irradiance[:, :4], temp[:, :4] = [1, 1, 1500, 1500], [-40, 90, -40, 90]
    circuit = pvsystem.calcparams_desoto(
        irradiance, temp, **dict(zip(keys, parameters.T[:, :, None], strict=True))
    )
    circuit = [np.broadcast_to(term, temp.shape).ravel() for term in circuit]
    expected = {
        key: np.reshape(np.asarray(value), temp.shape)
        for key, value in pvsystem.singlediode(*circuit, method="newton").items()
    }

    found = {key: np.empty(temp.shape) for key in ("p_mp", "v_mp", "i_mp", "v_oc", "irradiance")}
    for row, values in enumerate(parameters):
        array, light, heat = Array(*values), irradiance[row], temp[row]
        found["p_mp"][row], found["v_mp"][row] = array.max_power(light, heat)
        found["i_mp"][row] = array.current(expected["v_mp"][row], light, heat)
        found["v_oc"][row] = array.voltage(0, light, heat)
        found["irradiance"][row] = array.irradiance(expected["v_mp"][row], expected["i_mp"][row], heat)
    expected["irradiance"] = irradiance
    for key, values in found.items():
        np.testing.assert_allclose(values, expected[key], rtol=1e-7 if key == "v_mp" else 1e-9, err_msg=key)


def test_a_1500_volt_string_does_not_overflow():
    string = Array(8.63, 4.96e-10, 0.3, 89.8, 1.572, 0.0032, series=36)
    volts = np.linspace(0, 1600, 33)
    expected = pvsystem.i_from_v(
        volts / 36, *pvsystem.calcparams_desoto(1200, -40, 0.0032, 1.572, 8.63, 4.96e-10, 89.8, 0.3)
    )
    np.testing.assert_allclose(string.current(volts, 1200, -40), expected, rtol=1e-9)
    np.testing.assert_allclose(string.voltage(expected, 1200, -40), volts, atol=1e-6)
