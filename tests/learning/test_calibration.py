import jax
import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.optimize import minimize

import pnjax
from pnjax.learning.calibration import calibrate

TERMS = {"k0": 2e-4, "k2": 5e-6, "k3": 1e-6}
TRUTH = pnjax.PowerLaw(**TERMS)
QAM = pnjax.qam(16)


def phase_covariance(oscillator, length):
    sums = np.tri(length, length - 1, -1)
    return sums @ toeplitz(oscillator.acf(length - 1)) @ sums.T


def draw(seed, count, length, noise_variance, oscillator=TRUTH, points=(1, 1j, -1, -1j)):
    """The received samples and the symbols, in plain NumPy."""
    rng = np.random.default_rng(seed)
    phase = rng.multivariate_normal(np.zeros(length), phase_covariance(oscillator, length), count)
    symbols = rng.choice(np.asarray(points, complex), (count, length))
    noise = np.sqrt(noise_variance / 2) * rng.normal(size=(count, length, 2)) @ [1, 1j]
    return symbols * np.exp(1j * (phase + rng.uniform(-np.pi, np.pi, (count, 1)))) + noise, symbols


def misses(fit, noise_variance):
    """Of each estimate, in its standard errors."""
    truth = TERMS | {"noise_variance": noise_variance}
    return np.array([(fit.estimates[name] - truth[name]) / fit.standard_errors[name] for name in truth])


def test_equals_the_gaussian_likelihoods_peak_at_high_snr():
    received, symbols = draw(0, 200, 24, 2e-4)
    steps = np.diff(np.unwrap(np.angle(received / symbols)))
    radial, scatter = np.abs(received) - 1, steps.T @ steps

    def cost(logs):
        *terms, noise_variance = np.exp(logs)
        covariance = toeplitz(pnjax.PowerLaw(terms[0] + noise_variance / 2, *terms[1:]).acf(23))
        angular = len(steps) * np.linalg.slogdet(covariance)[1] + np.trace(
            np.linalg.solve(covariance, scatter)
        )
        return (angular + radial.size * np.log(noise_variance) + 2 * np.sum(radial**2) / noise_variance) / 2

    peak = np.exp(minimize(cost, np.log([*TERMS.values(), 2e-4])).x)
    fit = calibrate(received, symbols)
    assert np.all(
        np.abs(peak - list(fit.estimates.values())) < 0.1 * np.array([*fit.standard_errors.values()])
    )
    assert fit.converged
    assert (fit.unresolved, fit.confounded, fit.notes) == ((), (), ())


def test_standard_errors_match_the_scatter_between_fits():
    count = 60
    scores = np.array([misses(calibrate(*draw(seed, 100, 16, 1e-3)), 1e-3) for seed in range(count)])
    assert np.all(np.abs(scores.mean(axis=0)) < 3.5 / np.sqrt(count))
    assert np.all(np.abs(scores.std(axis=0) - 1) < 3.5 / np.sqrt(2 * count))


def test_a_receiver_on_1000_blocks_is_within_three_percent():
    fit = calibrate(*draw(1, 1000, 41, 0.01))
    differences, covariance = np.diff(np.eye(101), axis=0), phase_covariance(TRUTH, 101)

    def mse(oscillator, noise_variance, mask):
        prior = differences.T @ np.linalg.solve(toeplitz(oscillator.acf(100)), differences)
        measured = np.diag(2 * mask / noise_variance)
        gain = np.linalg.solve(prior + measured, measured)
        missed = gain - np.eye(101)
        return np.trace(missed @ covariance @ missed.T + gain @ gain.T * 0.01 / 2)

    for mask in (pnjax.uniform_pilots(101, spacing) for spacing in (1, 20)):
        assert mse(fit.oscillator, fit.noise_variance, mask) < 1.03 * mse(TRUTH, 0.01, mask)
        assert mse(pnjax.Wiener(TRUTH.acf(1)[0]), 0.01, mask) > 1.03 * mse(TRUTH, 0.01, mask)


