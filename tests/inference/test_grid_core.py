"""The grid's recursions against a sum over every path, and the mixture's density against quadrature."""

import itertools

import jax.numpy as jnp
import numpy as np
import pytest

from pnjax.inference.mixture import Beliefs, log_density
from pnjax.inference.phase_grid import backward, best_path, forward

SIZE, LENGTH = 5, 4
PATHS = np.array(list(itertools.product(range(SIZE), repeat=LENGTH)))
SCORES = 2 * np.random.default_rng(0).standard_normal((LENGTH, SIZE, 3))
PATH_SCORES = SCORES[np.arange(LENGTH), PATHS].sum(axis=1)


@pytest.mark.parametrize("xp", [np, jnp])
def test_forward_and_backward_sum_over_every_path(xp):
    transition = np.random.default_rng(1).dirichlet(np.ones(SIZE), SIZE).T
    weights = np.exp(PATH_SCORES) * transition[PATHS[:, 1:], PATHS[:, :-1]].prod(axis=1)[:, None] / SIZE
    filtered = forward(transition, xp.exp, (xp.asarray(SCORES),), xp.ones((SIZE, 3)))
    means = backward(transition, filtered, lambda posterior: np.arange(SIZE) @ posterior / posterior.sum(0))
    np.testing.assert_allclose(filtered.log_evidence, np.log(weights.sum(axis=0)), atol=1e-4)
    np.testing.assert_allclose(means, PATHS.T @ weights / weights.sum(axis=0), atol=1e-4)


def test_the_best_path_is_the_best_of_all():
    penalties = np.array([3.0, 0.4, 0.0, 1.0, 2.0])
    totals = PATH_SCORES - penalties[(np.diff(PATHS) + 2) % SIZE].sum(axis=1)[:, None]
    np.testing.assert_array_equal(best_path(penalties, SCORES) % SIZE, PATHS[totals.argmax(axis=0)].T)


def test_the_density_integrates_over_the_phase_and_the_points():
    points, shares = np.array([1, 1j, -0.5]), np.array([0.5, 0.2, 0.3])
    samples, pilots = np.array([0.9 + 0.3j, -0.2j, 1j]), np.array([0, 0, 1j])
    variance, angles = np.array([0.05, np.inf, 0.4]), np.linspace(0, 2 * np.pi, 400, endpoint=False)
    belief = np.exp(np.cos(angles) / variance[:, None])
    sent = np.where(pilots[:, None] != 0, pilots[:, None], points)[..., None] * np.exp(1j * angles)
    given_phase = shares @ np.exp(-(np.abs(samples[:, None, None] - sent) ** 2) / 0.2) / (0.2 * np.pi)
    expected = np.log(np.average(given_phase, axis=1, weights=belief))
    found = log_density(points, Beliefs(samples, pilots, variance), 0.2, shares)
    np.testing.assert_allclose(found, expected, atol=1e-3)
