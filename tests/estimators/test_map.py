import numpy as np
import pytest

import pnjax
from pnjax.model.toeplitz import inverse_filters, toeplitz
from tests import plain
from tests.plain import FLICKER, counts, draw, mean_and_error, observed, paper_link, rms

TRACES = ["rs_fsw_dro_6g8.DAT", "quartz_digitised.csv", "tinysa_1152m_baseline.txt", "typed_asvtx12.json"]
WIENER = pnjax.Wiener(1e-3)


def mse_over_bound(link, snr_db, blocks):
    errors = counts(link, pnjax.MAP(), snr_db, blocks, rounds=1).squared_error
    weights = 2 * link.pilot_mask * 10 ** (snr_db / 10)
    return errors.mean() / plain.bound(link.oscillator, weights).sum()


@pytest.mark.parametrize(("spacing", "lowest_snr"), [(1, 0), (5, 0), (20, 10)])
def test_one_round_reaches_the_bound(spacing, lowest_snr):
    # At spacing 5 and 0 dB the ratio is 1.076 ± 0.008 over this many blocks.
    for snr_db in range(lowest_snr, 31, 10):
        ratio = mse_over_bound(paper_link(spacing=spacing), snr_db, 16_000 if snr_db == 0 else 4096)
        assert ratio == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(("oscillator", "length"), [(WIENER, 101), (FLICKER, 1001), (WIENER, 1001)])
@pytest.mark.slow
def test_the_start_holds_for_wiener_noise_and_long_blocks(oscillator, length):
    ratio = mse_over_bound(paper_link(oscillator, length=length), 10, 256_000 // length)
    assert ratio == pytest.approx(1, abs=0.1)


@pytest.mark.slow
def test_float32_reaches_the_bound_after_thousands_of_radians():
    link = paper_link(pnjax.Flicker(4e-3), length=100_000)
    blocks = draw(link, 16.0, 2, seed=3)
    assert np.abs(blocks.phase).max() > 2000
    fit = pnjax.estimate(pnjax.MAP(), link.oscillator, *observed(blocks))
    bound = pnjax.bcrb(link.oscillator, blocks.pilots[0], blocks.noise_variance).mean()
    assert fit.phase.dtype == np.float32 and fit.converged.all()
    assert rms(fit.phase - blocks.phase) ** 2 / bound == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("order", "snr_db", "rounds", "expected", "its_error"),
    [
        (16, 16, 1, 3.17e-2, 0.006),
        (16, 16, 3, 1.135e-2, 0.006),
        (64, 24, 1, 4.15e-2, 0.013),
        (64, 24, 3, 1.32e-2, 0.013),
        (256, 30, 1, 1.51e-1, 0.007),
        (256, 30, 3, 1.08e-1, 0.007),
    ],
)
def test_ser_has_the_reference_values(order, snr_db, rounds, expected, its_error):
    errors = counts(paper_link(order=order), pnjax.MAP(), snr_db, 16_000, rounds).symbol_errors
    ser, error = mean_and_error(errors / 95)
    assert ser == pytest.approx(expected, abs=3 * np.hypot(error, its_error * expected))


@pytest.mark.parametrize(("solver", "length"), [("cholesky", 101), ("kalman", 101), ("kalman", 600)])
def test_the_answer_is_the_peak_that_plain_newton_finds(solver, length, float64):
    rng = np.random.default_rng(0)
    blocks = draw(paper_link(length=length), 16.0, 4)
    soft = blocks.symbols * (rng.random(blocks.symbols.shape) < 0.4) * 0.9
    variance = blocks.noise_variance * rng.uniform(1, 3, soft.shape)
    fit = pnjax.estimate(pnjax.MAP(solver), FLICKER, blocks.received, soft, variance)
    precision = plain.prior_precision(FLICKER, length)
    phasors = 2 * blocks.received * soft.conj() / variance
    expected = [plain.newton(precision, *block) for block in zip(phasors, blocks.phase, strict=True)]
    assert fit.converged.all() and rms(fit.phase - np.array(expected)) < 1e-6


