"""The search in strides: its model, and the strides that the plan allows."""

import pytest

import pnjax
from pnjax.estimators.contract import Setting
from pnjax.inference.kalman import Modal
from pnjax.inference.prior.fit import TRACKING, fit_prior
from pnjax.inference.prior.realisation import model_acf
from pnjax.inference.search.stride import strided
from pnjax.model.toeplitz import difference_variances
from tests import links, oscillators
from tests.plain import FLICKER, mean_and_error, paper_link


@pytest.mark.parametrize("oscillator", [FLICKER, oscillators.SPUR])
def test_a_strided_model_has_the_same_phase_differences(oscillator):
    def apart(model, lags):
        acf = model.acf(lags) if isinstance(model, Modal) else model_acf(model, lags)
        return difference_variances(acf) - 2 * model.floor

    model = fit_prior(oscillator, 200, TRACKING).model
    assert apart(strided(model, 8), 20) == pytest.approx(apart(model, 160)[7::8], rel=1e-6)


def search_on(link):
    return pnjax.EP().prepare(Setting.of(link, "cpu", uniform_noise=True)).search


def test_a_slow_phase_takes_long_strides_and_one_that_outruns_the_grid_takes_none():
    assert search_on(links.HARD["dvb-s2"][0]).stride == 16
    assert search_on(paper_link(pnjax.Flicker(1e-2), order=4, spacing=50)).stride == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "oscillator", [pnjax.Flicker(1e-2), FLICKER, pnjax.Wiener(1e-4) + pnjax.CarrierOffset(5e-3)]
)
def test_no_frequency_is_lost_between_sparse_pilots(oscillator):
    assert links.errors(paper_link(oscillator, order=4, spacing=50), "ep", 20.0, 2048).sum() == 0


@pytest.mark.slow
@pytest.mark.parametrize("seed", [7, 8])
def test_the_shortcuts_cost_a_random_link_no_errors(seed):
    _, link, snr_db = links.random_link(seed)
    run = snr_db + 4, 3000
    ours, exact = links.errors(link, "ep", *run), links.errors_without_shortcuts(link, *run)
    gap, error = mean_and_error(ours - exact)
    assert search_on(link).stride > 1 and exact.sum() > 100 and gap < 0.02 * exact.mean() + 2 * error


@pytest.mark.slow
def test_no_shortcut_costs_errors_on_a_fast_oscillator():
    link, snr_db = links.FAST_256_QAM
    ours, genie = (links.errors(link, estimator, snr_db, 256).sum() for estimator in ("ep", "genie"))
    assert genie > 700 and ours < 1.085 * genie
