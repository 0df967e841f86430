import itertools

import numpy as np
import pytest
from scipy.linalg import toeplitz

import pnjax
from pnjax.studies.pilots.study import evenly_spread, study_pilots

FLICKER = pnjax.Flicker(1e-3, 1e-6)


def dense_bounds(oscillator, masks, snr_db):
    """The diagonal of the inverse information, for each mask."""
    length = masks.shape[-1]
    differences = np.diff(np.eye(length), axis=0)
    prior = differences.T @ np.linalg.solve(toeplitz(oscillator.acf(length - 1)), differences)
    measured = 2 * 10 ** (snr_db / 10) * masks[..., None] * np.eye(length)
    return np.einsum("...ii->...i", np.linalg.inv(prior + measured))


def placed(oscillator, mask, snr_db):
    return study_pilots(pnjax.Link(oscillator, pnjax.qam(16), mask), snr_db, blocks=0)


def test_six_pilots_reach_086_of_the_uniform_bound():
    uniform = pnjax.uniform_pilots(101, spacing=20)
    study = placed(FLICKER, uniform, 30.0)
    reference, optimised = study.rows
    expected = dense_bounds(FLICKER, np.stack([uniform, study.pilot_mask]), 30.0)
    np.testing.assert_allclose(study.bounds, expected, rtol=1e-7)
    assert reference.bcrb == pytest.approx(3.0727e-3, rel=1e-4)
    assert optimised.ratio == pytest.approx(expected[1].mean() / expected[0].mean())
    assert optimised.ratio < 0.86
    assert optimised.positions == tuple(np.flatnonzero(study.pilot_mask)) == (5, 23, 41, 59, 77, 95)


@pytest.mark.parametrize("seed", range(8))
def test_equals_an_exhaustive_search_from_any_layout(seed):
    rng = np.random.default_rng(seed)
    oscillator, snrs_db = pnjax.PowerLaw(*10 ** rng.uniform(-7, -4, 3)), np.sort(rng.uniform(0, 35, 2))
    masks = np.array([np.isin(np.arange(16), chosen) for chosen in itertools.combinations(range(16), 4)])
    start = rng.integers(len(masks))
    means = np.array([dense_bounds(oscillator, masks, snr_db).mean(axis=1) for snr_db in snrs_db])
    least = (means / means[:, start, None]).mean(axis=0).min()
    study = placed(oscillator, masks[start], snrs_db)
    assert study.pilot_mask.sum() == 4
    assert np.mean([row.ratio for row in study.rows if row.layout == "optimised"]) == pytest.approx(least)


def test_a_budget_is_spread_from_end_to_end():
    np.testing.assert_array_equal(evenly_spread(101, 6), pnjax.uniform_pilots(101, spacing=20))
    assert [evenly_spread(30, count).sum() for count in range(2, 30)] == list(range(2, 30))


@pytest.mark.parametrize("mask", [np.arange(20) == 3, np.ones(20), np.arange(600) % 2, np.arange(2000) < 200])
def test_too_few_or_too_many_pilots_are_refused(mask):
    with pytest.raises(pnjax.InputError, match="number of pilots"):
        placed(FLICKER, mask, 30.0)
