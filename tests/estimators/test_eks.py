import numpy as np
import pytest
from scipy.linalg import solve_toeplitz, toeplitz

import pnjax
from pnjax.model.autoregression import levinson
from pnjax.receiver.bounds.linearised import smoother_mse
from tests import plain
from tests.plain import FLICKER, counts, draw, mean_and_error, observed, paper_link, rms

ORDERS = (0, 1, 2, 6, 10)
LINEARISED = {
    (5, 10): (2.990, 1.146, 1.123, 1.049, 1.024),
    (20, 10): (4.301, 1.112, 1.116, 1.069, 1.040),
    (20, 20): (1.537, 1.058, 1.059, 1.032, 1.015),
}


def textbook(order, angles, weights):
    """The filtered and the Rauch-Tung-Striebel smoothed phase, for direct measurements of it."""
    acf, size = FLICKER.acf(order + 1), order + 1
    step, noise, covariance = np.eye(size, k=-1), np.zeros((size, size)), np.zeros((size, size))
    step[0, :2], covariance[0, 0] = 1, 1e4
    if order:
        step[1] = [0, *solve_toeplitz(acf[:-1], acf[1:])]
        covariance[1:, 1:] = toeplitz(acf[:-1])
    noise[min(order, 1), min(order, 1)] = acf[0] - step[min(order, 1), 1:] @ acf[1:]
    state, history = np.eye(size)[0] * angles[0], []
    for angle, weight in zip(angles, weights, strict=True):
        gain = covariance[:, 0] * weight / (1 + weight * covariance[0, 0])
        state, covariance = state + gain * (angle - state[0]), covariance - np.outer(gain, covariance[0])
        predicted = step @ covariance @ step.T + noise
        history.append((state, np.linalg.solve(predicted, step @ covariance).T))
        state, covariance = step @ state, predicted
    smoothed = [history[-1][0]]
    for state, gain in history[-2::-1]:
        smoothed.append(state + gain @ (smoothed[-1] - step @ state))
    return np.array([state[0] for state, _ in history]), np.array(smoothed)[::-1, 0]


@pytest.mark.parametrize(("order", "smooth"), [(0, True), (1, True), (6, True), (32, True), (2, False)])
def test_it_matches_the_textbook_smoother(order, smooth, float64):
    rng, weights = np.random.default_rng(order), 80.0 * (np.arange(101) % 4 == 0)
    # Angles this small keep the measurement linear to 1e-6 of them.
    angles = 1e-3 * rng.normal(size=101)
    fit = pnjax.estimate(pnjax.EKS(order, smooth), FLICKER, np.exp(1j * angles), 1.0 * (weights > 0), 2 / 80)
    assert np.asarray(fit.phase) == pytest.approx(textbook(order, angles, weights)[smooth], abs=1e-8)


@pytest.mark.parametrize(("spacing", "snr_db"), LINEARISED)
def test_the_linearised_mse_has_the_reference_values(spacing, snr_db):
    weights = 2 * pnjax.uniform_pilots(101, spacing) * 10 ** (snr_db / 10)
    errors = [smoother_mse(FLICKER, pnjax.AR(*levinson(FLICKER.acf(p + 1))), weights).sum() for p in ORDERS]
    ratios = np.array(errors) / plain.bound(FLICKER, weights).sum()
    assert ratios == pytest.approx(LINEARISED[spacing, snr_db], abs=1e-3)


@pytest.mark.parametrize("order", [0, 1, 6])
def test_the_real_smoother_has_the_linearised_mse(order):
    link = paper_link()
    errors = counts(link, pnjax.EKS(order), 20, 8192, rounds=1).squared_error
    ratio, error = mean_and_error(errors / plain.bound(FLICKER, 200 * link.pilot_mask).sum())
    assert ratio == pytest.approx(LINEARISED[20, 20][ORDERS.index(order)], abs=4 * error)


@pytest.mark.parametrize("spacing", [1, 20])
def test_it_agrees_with_map_on_an_ar_oscillator(spacing):
    oscillator = pnjax.AR([0.7, 0.2], 2e-4)
    blocks = draw(paper_link(oscillator, spacing=spacing), 35.0, 64)
    smoothed, peak = (pnjax.estimate(e, oscillator, *observed(blocks)) for e in (pnjax.EKS(2), pnjax.MAP()))
    assert rms(smoothed.phase - peak.phase) < 0.02 * rms(peak.phase - blocks.phase)


def test_a_given_model_replaces_levinsons():
    blocks, model = draw(paper_link(), 16.0, 64), pnjax.AR([0.7, 0.2], 2e-4)
    assumed = pnjax.estimate(pnjax.EKS(model=model), FLICKER, *observed(blocks))
    assert rms(assumed.phase - pnjax.estimate(pnjax.EKS(2), model, *observed(blocks)).phase) < 1e-5
    assert rms(assumed.phase - pnjax.estimate(pnjax.EKS(2), FLICKER, *observed(blocks)).phase) > 1e-4