def test_sparse_pilots_confound_terms_that_the_data_symbols_separate():
    received, symbols = draw(2, 150, 31, 2e-3, points=QAM.points)
    pilots = symbols * pnjax.uniform_pilots(31, spacing=10)
    alone, with_data = calibrate(received, pilots), calibrate(received, pilots, QAM)
    assert ("k0", "k2") in alone.confounded
    assert "cannot tell k0 from k2" in str(alone)
    assert "give the constellation" in str(alone)
    assert with_data.confounded == ()
    assert with_data.standard_errors["k0"] < alone.standard_errors["k0"] / 10
    assert np.abs([misses(alone, 2e-3), misses(with_data, 2e-3)]).max() < 3.5


def test_two_pilots_a_block_give_no_term_a_finite_error():
    received, symbols = draw(3, 300, 21, 1e-3)
    fit = calibrate(received, symbols * pnjax.uniform_pilots(21, spacing=20))
    assert [fit.standard_errors[name] for name in TERMS] == [np.inf] * 3
    assert fit.unresolved == tuple(TERMS)


def test_absent_terms_are_unresolved_and_can_be_left_out():
    blocks = draw(4, 200, 24, 1e-2, pnjax.PowerLaw(k2=2e-5))
    assert calibrate(*blocks).unresolved == ("k0", "k3")
    fit = calibrate(*blocks, terms=["k2"])
    assert (fit.oscillator.k0, fit.oscillator.k3) == (0, 0)
    assert abs(fit.oscillator.k2 - 2e-5) < 3.5 * fit.standard_errors["k2"] < 1e-5


def test_the_symbol_rate_changes_only_the_units():
    blocks = draw(5, 50, 16, 1e-3)
    plain, in_hertz = calibrate(*blocks), calibrate(*blocks, symbol_rate=1e6)
    np.testing.assert_allclose(in_hertz.oscillator.acf(20), plain.oscillator.acf(20), rtol=1e-9)
    assert in_hertz.standard_errors["k3"] == pytest.approx(1e12 * plain.standard_errors["k3"])


def test_a_carrier_offset_is_not_read_as_flicker():
    received, symbols = draw(6, 200, 24, 1e-3)
    rotated = received * np.exp(0.3j * np.arange(24))
    assert np.abs(misses(calibrate(rotated, symbols, frequency_offset=True), 1e-3)).max() < 3.5


def test_a_long_block_is_fitted_in_pieces():
    assert np.abs(misses(calibrate(*draw(7, 2, 600, 1e-3)), 1e-3)).max() < 3.5


def test_a_wrong_gain_is_pointed_out():
    received, symbols = draw(8, 50, 16, 1e-3)
    assert "scale them to a gain of 1" in str(calibrate(1.2 * received, symbols))


def test_no_phase_noise_still_gives_a_usable_oscillator():
    sent = np.ones((10, 16), complex)
    fit = calibrate(sent * np.random.default_rng(9).normal(1, 0.01, sent.shape), sent)
    assert "no phase noise shows" in str(fit)
    assert 0 < fit.oscillator.acf(1)[0] < 1e-4


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"received": np.full((4, 16), np.nan, complex)}, "received"),
        ({"known_symbols": np.ones((4, 15), complex)}, "known_symbols"),
        ({"known_symbols": np.zeros((4, 16), complex)}, "only 0 known symbols"),
        ({"terms": ["k1"]}, "k1"),
        ({"terms": []}, "no term"),
        ({"symbol_rate": -1}, "symbol_rate"),
    ],
)
def test_bad_input_is_refused(change, cause):
    received, symbols = draw(10, 4, 16, 1e-3)
    with pytest.raises(pnjax.InputError, match=cause):
        calibrate(**{"received": received, "known_symbols": symbols} | change)


def test_tracing_is_refused():
    with pytest.raises(pnjax.InputError, match="outside jit"):
        jax.jit(calibrate)(*draw(10, 4, 16, 1e-3))


def test_heavy_tails_at_a_low_snr_are_not_read_as_a_floor():
    assert np.abs(misses(calibrate(*draw(11, 100, 101, 1.0)), 1.0)).max() < 3.5
