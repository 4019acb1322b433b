"""Methods A, B and C written out for Clarabel, a general solver, and the objectives that both must reach."""

import clarabel
import numpy as np
from scipy import sparse

KILO = 1e-3  # the general solver wants numbers near 1


def _solve(quadratic, linear, equalities, targets, at_least_zero):
    """Minimise zᵀ·quadratic·z/2 + linear·z with equalities·z = targets and at_least_zero·z ≥ 0."""
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    cones = [clarabel.ZeroConeT(len(targets)), clarabel.NonnegativeConeT(at_least_zero.shape[0])]
    rows = sparse.vstack([equalities, -at_least_zero], format="csc")
    bounds = np.append(targets, np.zeros(at_least_zero.shape[0]))
    solution = clarabel.DefaultSolver(
        sparse.csc_matrix(quadratic), linear, rows, bounds, cones, settings
    ).solve()
    assert str(solution.status) in ("Solved", "AlmostSolved")
    return solution.obj_val


def _differences(samples):
    joined = np.flatnonzero(~samples.first)
    identity = sparse.eye(len(samples), format="csr")
    return identity[joined] - identity[joined - 1]


def general_a(samples):
    """Unknowns: α, and the positive and negative parts of each error."""
    difference = _differences(samples)
    rows, planes = difference.shape[0], samples.x.shape[1]
    equalities = sparse.hstack([difference @ samples.x, sparse.eye(rows), -sparse.eye(rows)])
    size = planes + 2 * rows
    linear = np.append(np.zeros(planes), np.ones(2 * rows))
    return (
        _solve((size, size), linear, equalities, -KILO * (difference @ samples.p_net), sparse.eye(size))
        / KILO
    )


def _general_load(samples, spread, smoothing_w):
    """Unknowns: residuals, α, the load's values (`spread` lays them on the rows), bounds on its steps."""
    rows, planes, values = len(samples), samples.x.shape[1], spread.shape[1]
    steps = _differences(samples) @ spread if smoothing_w else sparse.csr_matrix((0, values))
    jumps = steps.shape[0]
    size = rows + planes + values + jumps
    equalities = sparse.hstack([sparse.eye(rows), -samples.x, spread, sparse.csr_matrix((rows, jumps))])
    before = sparse.csr_matrix((jumps, rows + planes))
    at_least_zero = sparse.vstack(
        [
            sparse.eye(planes + values, size, rows),
            *(sparse.hstack([before, sign * steps, sparse.eye(jumps)]) for sign in (1, -1)),
        ]
    )
    quadratic = sparse.diags(2.0 * (np.arange(size) < rows))
    linear = KILO * smoothing_w * (np.arange(size) >= size - jumps)
    return _solve(quadratic, linear, equalities, KILO * samples.p_net, at_least_zero) / KILO**2


def general_b(samples, smoothing_w):
    return _general_load(samples, sparse.eye(len(samples), format="csr"), smoothing_w)


def _blocks(samples, rows):
    labels, place = [], 0
    for first in samples.first:
        place = 0 if first else place + 1
        labels.append((labels[-1] if labels else -1) + (place % rows == 0))
    return np.array(labels)


def general_c(samples, rows):
    labels = _blocks(samples, rows)
    return _general_load(
        samples, sparse.csr_matrix((np.ones(labels.size), (np.arange(labels.size), labels))), 0
    )


def objective_a(samples, alpha):
    return np.abs(_differences(samples) @ (samples.p_net + samples.x @ alpha)).sum()


def objective_b(samples, found, smoothing_w):
    assert found.load.min() >= 0
    residual = samples.p_net + samples.x @ found.alpha - found.load
    return residual @ residual + smoothing_w * np.abs(_differences(samples) @ found.load).sum()


def objective_c(samples, found, rows):
    assert not np.diff(found.load)[np.diff(_blocks(samples, rows)) == 0].any()
    return objective_b(samples, found, 0)
