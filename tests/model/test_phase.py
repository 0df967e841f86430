"""The covariance of the drawn phase, for oscillators whose tones no circulant holds."""

import numpy as np
import pytest

import pnjax
from pnjax.model.phase import phase_walk
from pnjax.model.toeplitz import difference_variances
from tests.oscillators import random_oscillator

LENGTH = 1501
TONE = pnjax.Tabulated(1e-3 * np.cos(0.2345 * np.arange(LENGTH)) + 1e-8 * (np.arange(LENGTH) == 0))


def assert_covariance(oscillator):
    walk = phase_walk(oscillator, LENGTH)
    paths = np.asarray(walk.walk(np.eye(walk.num_normals), LENGTH))
    wanted, tolerance = difference_variances(oscillator.acf(LENGTH - 1)), 1e-3 if walk.surplus else 0.021
    for first in (0, 700):
        variances = np.sum((paths[first + 1 :] - paths[first]) ** 2, axis=1)
        assert variances == pytest.approx(wanted[: len(variances)], rel=tolerance)


def test_a_pure_tone_is_drawn_exactly(float64):
    assert_covariance(TONE)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 5, 9, 10, 12])
def test_synthesisers_with_spurs_are_drawn_exactly(seed, float64):
    assert_covariance(random_oscillator(seed, 0.3 / 64))
