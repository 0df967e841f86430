from types import NoneType

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import softmax

import pnjax
from pnjax.inference.mixture import phase_moments, prior_symbols
from pnjax.inference.near import Samples
from pnjax.inference.symbol_priors import BitPriors, Narrowed, shaping_prior
from pnjax.model.searchable import searchable
from pnjax.receiver.detection import decide, soft_symbols
from tests import plain
from tests.plain import FLICKER, draw, observed, paper_link

ODD = pnjax.Constellation([1, 1j, -1.5, -1j, 0.2 + 0.3j])
COUNT = 40


def random_samples(constellation, noise_variance, concentration, prior):
    rng = np.random.default_rng(0)
    noise = 1.5 * np.sqrt(noise_variance / 2) * (rng.normal(size=(COUNT, 2)) @ [1, 1j])
    received = (rng.choice(constellation.points, COUNT) + noise) * np.exp(0.7j)
    scores = [
        plain.log_posteriors(constellation.points, y, noise_variance, 0.7, concentration, prior)
        for y in received
    ]

    def column(values):
        return (np.zeros(COUNT) + values).astype(np.float32)[:, None]

    samples = Samples.of(
        (column(received.real), column(received.imag)),
        column(0.7),
        np.float32(noise_variance).reshape(1, 1),
        None if concentration is None else column(concentration),
        shaping_prior(constellation, prior, np.float32),
    )
    return samples, np.array(scores)


@pytest.mark.parametrize(
    ("constellation", "noise_variance", "concentration", "shaped"),
    [
        (pnjax.qam(4), 0.5, None, False),
        (pnjax.qam(16), 0.03, None, False),
        (pnjax.qam(4096), 1e-4, None, False),
        (pnjax.qam(16), 0.05, None, True),
        (pnjax.Constellation(pnjax.qam(64).points), 0.01, 300.0, False),
        (pnjax.psk(8), 0.1, 2.0, False),
        (ODD, 0.3, 30.0, True),
    ],
    ids=["qpsk", "16", "4096", "shaped", "belief", "8psk", "five points"],
)
def test_the_detector_matches_the_sum_over_all_points(constellation, noise_variance, concentration, shaped):
    points = constellation.points
    prior = np.random.default_rng(1).dirichlet(np.ones(len(points))) if shaped else None
    samples, scores = random_samples(constellation, noise_variance, concentration, prior)
    decisions, soft = jax.jit(lambda s: (decide(constellation, s), soft_symbols(constellation, s)))(samples)
    # Under a belief, log I₀ is a fit that is good to 0.003.
    tolerance = 1e-3 if concentration is None else 6e-3
    expected = np.array([plain.llrs(constellation.bits, row) for row in scores])
    assert np.hstack(decisions.llrs) == pytest.approx(expected, abs=tolerance, rel=1e-3)
    assert np.array_equal(decisions.labels[:, 0], scores.argmax(axis=1))
    mean = np.exp(scores) @ points
    assert np.abs(soft.mean[0][:, 0] + 1j * soft.mean[1][:, 0] - mean).max() < tolerance
    variance = np.exp(scores) @ np.abs(points) ** 2 - np.abs(mean) ** 2
    assert np.asarray(soft.variance[:, 0]) == pytest.approx(variance, abs=10 * tolerance * noise_variance)


@jax.jit
def decided(constellation, samples):
    return decide(constellation, samples), soft_symbols(constellation, samples)


