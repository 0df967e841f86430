"""A prior of many tones, in the basis of its modes."""

import jax
import numpy as np
import pytest

import pnjax
from pnjax.inference import kalman
from pnjax.inference.prior.realisation import Realisation, in_pairs, model_acf

LAGS = np.arange(800)
TONES = 1e-4 * (LAGS == 0) + sum(1e-4 * 0.999**LAGS * np.cos(0.37 * n * LAGS) for n in range(1, 7))


def test_it_smooths_as_the_dense_model_does(float64):
    dense = Realisation.of(pnjax.Tabulated(TONES).acf(800), 12).model(12)
    paired, rng = in_pairs(dense), np.random.default_rng(0)
    assert isinstance(paired, kalman.Paired) and model_acf(paired, 50) == pytest.approx(model_acf(dense, 50))

    @jax.jit
    def smoothed(model, weight, pull):
        gains = kalman.filter_gains(model, weight, 1.0)
        return kalman.smooth_linear(model, gains, pull, 0 * pull)[0], kalman.leave_one_out_variance(
            model, gains
        )

    sites = 200 * rng.random((60, 2)), rng.normal(size=(60, 2))
    assert np.array(smoothed(paired, *sites)) == pytest.approx(np.array(smoothed(dense, *sites)), rel=1e-6)
