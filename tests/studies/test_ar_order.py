import dataclasses

import numpy as np
import pytest
from scipy.linalg import toeplitz

import pnjax
from pnjax.model.toeplitz import variogram
from pnjax.receiver.bounds.kriging import pilot_bound, pilot_mse
from pnjax.studies.ar_order.study import study_ar_order

LINK = pnjax.Link(pnjax.Flicker(1e-3, 1e-6), pnjax.qam(16), pnjax.uniform_pilots(101, spacing=20))


def dense_mse(true, assumed, mask, noise_variance):
    """The linearised smoother, from its K by K precision matrix."""
    length = len(mask)
    differences, sums = np.diff(np.eye(length), axis=0), np.tri(length, length - 1, -1)
    measured = np.diag(2 * mask / noise_variance)
    prior = differences.T @ np.linalg.solve(toeplitz(assumed.acf(length - 1)), differences)
    gain = np.linalg.solve(prior + measured, measured)
    missed = (gain - np.eye(length)) @ sums
    return np.diag(missed @ toeplitz(true.acf(length - 1)) @ missed.T + gain @ gain.T * noise_variance / 2)


def losses(study, method):
    return {row.order: row.loss for row in study.rows if row.method == method}


@pytest.fixture(scope="module")
def study():
    return study_ar_order(LINK, 10.0, orders=[0, 1, 10], blocks=0)


@pytest.mark.parametrize("seed", range(10))
def test_kriging_equals_the_dense_smoother(seed):
    rng = np.random.default_rng(seed)
    length, noise_variance = rng.integers(3, 40), 10 ** rng.uniform(-3, 0)
    positions = np.sort(rng.choice(length, rng.integers(1, length + 1), replace=False))
    mask = np.isin(np.arange(length), positions)
    true = pnjax.PowerLaw(*10 ** rng.uniform(-7, -4, 3))
    assumed = pnjax.AR([rng.uniform(-0.9, 0.9)], 10 ** rng.uniform(-5, -2))
    right, wrong = (variogram(model.acf(length - 1)) for model in (true, assumed))
    mse = pilot_mse(right, wrong, positions, noise_variance / 2)
    bound = pilot_bound(right, positions, noise_variance / 2)
    np.testing.assert_allclose(mse, dense_mse(true, assumed, mask, noise_variance), rtol=1e-7)
    np.testing.assert_allclose(bound, dense_mse(true, true, mask, noise_variance), rtol=1e-7)


def test_levinson_rows_match_reference_values(study):
    assert losses(study, "levinson") == pytest.approx({0: 3.301, 1: 0.112, 10: 0.040}, abs=6e-4)
    assert study.rows[0].bcrb == pytest.approx(2.6459e-2, rel=1e-4)


def test_trained_ar1_is_within_two_percent_of_the_bound(study):
    mse = dense_mse(LINK.oscillator, study.models[1], LINK.pilot_mask, 0.1).mean()
    assert losses(study, "trained")[1] == pytest.approx(mse / 2.6459e-2 - 1, abs=1e-4)
    assert mse < 1.02 * 2.6459e-2


def test_training_beats_levinson_and_gains_with_order(study):
    trained, levinson = losses(study, "trained"), losses(study, "levinson")
    assert all(trained[order] < levinson[order] for order in trained)
    assert trained[0] > trained[1] > trained[10] > 0


@pytest.mark.parametrize(
    ("max_loss", "trained", "levinson", "chosen"),
    [(0.02, 1, None, 1), (0.2, 0, 1, 0), (1e-6, None, None, 10)],
)
def test_names_the_smallest_order_within_the_loss(study, max_loss, trained, levinson, chosen):
    study = dataclasses.replace(study, max_loss=max_loss)
    assert (study.trained_order, study.levinson_order) == (trained, levinson)
    assert study.model is study.models[chosen]


def test_a_trained_high_order_holds_in_a_float32_smoother(study):
    """At a high SNR the smoother is linear, so its error is that of the dense one."""
    rng, noise_variance, count = np.random.default_rng(0), 1e-3, 500
    steps = rng.multivariate_normal(np.zeros(100), toeplitz(LINK.oscillator.acf(100)), count)
    phase = np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0)))
    received = np.exp(1j * phase) + np.sqrt(noise_variance / 2) * rng.normal(size=(count, 101, 2)) @ [1, 1j]
    smoother, known = pnjax.EKS(model=study.models[10]), np.ones(101, np.complex64)
    fit = pnjax.estimate(smoother, LINK.oscillator, received.astype(np.complex64), known, noise_variance)
    errors = np.mean(np.angle(np.exp(1j * (np.asarray(fit.phase) - phase))) ** 2, axis=1)
    expected = dense_mse(LINK.oscillator, study.models[10], np.ones(101), noise_variance).mean()
    assert abs(errors.mean() - expected) < 4 * errors.std() / np.sqrt(count) < 0.1 * expected


def test_training_finds_an_oscillator_that_is_ar():
    truth = pnjax.AR([0.8], 2e-4)
    found = study_ar_order(dataclasses.replace(LINK, oscillator=truth), 10.0, orders=[1, 10], blocks=0).model
    np.testing.assert_allclose([*found.coefficients, found.variance], [0.8, 2e-4], rtol=0.01)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"link": "flicker"}, "needs a pnjax.Link"),
        ({"link": dataclasses.replace(LINK, pilot_mask=np.zeros(101))}, "needs pilots"),
        ({"link": dataclasses.replace(LINK, pilot_mask=np.ones(5000))}, "block length"),
        ({"snr_db": np.nan}, "SNR"),
        ({"orders": []}, "no order"),
        ({"orders": [65]}, "AR order"),
        ({"orders": [1.5]}, "AR order"),
        ({"max_loss": 0}, "largest loss"),
        ({"blocks": -1}, "number of blocks"),
    ],
)
def test_bad_input_is_refused(change, cause):
    with pytest.raises(pnjax.InputError, match=cause):
        study_ar_order(**{"link": LINK, "snr_db": 10.0} | change)