@pytest.mark.parametrize(
    ("name", "entropy", "noise_variance", "concentration", "share"),
    [
        ("64qam", None, 0.01, 300.0, 0),
        ("64qam", None, 0.3, 5.0, 0),
        ("256qam", None, 1e-4, 1000.0, 0),
        ("4096qam", None, 1e-4, 1e5, 0),
        ("nr-16qam", 3.5, 0.1, None, 0),
        # Here a bit's nearest rival is not always its likeliest, which moves a large LLR by this share.
        ("nr-256qam", None, 2e-3, 3000.0, 0.2),
        ("nr-256qam", 6, 0.02, 300.0, 0.2),
        ("128qam", None, 5e-3, 3000.0, 0.2),
        ("128qam", 6, 0.5, 10.0, 0.2),
        ("dvbs2-32apsk-3/4", None, 0.02, None, 0.2),
    ],
)
def test_the_near_points_give_the_decisions_and_small_llrs_of_all_points(
    name, entropy, noise_variance, concentration, share
):
    constellation = pnjax.shaped(name, entropy) if entropy else pnjax.parse_modulation(name)
    samples, scores = random_samples(
        constellation, noise_variance, concentration, constellation.probabilities
    )
    decisions, soft = decided(searchable(constellation), samples)
    assert np.ravel(soft.mean[0] + 1j * soft.mean[1]) == pytest.approx(
        np.exp(scores) @ constellation.points, abs=5e-3
    )
    found, exact = (
        np.hstack(decisions.llrs),
        np.array([plain.llrs(constellation.bits, row) for row in scores]),
    )
    assert np.array_equal(decisions.labels[:, 0], scores.argmax(axis=1))
    is_small, is_huge = np.abs(exact) < 6, np.abs(exact) > 30
    assert is_small.any() and found[is_small] == pytest.approx(exact[is_small], abs=0.02)
    assert found[~is_huge] == pytest.approx(exact[~is_huge], abs=1, rel=share)
    assert (found[is_huge] / exact[is_huge] > 0.9).all()


def with_bit_priors(qam, noise_variance, concentration, strength, lying):
    """A decoder's LLRs of this mean size, of which the share `lying` are at the limit and wrong."""
    rng, points = np.random.default_rng(2), qam.points
    sent = rng.integers(len(points), size=COUNT)
    noise = np.sqrt(noise_variance / 2) * (rng.normal(size=(COUNT, 2)) @ [1, 1j])
    received, signs = points[sent] + noise, 1 - 2 * qam.bits[sent]
    llrs = np.clip(signs * rng.normal(strength, (2 * strength) ** 0.5, signs.shape), -15, 15)
    llrs = np.where(rng.random(signs.shape) < lying, -15 * signs, llrs)
    priors = softmax(-llrs @ qam.bits.T, axis=1)
    scores = [
        plain.log_posteriors(points, y, noise_variance, 0, concentration, prior)
        for y, prior in zip(received, priors, strict=True)
    ]
    real, imag, *columns = np.float32([received.real, received.imag, *llrs.T])[..., None]
    return (
        Samples.of(
            (real, imag), 0 * real, np.float32(noise_variance), 0 * real + concentration, BitPriors(columns)
        ),
        np.array(scores),
        llrs,
    )


@pytest.mark.parametrize(("strength", "lying"), [(0.5, 0), (10, 0), (4, 0.1)])
@pytest.mark.parametrize(("order", "noise_variance"), [(64, 0.04), (1024, 2.4e-3)])
def test_a_decoders_prior_gives_the_extrinsic_llrs_of_all_points(order, noise_variance, strength, lying):
    qam = pnjax.qam(order)
    samples, scores, priors = with_bit_priors(qam, noise_variance, 10 / noise_variance, strength, lying)
    decisions, soft = decided(qam, samples)
    found, exact = np.hstack(decisions.llrs) - priors, [plain.llrs(qam.bits, row) for row in scores] - priors
    is_small = np.abs(exact) < 4
    assert np.mean(decisions.labels[:, 0] == scores.argmax(axis=1)) >= 1 - lying / 2
    assert np.mean(np.abs(found - exact)[is_small] < 0.1) >= 0.98 - lying
    assert np.mean((found / exact)[~is_small] > 0.8) >= 0.98 - lying
    misses = np.abs(soft.mean[0][:, 0] + 1j * soft.mean[1][:, 0] - np.exp(scores) @ qam.points)
    assert np.quantile(misses, 1 - lying) < 0.05 * qam.spacing


def test_a_point_that_the_prior_favours_is_found_far_from_its_sample():
    qam, zeros = pnjax.qam(256), np.zeros((1, 1), np.float32)
    far, near = qam.points[3], qam.points[3] + 3.2 * qam.spacing
    prior = BitPriors([zeros + 15 - 30 * np.float32(bit) for bit in qam.bits[3]])
    samples = Samples.of(
        (zeros + np.float32(near.real), zeros + np.float32(near.imag)),
        zeros,
        zeros + 0.018,
        zeros + 1e4,
        prior,
    )
    exact = plain.log_posteriors(qam.points, near, 0.018, 0, 1e4, softmax(-np.ravel(prior.llrs) @ qam.bits.T))
    assert (
        abs(far - near) > 4.5 * 0.009**0.5 and decided(qam, samples)[0].labels.item() == exact.argmax() == 3
    )