def assert_float32_agrees(link, snr_db=16.0, rounds=3):
    blocks, single = draw(link, snr_db, 64), np.complex64
    exact = pnjax.MAP(solver="cholesky")
    reference = pnjax.receive(exact, link, *observed(blocks), rounds)
    fast = pnjax.receive(pnjax.MAP(), link, *observed(blocks, single), rounds)
    assert (reference.phase.dtype, fast.phase.dtype) == (np.float64, np.float32)
    assert rms(fast.phase - reference.phase) < 0.02 * rms(reference.phase - blocks.phase)

    reference = pnjax.estimate(exact, link.oscillator, *observed(blocks))
    for estimator in (pnjax.MAP(), exact):
        fast = pnjax.estimate(estimator, link.oscillator, *observed(blocks, single))
        assert rms(fast.phase - reference.phase) < 0.02 * rms(reference.phase - blocks.phase)


@pytest.mark.parametrize("oscillator", [FLICKER, WIENER, pnjax.Flicker(1e-12), pnjax.PowerLaw(1e-9, 1e-13)])
@pytest.mark.slow
def test_float32_agrees_with_float64_cholesky(oscillator, float64):
    assert_float32_agrees(paper_link(oscillator))


@pytest.mark.filterwarnings("ignore::pnjax.InputWarning")
@pytest.mark.parametrize("name", TRACES)
@pytest.mark.slow
def test_float32_agrees_on_real_traces(name, real_files, float64):
    assert_float32_agrees(paper_link(pnjax.load_oscillator(real_files / name, symbol_rate=1e6)))


def test_float32_agrees_when_the_first_symbols_are_unknown(float64):
    blocks = draw(paper_link(), 16.0, 64)
    soft = blocks.symbols * (np.arange(101) % 18 == 5)
    arguments = soft, blocks.noise_variance
    reference = pnjax.estimate(pnjax.MAP("cholesky"), FLICKER, blocks.received, *arguments)
    fast = pnjax.estimate(pnjax.MAP(), FLICKER, blocks.received.astype(np.complex64), *arguments)
    assert rms(fast.phase - reference.phase) < 0.02 * rms(reference.phase - blocks.phase)


def test_the_papers_start_takes_the_reference_number_of_steps(float64):
    for snr_db, expected in ((0.0, 3.5), (30.0, 2.0)):
        blocks = draw(paper_link(), snr_db, 256)
        fit = pnjax.estimate(pnjax.MAP("cholesky", "paper"), FLICKER, *observed(blocks))
        steps, error = mean_and_error(fit.iterations)
        assert steps == pytest.approx(expected, abs=0.05 + 4 * error)


@pytest.mark.slow
def test_the_posterior_never_falls_where_the_hessian_is_indefinite(float64):
    blocks, precision = draw(paper_link(spacing=5), -5.0, 32), plain.prior_precision(FLICKER, 101)
    phasors = 2 * blocks.received * blocks.pilots.conj() / blocks.noise_variance
    heights = []
    for steps in (1, 2, 3):
        fit = pnjax.estimate(pnjax.MAP("cholesky", "paper", steps), FLICKER, *observed(blocks))
        phases = np.asarray(fit.phase)
        heights.append(
            [plain.log_posterior(precision, *block) for block in zip(phasors, phases, strict=True)]
        )
    curvatures = (phasors * np.exp(-1j * phases)).real
    assert min(np.linalg.eigvalsh(precision + np.diag(row))[0] for row in curvatures) < 0
    assert np.diff(heights, axis=0).min() > -1e-7
    assert not fit.converged.all() and fit.iterations.max() == 3


def test_the_exact_prior_takes_an_oscillator_of_many_tones():
    lags, frequencies = np.arange(1100), np.random.default_rng(0).uniform(0, np.pi, 60)
    acf = 1e-4 * np.cos(np.outer(lags, frequencies)).sum(axis=1) + 1e-6 * (lags == 0)
    for count in (250, 1100):
        column = inverse_filters(acf[:count])[0]
        assert toeplitz(acf[:count]) @ column * column[0] == pytest.approx(
            1.0 * (lags[:count] == 0), abs=1e-6
        )
