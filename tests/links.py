"""Links that are hard on a receiver, seeded random ones, and what is measured on them."""

from contextlib import ExitStack
from unittest import mock

import numpy as np
from scipy.linalg import cholesky, solve_triangular, toeplitz

import pnjax
from pnjax.estimators.registry import parse_estimator
from pnjax.inference import mixture
from pnjax.inference.search import stride
from pnjax.model.standards import standard
from pnjax.receiver import detection
from tests import oscillators
from tests.plain import FLICKER, counts, paper_link


def dvbs2_pilots(length):
    """90 known symbols, then 36 after every 1,440."""
    index = np.arange(length)
    return (index < 90) | ((index - 90) % 1476 >= 1440)


HARD = {
    **{
        name: (paper_link(oscillator, order=256, length=201), 30 if name == "spur" else 31)
        for name, oscillator in oscillators.HARD.items()
    },
    "flicker": (paper_link(FLICKER, order=256), 30),
    "dvb-s2": (pnjax.Link(standard("dvb-s2-critical", 1e6), "8psk", dvbs2_pilots(3042)), 12),
}
FAST_256_QAM = pnjax.Link(standard("3gpp-45ghz", 8e8), "256qam", pnjax.uniform_pilots(3001, 40)), 31
_MODULATIONS = {"qpsk": 7, "8psk": 13, "16qam": 15, "64qam": 21, "256qam": 27, "1024qam": 33}
_GAPS = (10, 20, 50, 150, 500, 1500)


def random_link(seed):
    """A name, a link, and an SNR at which noise alone gives an SER of a few per cent."""
    (modulation, snr_db), gap = list(_MODULATIONS.items())[seed % 6], _GAPS[(seed + seed // 6) % 6]
    constellation = pnjax.parse_modulation(modulation)
    oscillator = oscillators.random_oscillator(seed, min(0.3 / constellation.size, 1e-2))
    link = pnjax.Link(oscillator, constellation, pnjax.uniform_pilots(max(gap + 1, 201), gap))
    return f"oscillator {seed}, {modulation}, pilots {gap} apart", link, snr_db


def errors(link, estimator, snr_db, blocks):
    """The symbol errors of each block."""
    return counts(link, parse_estimator(estimator), snr_db, blocks).symbol_errors


class _WholeEP(pnjax.EP):
    """A subclass takes no windows, and shares no preparation or program with `EP`."""


def errors_without_shortcuts(link, snr_db, blocks, name="symbol_errors"):
    """Those of an EP that takes no stride and no window, and visits every point."""
    with ExitStack() as patches:
        patches.enter_context(mock.patch.object(stride, "_STRIDES", ()))
        for module in (mixture, detection):
            patches.enter_context(mock.patch.object(module, "near_of", lambda *_: None))
        return getattr(counts(link, _WholeEP(), snr_db, blocks), name)


def worst_bound_error(oscillator, length=2061):
    """At any position, with pilots 20 apart at 30 dB, DVB-S2's at 10 dB, and every symbol known at 20 dB."""
    known = np.array([pnjax.uniform_pilots(length, 20), dvbs2_pilots(length), np.ones(length)], float)
    variances, acf = np.array([[1e-3], [0.1], [1e-2]]), oscillator.acf(length - 1)
    # The unknowns are the first phase and the walk's white noise, so that R, often singular, is not inverted.
    walk = np.cumsum(cholesky(toeplitz(acf) + 1e-10 * acf[0] * np.eye(length - 1), lower=True), axis=0)
    basis, prior = np.pad(walk, ((1, 0), (1, 0))), np.diag(1.0 * (np.arange(length) > 0))
    basis[:, 0] = 1
    factors = (cholesky(prior + (basis.T * weights) @ basis, lower=True) for weights in 2 * known / variances)
    exact = np.array([(solve_triangular(factor, basis.T, lower=True) ** 2).sum(axis=0) for factor in factors])
    return np.abs(np.asarray(pnjax.bcrb(oscillator, known, variances)) / exact - 1).max()
