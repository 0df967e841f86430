import numpy as np
import pytest

import pnjax
from pnjax.receiver.bounds.api import LONGEST_EXACT
from tests import plain
from tests.plain import FLICKER

MEAN_BOUNDS = {
    1: (1.8937e-2, 3.6355e-3, 7.3911e-4, 1.5381e-4),
    5: (6.0860e-2, 1.0795e-2, 2.1472e-3, 4.9047e-4),
    20: (1.6047e-1, 2.6459e-2, 6.1455e-3, 3.0727e-3),
}


@pytest.mark.parametrize("spacing", MEAN_BOUNDS)
def test_the_bound_has_the_reference_values(spacing):
    pilots = pnjax.uniform_pilots(101, spacing) * np.exp(0.25j * np.pi)
    bounds = pnjax.bcrb(FLICKER, pilots, 10.0 ** -np.arange(4)[:, None])
    assert np.asarray(bounds.mean(axis=1)) == pytest.approx(MEAN_BOUNDS[spacing], rel=1e-4)


@pytest.mark.parametrize("oscillator", [FLICKER, pnjax.Wiener(0.1), pnjax.PowerLaw(k0=1e-7, k2=1e-11)])
def test_the_soft_input_bound_is_the_inverse_of_the_information(oscillator):
    rng = np.random.default_rng(0)
    soft = rng.normal(size=(4, 101)) * (rng.random((4, 101)) < 0.3)
    variance = rng.uniform(0.01, 1, soft.shape)
    expected = [plain.bound(oscillator, weights) for weights in 2 * soft**2 / variance]
    assert np.asarray(pnjax.bcrb(oscillator, soft, variance)) == pytest.approx(np.array(expected), rel=1e-3)


def test_a_still_oscillator_gives_the_bound_of_a_constant_phase():
    bounds = pnjax.bcrb(pnjax.Wiener(1e-12), np.ones((4, 101)), np.ones((4, 101)))
    assert np.asarray(bounds) == pytest.approx(1 / 202, rel=1e-4)


@pytest.mark.parametrize("oscillator", [FLICKER, pnjax.Wiener(), pnjax.PowerLaw(k0=1e-3, k3=1e-7)])
def test_the_long_block_approximation_is_within_its_stated_error(oscillator):
    pilots = 1.0 * pnjax.uniform_pilots(LONGEST_EXACT + 13, 20)
    bounds = np.asarray(pnjax.bcrb(oscillator, pilots, 0.025))
    assert bounds == pytest.approx(plain.bound(oscillator, 80 * pilots), rel=0.03)
