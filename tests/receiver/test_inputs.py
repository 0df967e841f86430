import jax
import numpy as np
import pytest

import pnjax
from pnjax.estimators.references import Genie
from tests.plain import FLICKER, paper_link

LINK, MAP = paper_link(), pnjax.MAP()
ONES = np.ones((2, 101), complex)
PILOTS = ONES * LINK.pilot_mask
HOLED = np.where(np.arange(101) == 7, np.nan, ONES)
BLIND = pnjax.Link(FLICKER, pnjax.qam(16), np.zeros(101, bool))
LONG = np.ones(5000)

REFUSED = {
    "needs pilots": lambda: pnjax.receive(MAP, BLIND, ONES, 0 * ONES, 0.1),
    "all zero": lambda: pnjax.receive(MAP, LINK, ONES, 0 * ONES, 0.1),
    "soft_symbols is all zero": lambda: pnjax.estimate(pnjax.EKS(), FLICKER, ONES, 0 * ONES, 0.1),
    r"NaN.*index \(0, 7\)": lambda: pnjax.receive(MAP, LINK, HOLED, PILOTS, 0.1),
    "soft_symbols holds NaN": lambda: pnjax.bcrb(FLICKER, HOLED, 0.1),
    "positive.*not 0": lambda: pnjax.receive(MAP, LINK, ONES, PILOTS, 0.0),
    "positive.*not -1": lambda: pnjax.estimate(MAP, FLICKER, ONES, PILOTS, -1.0),
    r"shape \(2, 100\)": lambda: pnjax.receive(MAP, LINK, ONES[:, 1:], PILOTS, 0.1),
    r"shape \(3, 101\)": lambda: pnjax.estimate(MAP, FLICKER, ONES, np.ones((3, 101)), 0.1),
    r"noise variance has shape \(2,\)": lambda: pnjax.estimate(MAP, FLICKER, ONES, PILOTS, [0.1, 0.2]),
    "array of numbers": lambda: pnjax.estimate(MAP, FLICKER, "capture.npy", PILOTS, 0.1),
    "semi-definite": lambda: pnjax.estimate(MAP, pnjax.Tabulated([1e-3, 9e-4]), ONES, PILOTS, 0.1),
    "limit is 4096": lambda: pnjax.estimate(pnjax.MAP("cholesky"), FLICKER, LONG, LONG, 0.1),
    "number of rounds": lambda: pnjax.receive(MAP, LINK, ONES, PILOTS, 0.1, rounds=0),
    "such as pnjax.MAP": lambda: pnjax.receive(pnjax.MAP, LINK, ONES, PILOTS, 0.1),
    "only in a sweep": lambda: pnjax.receive(Genie(), LINK, ONES, PILOTS, 0.1),
    "no soft symbols": lambda: pnjax.estimate(pnjax.BPS(), FLICKER, ONES, PILOTS, 0.1),
    "each of the 16 points": lambda: pnjax.receive(MAP, LINK, ONES, PILOTS, 0.1, prior=np.ones(4)),
    "not logarithms": lambda: pnjax.receive(MAP, LINK, ONES, PILOTS, 0.1, prior=-np.ones(16)),
    "random key": lambda: pnjax.transmit(0, LINK, 10.0, 4),
    "SNR must be one number": lambda: pnjax.transmit(jax.random.key(0), LINK, np.nan, 4),
    "number of blocks": lambda: pnjax.transmit(jax.random.key(0), LINK, 10.0, 10**9),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_bad_input_is_refused_with_its_cause(cause):
    with pytest.raises(pnjax.InputError, match=cause):
        REFUSED[cause]()


def test_under_jit_a_bad_noise_variance_flags_its_own_block():
    variance = np.array([[0.1], [-0.1]])
    fit = jax.jit(lambda v: pnjax.estimate(pnjax.EKS(), FLICKER, ONES * 1j, PILOTS, v))(variance)
    assert fit.valid.tolist() == [True, False]
    assert np.asarray(fit.phase) == pytest.approx(np.outer([np.pi / 2, 0], np.ones(101)), abs=1e-4)
    bounds = jax.jit(lambda v: pnjax.bcrb(FLICKER, PILOTS, v))(variance)
    assert np.isfinite(bounds[0]).all() and np.isposinf(bounds[1]).all()


def test_under_jit_an_indefinite_autocorrelation_flags_every_block():
    run = jax.jit(lambda acf: pnjax.estimate(pnjax.MAP("cholesky"), pnjax.Tabulated(acf), ONES, PILOTS, 0.1))
    fit = run(np.array([1e-3, 9e-4]))
    assert not fit.converged.any() and np.isfinite(fit.phase).all()


def test_an_estimators_caveat_is_a_warning():
    class Doubtful(pnjax.Estimator):
        def caveat(self, prepared):
            return "the prior fits loosely"

        def estimate(self, prepared, evidence, previous):
            return pnjax.Fit(0 * evidence.real)

    link = pnjax.Link(pnjax.Wiener(), pnjax.qam(4), [True, False])
    with pytest.warns(pnjax.InputWarning, match="fits loosely"):
        pnjax.receive(Doubtful(), link, np.ones(2), np.ones(2), 0.1, rounds=1)