def test_a_decoders_prior_has_the_moments_of_its_points():
    qam, llrs = pnjax.qam(256), np.random.default_rng(0).normal(0, 3, (8, 5, 1))
    (real, imag), variance = prior_symbols(qam, BitPriors(list(jnp.asarray(llrs))))
    shares = softmax(-llrs[..., 0].T @ qam.bits.T, axis=1)
    assert np.ravel(real + 1j * imag) == pytest.approx(mean := shares @ qam.points, abs=1e-5)
    assert np.ravel(variance) == pytest.approx(shares @ np.abs(qam.points) ** 2 - np.abs(mean) ** 2, abs=1e-5)


@pytest.mark.parametrize(
    ("points", "form"),
    [
        (pnjax.shaped("256qam", 6), Narrowed),
        (pnjax.shaped("16qam", np.arange(16)), jax.Array),
        (pnjax.qam(16), NoneType),
    ],
)
def test_only_maxwell_boltzmann_shaping_is_taken_into_the_samples(points, form):
    assert isinstance(shaping_prior(points, points.probabilities, np.float32), form)


def test_the_phases_moments_match_quadrature():
    constellation, grid = pnjax.qam(16), np.linspace(-1, 1, 2001)
    samples, _ = random_samples(constellation, 0.02, 50.0, None)
    mean, variance = jax.jit(lambda s: phase_moments(constellation, s, True))(samples)
    rotated = np.asarray(samples.real + 1j * samples.imag) * np.exp(-1j * grid)
    density = np.exp(-(np.abs(rotated[..., None] - constellation.points) ** 2) / 0.02).sum(axis=-1)
    density *= np.exp(50 * np.cos(grid))
    density /= density.sum(axis=1, keepdims=True)
    assert np.asarray(mean[:, 0]) == pytest.approx(density @ grid, abs=1e-3)
    assert np.asarray(variance[:, 0]) == pytest.approx(density @ grid**2 - (density @ grid) ** 2, rel=0.02)


def test_two_rounds_match_a_plain_loop():
    link, precision = paper_link(), plain.prior_precision(FLICKER, 101)
    blocks, points, mask = draw(link, 16.0, 1), link.constellation.points, link.pilot_mask
    received, variance, phase = blocks.received[0], blocks.noise_variance, blocks.phase[0].astype(float)
    mean, spread = blocks.pilots[0].astype(complex), 1.0 * ~mask
    for _ in range(2):
        phase = plain.newton(precision, 2 * received * mean.conj() / (variance + spread), phase)
        pairs = zip(received, phase, strict=True)
        scores = np.array([plain.log_posteriors(points, y, variance, angle) for y, angle in pairs])
        mean = np.where(mask, mean, np.exp(scores) @ points)
        spread = ~mask * (np.exp(scores) @ np.abs(points) ** 2 - np.abs(mean) ** 2)
    out = jax.tree.map(
        lambda part: np.asarray(part)[0], pnjax.receive(pnjax.MAP(), link, *observed(blocks), 2)
    )
    expected = np.array([plain.llrs(link.constellation.bits, row) for row in scores]) * ~mask[:, None]
    assert plain.rms(out.phase - phase) < 2e-4
    assert out.llrs == pytest.approx(expected, abs=0.05)
    assert out.symbols == pytest.approx(np.where(mask, mean, points[scores.argmax(axis=1)]), abs=1e-6)


@pytest.mark.parametrize("estimator", [pnjax.MAP(), pnjax.EP()], ids=["map", "ep"])
@pytest.mark.slow
def test_a_decoders_certainty_gives_the_data_aided_phase(estimator):
    link = paper_link()
    blocks = draw(link, 8.0, 16)
    out = pnjax.receive(estimator, link, *observed(blocks), rounds=1, prior=np.eye(16)[blocks.labels])
    aided = pnjax.estimate(pnjax.MAP(), FLICKER, blocks.received, blocks.symbols, blocks.noise_variance)
    assert np.allclose(out.symbols, blocks.symbols, atol=1e-6) and np.isfinite(out.llrs).all()
    assert plain.rms(out.phase - aided.phase) < 0.2 * plain.rms(aided.phase - blocks.phase)
