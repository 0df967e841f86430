"""DCT, the loop, the sum-product receiver and BPS: each against its equations, and fairly tuned."""

import numpy as np
import pytest
from scipy.fft import idct

import pnjax
from tests import plain
from tests.plain import FLICKER, counts, draw, observed, paper_link, rms, wrap

BLIND = pnjax.Link(pnjax.Wiener(1e-4), pnjax.qam(16), np.zeros(101, bool))


def plain_dct(angles, mask, terms):
    basis = idct(np.eye(len(mask))[:terms], norm="ortho").T
    return basis @ np.linalg.lstsq(basis[mask], angles[mask])[0]


def plain_loop(angles, mask, phase_gain, frequency_gain):
    spacing, phase, frequency, seen, track = (len(mask) - 1) / (mask.sum() - 1), 0.0, 0.0, 0, []
    for angle, known in zip(angles, mask, strict=True):
        error = known * (angle - phase)
        phase += max(phase_gain, 1 / (seen + 1)) * error
        frequency += (seen > 0) * frequency_gain * error / spacing
        track.append(phase)
        phase, seen = phase + frequency, seen + known
    return np.array(track)


def plain_messages(phasors, variance):
    """Each position's message from all the others."""

    def one_way(phasors):
        messages = [0j]
        for phasor in phasors[:-1]:
            messages.append((messages[-1] + phasor) / (1 + variance * abs(messages[-1] + phasor)))
        return np.array(messages)

    return one_way(phasors) + one_way(phasors[::-1])[::-1]


def plain_bps(received, points, window, count):
    tests = np.arange(count) * np.pi / 2 / count
    rotated = received[:, None] * np.exp(-1j * tests)
    distances = (np.abs(rotated[..., None] - points) ** 2).min(axis=-1)
    return tests[np.argmin([np.convolve(column, np.ones(window), "same") for column in distances.T], axis=0)]


def test_dct_is_least_squares_on_the_pilot_angles():
    link = paper_link(spacing=5)
    blocks = draw(link, 20.0, 8)
    angles = blocks.phase + np.angle(blocks.received * blocks.pilots.conj() * np.exp(-1j * blocks.phase))
    fit = pnjax.estimate(pnjax.DCT(terms=7), FLICKER, *observed(blocks))
    assert rms(fit.phase - np.array([plain_dct(row, link.pilot_mask, 7) for row in angles])) < 1e-4


def test_the_loop_follows_its_difference_equations():
    angles, mask = 0.01 * np.random.default_rng(0).normal(size=101), pnjax.uniform_pilots(101, 5)
    fit = pnjax.estimate(pnjax.PLL(0.4, 0.1), FLICKER, np.exp(1j * angles), 1.0 * mask, 0.01)
    assert np.asarray(fit.phase) == pytest.approx(plain_loop(angles, mask, 0.4, 0.1), abs=1e-5)


def test_a_stretch_that_a_decoder_has_erased_leaves_the_loop_before_it_as_good():
    blocks, soft = draw(paper_link(), 16.0, 256), np.where(np.arange(101) < 88, 1, 1e-9)

    def error(known):
        fit = pnjax.estimate(pnjax.PLL(), FLICKER, blocks.received, known, blocks.noise_variance)
        return rms(np.angle(np.exp(1j * (fit.phase - blocks.phase)))[:, :88])

    assert error(soft * blocks.symbols) < 1.05 * error(blocks.symbols)


def test_the_sum_product_receiver_follows_its_recursions():
    link = paper_link()
    blocks = draw(link, 16.0, 1)
    received, variance, points = blocks.received[0], blocks.noise_variance, link.constellation.points
    mean, spread = blocks.pilots[0].astype(complex), 1.0 * ~link.pilot_mask
    for _ in range(2):
        others = plain_messages(2 * received * mean.conj() / (variance + spread), 2e-3)
        beliefs = zip(received, np.angle(others), np.abs(others), strict=True)
        scores = np.array([plain.log_posteriors(points, y, variance, *belief) for y, *belief in beliefs])
        mean = np.where(link.pilot_mask, mean, np.exp(scores) @ points)
        spread = ~link.pilot_mask * (np.exp(scores) @ np.abs(points) ** 2 - np.abs(mean) ** 2)
    out = pnjax.receive(pnjax.SPA(2e-3), link, *observed(blocks), rounds=2)
    expected = np.array([plain.llrs(link.constellation.bits, row) for row in scores])
    assert np.asarray(out.llrs)[0, ~link.pilot_mask] == pytest.approx(expected[~link.pilot_mask], abs=0.02)


def blind_search(blocks):
    return np.asarray(pnjax.receive(pnjax.BPS(21, 32), BLIND, *observed(blocks)).phase)


def share_equal(ours, theirs):
    """Up to the ambiguity of a quarter turn. Rounding may break a near tie either way."""
    return np.mean(np.abs(wrap(4 * (ours - theirs))) < 1e-3)


def test_blind_search_matches_a_plain_one_and_is_unwrapped():
    blocks = draw(BLIND, 20.0, 32)
    ours = blind_search(blocks)
    theirs = np.array([plain_bps(row, BLIND.constellation.points, 21, 32) for row in blocks.received])
    assert share_equal(ours, theirs) > 0.999
    assert np.abs(np.diff(ours)).max() < np.pi / 4


def test_blind_search_matches_opticommpy():
    peer = pytest.importorskip("optic.dsp.carrierRecovery", reason="OptiCommPy is in the bench extra")
    blocks = draw(BLIND, 20.0, 32)
    corrections = peer.bps(blocks.received.T.astype(complex), 10, BLIND.constellation.points, 32)
    assert share_equal(blind_search(blocks), -corrections.T) > 0.999


def test_pilots_settle_the_searchs_ambiguity():
    result = counts(paper_link(order=64), pnjax.BPS(), 24, 2048)
    assert result.slips.sum() == 0
    assert result.symbol_errors.mean() / 95 == pytest.approx(4.7e-3, rel=0.15)


@pytest.mark.parametrize(
    ("tuned", "fixed"),
    [
        (pnjax.DCT(), [pnjax.DCT(terms) for terms in (5, 7)]),
        (pnjax.SPA(), [pnjax.SPA(variance) for variance in (3e-3, 1e-2)]),
        (pnjax.PLL(), [pnjax.PLL(*gains) for gains in ((0.4, 0.1), (0.6, 0.2))]),
    ],
    ids=["dct", "spa", "pll"],
)
def test_the_default_tuning_is_as_good_as_the_best_fixed_one(tuned, fixed):
    blocks = draw(paper_link(spacing=5), 15.0, 256)

    def error(estimator):
        return rms(pnjax.estimate(estimator, FLICKER, *observed(blocks)).phase - blocks.phase)

    assert error(tuned) < 1.02 * min(map(error, fixed))
