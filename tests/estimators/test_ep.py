import jax
import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import pnjax
from pnjax.estimators.references import Genie
from tests.plain import FLICKER, counts, draw, mean_and_error, observed, paper_link, wrap

RIVALS = [pnjax.MAP(), pnjax.EKS(6), pnjax.SPA(), pnjax.BPS()]


@pytest.mark.parametrize(
    ("order", "snr_db", "genie_ser", "most"),
    [(16, 16, 9.4e-3, 1.05), (64, 24, 1.9e-3, 1.15), (256, 30, 3.9e-3, 1.35)],
)
@pytest.mark.slow
def test_ep_is_near_the_genie(order, snr_db, genie_ser, most):
    ours, genie = (
        counts(paper_link(order=order), e, snr_db, 8192).symbol_errors for e in (pnjax.EP(), Genie())
    )
    assert genie.mean() / 95 == pytest.approx(genie_ser, rel=0.15)
    assert genie.sum() < ours.sum() <= most * genie.sum()


def assert_no_rival_is_better(oscillator, snrs):
    link = paper_link(oscillator, order=64)
    for snr_db in snrs:
        ours = counts(link, pnjax.EP(), snr_db, 1024).symbol_errors
        for rival in RIVALS:
            excess, error = mean_and_error(ours - counts(link, rival, snr_db, 1024).symbol_errors)
            assert excess <= 3 * error, (snr_db, rival)


@pytest.mark.parametrize("oscillator", [FLICKER, pnjax.Wiener(1e-3), pnjax.PowerLaw(k0=1e-3, k3=1e-6)])
@pytest.mark.slow
def test_ep_is_never_worse(oscillator):
    assert_no_rival_is_better(oscillator, (5, 18, 24, 35))


@pytest.mark.filterwarnings("ignore::pnjax.InputWarning")
@pytest.mark.parametrize("name", ["rs_fsw_dro_6g8.DAT", "quartz_digitised.csv", "tinysa_1152m_baseline.txt"])
@pytest.mark.slow
def test_ep_is_never_worse_on_real_traces(name, real_files):
    assert_no_rival_is_better(pnjax.load_oscillator(real_files / name, symbol_rate=1e6), (14, 22))


@pytest.mark.parametrize(("order", "snr_db"), [(16, 16.0), (256, 30.0)])
@pytest.mark.slow
def test_rescaling_the_llrs_gains_next_to_nothing(order, snr_db):
    link = paper_link(order=order)
    blocks, is_data = draw(link, snr_db, 4096), ~link.pilot_mask
    shares = zip(*(np.split(array, 256) for array in observed(blocks)[:2]), strict=True)
    parts = [pnjax.receive(pnjax.EP(), link, *share, blocks.noise_variance) for share in shares]
    out = jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)
    margins = (np.asarray(out.llrs) * (1 - 2 * link.constellation.bits[blocks.labels]))[:, is_data]

    def loss(scale):
        return np.logaddexp(0, -scale * margins).sum(axis=-1).mean() / np.log(2)

    assert loss(1) - minimize_scalar(loss, bounds=(0.05, 3), options={"xatol": 0.01}).fun < 0.01
    assert out.iterations.min() < out.iterations.max()


def test_without_pilots_it_improves_on_blind_search():
    link = pnjax.Link(pnjax.Flicker(1e-4), pnjax.qam(16), np.zeros(101, bool))
    blocks = draw(link, 18.0, 64)
    search, refined = (
        np.mean(wrap(4 * (pnjax.receive(e, link, *observed(blocks)).phase - blocks.phase)) ** 2)
        for e in (pnjax.BPS(), pnjax.EP())
    )
    assert refined < 0.9 * search
