from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pvheadroom_host.fit.netload.methods import Setting, method_a, method_b, method_c
from pvheadroom_host.fit.netload.samples import Samples, after_gaps
from tests.host.netload import peers
from tests.host.netload.sites import plane_rows, site

SETTINGS = [
    Setting("a", 60),
    Setting("b", 60, smoothing_w=50),
    Setting("c", 60, block_s=600),
    Setting("d", 60, band_hz=(1e-3, 4e-3)),
    Setting("d", 60, band_hz=(1e-3, 1.0)),
]


def random_problem(seed, rows, planes, load_w):
    chance = np.random.default_rng(seed)
    x = chance.uniform(0, 1, (rows, 1)) * chance.uniform(0.7, 1, (rows, planes))
    p_net = load_w + 300 * chance.standard_t(3, rows) - x @ chance.uniform(-500, 2000, planes)
    return Samples(60.0 * np.arange(rows), p_net, x, np.append(True, chance.random(rows - 1) < 0.05), 60.0)


def assert_optimal(samples, smoothing_w):
    assert peers.objective_a(samples, method_a(samples)) == pytest.approx(peers.general_a(samples), rel=1e-4)
    found = peers.objective_b(samples, method_b(samples, smoothing_w), smoothing_w)
    assert found == pytest.approx(peers.general_b(samples, smoothing_w), rel=1e-4)
    found = peers.objective_c(samples, method_c(samples, 5 * samples.step_s), 5)
    assert found == pytest.approx(peers.general_c(samples, 5), rel=1e-4)


@settings(max_examples=25)
@given(
    st.integers(0, 10**6),
    st.sampled_from([40, 150, 700]),
    st.integers(1, 8),
    st.sampled_from([-500, 0, 100, 5000]),  # the low ones make load ≥ 0 bind
    st.sampled_from([10, 1000, 100_000]),
)
def test_a_b_and_c_reach_the_objective_of_a_general_solver(seed, rows, planes, load_w, smoothing_w):
    assert_optimal(random_problem(seed, rows, planes, load_w), smoothing_w)


def test_they_reach_it_on_nearly_collinear_planes():
    assert_optimal(plane_rows(site()[0], most=1200), 1000)


@pytest.mark.parametrize("setting", SETTINGS, ids=str)
def test_a_load_that_jumps_only_in_the_gaps_leaves_alpha_exact(setting):
    samples, alpha = random_problem(1, 600, 3, 0), np.array([2000, 0, 500])
    load = np.random.default_rng(2).uniform(0, 1e5, 600)[np.cumsum(samples.first)]
    assert setting.solve(replace(samples, p_net=load - samples.x @ alpha)) == pytest.approx(alpha, abs=2)


@pytest.mark.parametrize("setting", SETTINGS, ids=str)
def test_degenerate_rows_give_zeros(setting):
    samples = random_problem(1, 900, 3, 500)
    dark, lonely = replace(samples, x=0 * samples.x), replace(samples, first=np.ones(900, dtype=bool))
    for rows in (dark, lonely, replace(samples, p_net=np.full(900, 250.0))):
        assert setting.solve(rows) == pytest.approx([0, 0, 0], abs=1e-3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("step_s", [3600, 7200, 14400])
@pytest.mark.parametrize("rows", [180, 360, 700])
def test_fewer_rows_than_planes_still_reach_the_minimum(rows, step_s):
    samples = plane_rows(site()[0], 4, rows).averaged(step_s)
    assert peers.objective_a(samples, method_a(samples)) == pytest.approx(
        peers.general_a(samples), rel=1e-4, abs=0.1
    )


def test_d_ignores_spikes_of_the_load():
    samples, alpha = random_problem(1, 3000, 2, 0), np.array([2000, 500])
    load = 300 + 20_000 * (np.arange(3000) % 200 == 0)
    found = SETTINGS[4].solve(replace(samples, p_net=load - samples.x @ alpha))
    assert found == pytest.approx(alpha, rel=0.01)


def test_averaging_follows_the_clock_and_stops_at_gaps():
    time = np.concatenate([np.arange(0, 600, 60.0), np.arange(600, 720, 10.0), np.arange(9000, 9420, 60.0)])
    first = np.isin(time, [0, 9000])
    averaged = Samples(time, time, time[:, None], first, 60.0).averaged(300)
    assert averaged.p_net.tolist() == [120, 420, 655, 9120, 9330]
    assert averaged.first.tolist() == [True, False, False, True, False]
    assert after_gaps(time).tolist() == first.tolist()
