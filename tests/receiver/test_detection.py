import jax
import numpy as np
import pytest

import pnjax
from pnjax.inference.mixture import phase_moments
from pnjax.inference.near import Samples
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
        None if prior is None else np.log(prior).astype(np.float32)[:, None, None],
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


@pytest.mark.parametrize(
    ("order", "noise_variance", "concentration"),
    [(64, 0.01, 300.0), (64, 0.3, 5.0), (256, 1e-4, 1000.0), (4096, 1e-4, 1e5)],
)
def test_the_near_points_give_the_decisions_and_small_llrs_of_all_points(
    order, noise_variance, concentration
):
    constellation = pnjax.qam(order)
    samples, scores = random_samples(constellation, noise_variance, concentration, None)
    decisions = jax.jit(lambda s: decide(constellation, s))(samples)
    found, exact = (
        np.hstack(decisions.llrs),
        np.array([plain.llrs(constellation.bits, row) for row in scores]),
    )
    assert np.array_equal(decisions.labels[:, 0], scores.argmax(axis=1))
    is_small, is_huge = np.abs(exact) < 6, np.abs(exact) > 30
    assert is_small.any() and found[is_small] == pytest.approx(exact[is_small], abs=0.02)
    assert found[~is_huge] == pytest.approx(exact[~is_huge], abs=1)
    assert (found[is_huge] / exact[is_huge] > 0.9).all()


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
