"""The banded algebra against dense numpy, and the solver against the paper's constraints."""

import numpy as np
import pytest

from pvheadroom_host.clearsky.banded import BlockBanded
from pvheadroom_host.clearsky.days import fold_days, usable_series
from pvheadroom_host.clearsky.solver import Problem
from pvheadroom_host.clearsky.weights import day_weights
from pvheadroom_host.tables import epoch_seconds
from tests.host.clearsky.histories import history


def matrix_of(table):
    time = epoch_seconds(table)
    return fold_days(usable_series(time, table.p_ac.to_numpy()), [], time[[0, -1]])


@pytest.mark.parametrize("stencil", [{0: 1.0, 1: -2.0, 2: 1.0}, {0: -1.0, 5: 1.0}])
def test_banded_solve_equals_dense(stencil):
    random = np.random.default_rng(0)
    root, right = random.normal(size=(3, 3)), random.normal(size=(9, 3, 2))
    system = BlockBanded(9, 3, max(stencil))
    system.add_differences({0: 1.0}, np.eye(3))
    system.add_differences(stencil, root @ root.T)
    differences = sum(factor * np.eye(9 - max(stencil), 9, lag) for lag, factor in stencil.items())
    dense = np.eye(27) + np.kron(differences.T @ differences, root @ root.T)
    np.testing.assert_allclose(
        system.solve(right).reshape(27, 2), np.linalg.solve(dense, right.reshape(27, 2))
    )


def test_the_solution_keeps_the_constraints_and_descends():
    days = matrix_of(history("madrid", 760, 60, rate=-2))
    problem = Problem(days, day_weights(days), 0.85)
    start = problem.start()
    factors = problem.solve(start)
    assert problem.objective(factors) < 0.9 * problem.objective(start)
    np.testing.assert_allclose(factors.left[:, 1:].sum(axis=0), 0, atol=1e-8)
    np.testing.assert_allclose(factors.right[36:, 0], factors.right[:-36, 0], rtol=1e-3)


def test_the_tilt_sets_the_share_of_rows_below_the_fit():
    days = matrix_of(history(clear=1.0, noise=0.02))
    for tau in (0.5, 0.85):
        problem = Problem(days, np.full(days.power.shape[1], 10.0), tau)
        clear_sky = problem.clear_sky(problem.solve(problem.start()))
        assert (days.power < clear_sky)[days.power > 0.3].mean() == pytest.approx(tau, abs=0.04)


def test_rough_and_dim_days_get_no_weight():
    table = history(days=30, clear=1.0)
    table.iloc[96 * 10 : 96 * 11, 0] *= 0.6
    table.iloc[96 * 20 : 96 * 21 : 2, 0] *= 0.85
    assert list(np.flatnonzero(day_weights(matrix_of(table))[:31] == 0)) in ([10, 20], [0, 11, 21])
