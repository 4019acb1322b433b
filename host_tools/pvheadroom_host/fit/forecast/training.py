"""Levenberg-Marquardt on the core's network."""

from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from pvheadroom.models.buffers import Floats
from pvheadroom.models.forecast import HIDDEN, INPUTS, WEIGHTS, network
from pvheadroom_host.progress import progress

_STARTS = 3
_MOST_STEPS = 60
_PATIENCE = 10
_KINK = 0.002  # of the scale; the absolute error is rounded off within it
_DECAY = 0.05
_MOST_DAMPING = 1e9


class Examples(NamedTuple):
    """The network's inputs, and the change of power that followed as a share of the scale."""

    inputs: Floats
    change: Floats


def _loss(weights: Floats, examples: Examples) -> float:
    return float(np.hypot(examples.change - network(weights, examples.inputs), _KINK).sum())


def _first_weights(random: np.random.Generator, inputs: Floats) -> Floats:
    """Units that bend somewhere among the examples, and no output yet: this is persistence."""
    slopes = random.normal(size=(HIDDEN, INPUTS)) / (np.sqrt(INPUTS) * np.maximum(inputs.std(axis=0), 0.3))
    biases = -np.sum(slopes * inputs[random.integers(len(inputs), size=HIDDEN)], axis=1)
    return np.append(np.column_stack([slopes, biases, np.zeros(HIDDEN)]), 0.0)


def _descend(weights: Floats, training: Examples, validation: Examples) -> tuple[float, Floats]:
    """The least validation loss on the way down, with its weights."""

    def objective(candidate: Floats) -> float:
        return _loss(candidate, training) + _DECAY / 2 * float(candidate @ candidate)

    jacobian = np.empty((len(training.change), WEIGHTS))
    best, best_step = (_loss(weights, validation), weights), 0
    damping, now = 100.0, objective(weights)
    for step in range(_MOST_STEPS):
        residual = training.change - network(weights, training.inputs, jacobian)
        # Reweighting turns the squares of Levenberg-Marquardt into the absolute error that is scored.
        root = np.hypot(residual, _KINK) ** -0.5
        jacobian *= root[:, None]
        curvature, descent = jacobian.T @ jacobian, jacobian.T @ (root * residual) - _DECAY * weights
        while True:
            tried = weights + np.linalg.solve(curvature + (damping + _DECAY) * np.eye(WEIGHTS), descent)
            if (then := objective(tried)) < now:
                break
            if (damping := damping * 4) > _MOST_DAMPING:
                return best
        weights, now, damping = tried, then, damping / 3
        if (loss := _loss(weights, validation)) < best[0]:
            best, best_step = (loss, weights), step
        elif step - best_step >= _PATIENCE:
            break
    return best


def train(training: Examples, validation: Examples) -> Floats:
    """The weights, from a few seeded starts, that do best on the validation examples."""
    random = np.random.default_rng(0)
    starts = progress(range(_STARTS), label="training the forecast", unit="start")
    with threadpool_limits(1):  # on such small matrices, BLAS threads only wait for each other
        results = [_descend(_first_weights(random, training.inputs), training, validation) for _ in starts]
    return min(results, key=lambda result: result[0])[1]
