"""Long blocks in windows: the geometry, the margins, and agreement with the whole block."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pnjax
from pnjax.estimators.contract import Setting
from pnjax.inference.reach import Lattice, windows_suffice
from pnjax.inference.windows import Windows
from pnjax.numerics.trig import angle, unwrap
from pnjax.receiver.margins import choose
from tests import plain
from tests.plain import FLICKER, draw, observed, paper_link, rms

LENGTH = 2411  # a prime
IRREGULAR = np.isin(np.arange(LENGTH), np.cumsum(np.random.default_rng(0).integers(1, 6, LENGTH)))
DVB_S2_PILOTS = (np.arange(4518) - 54) % 1476 < 36
QUIET = pnjax.PowerLaw(k0=1e-4, k2=1e-8)


def spur(power, frequency, lags=LENGTH):
    tone = np.cos(2 * np.pi * frequency * np.arange(lags))
    return pnjax.Tabulated(4 * power * np.sin(np.pi * frequency) ** 2 * tone)


def chosen(estimator, link, snr_db):
    setting = Setting(link.oscillator, link.block_length, link_pilots=link.pilot_mask)
    return choose(estimator, setting, snr_db)


@given(st.integers(513, 5000), st.integers(1, 31), st.integers(0, 30))
def test_windows_cover_the_block_and_see_the_same_evenly_spaced_pilots(length, spacing, first):
    mask = np.arange(length) % spacing == first % spacing
    windows = Windows.over(mask, 64, 384)
    starts = windows.starts(np.arange(windows.number))
    assert windows.length <= 384 and (starts[0], starts[-1] + windows.length) == (0, length)
    assert 0 < np.diff(starts).min() <= np.diff(starts).max() <= windows.length - 2 * 64
    assert all(np.array_equal(mask[s : s + windows.length], windows.shared(mask)) for s in starts)


@pytest.mark.parametrize("oscillator", [FLICKER, pnjax.Wiener(1e-4), FLICKER + spur(1e-3, 0.013), QUIET])
def test_the_predicted_gap_is_close_above_that_of_dense_solves(oscillator):
    weights, windows = 20.0 * pnjax.uniform_pilots(701, 10), Windows(701, 221, 160)
    whole, part = plain.bound(oscillator, weights)[270:431], plain.bound(oscillator, weights[:221])[30:-30]
    gap = np.sqrt(part.mean() / whole.mean() - 1)
    model = oscillator.acf(700), Lattice(10, 20.0), windows
    assert not windows_suffice(*model, gap) and windows_suffice(*model, 1.6 * gap)


def test_margins_follow_the_snr_the_pilots_and_the_oscillator():
    link, smoother = paper_link(length=LENGTH), pnjax.EKS(6)
    assert [chosen(pnjax.MAP(), link, snr).later.margin // 32 for snr in (0, 10, 16)] == [5, 2, 1]
    assert chosen(smoother, link, 5).first.margin > chosen(smoother, link, 16).first.margin
    # With pilots 40 apart, a window that starts cold would sometimes take a frequency alias.
    for mask in (pnjax.uniform_pilots(LENGTH, 40), DVB_S2_PILOTS):
        assert chosen(smoother, pnjax.Link(FLICKER, pnjax.qam(16), mask), 30).first is None
    for oscillator in (QUIET, pnjax.Wiener(1e-4) + spur(1e-2, 0.013)):
        assert chosen(pnjax.MAP(), paper_link(oscillator, length=LENGTH), 16) is None


def test_other_estimators_keep_whole_blocks():
    class Subclass(pnjax.EKS):
        pass

    for estimator in (Subclass(), pnjax.MAP("kalman"), pnjax.MAP(start="paper"), pnjax.PLL()):
        assert chosen(estimator, paper_link(length=LENGTH), 16) is None


class Angles(pnjax.Estimator):
    """Each sample's own angle, unwrapped from the start of its window, whose length it reports."""

    def acf_for_windows(self, setting):
        return setting.acf()

    def estimate(self, prepared, evidence, previous):
        lengths = jnp.full(evidence.real.shape[1], len(evidence.real), jnp.int32)
        return pnjax.Fit(unwrap(angle(evidence.real, evidence.imag)), lengths)


def test_windows_join_without_a_jump_and_a_block_that_they_do_not_suit_stays_whole():
    link = paper_link(order=4, length=LENGTH, spacing=1)
    blocks = draw(link, 20.0, 4)
    pilots, variances = blocks.pilots.copy(), np.array([[0.01], [0.1], [30.0], [0.01]], np.float32)
    pilots[3, 5] = 0
    out = pnjax.receive(Angles(), link, blocks.received, pilots, variances, rounds=1)
    assert list(out.iterations == LENGTH) == [False, False, True, True]
    expected = np.unwrap(np.angle(blocks.received * pilots.conj()))
    assert np.ptp(expected) > 20 and np.asarray(out.phase[:3]) == pytest.approx(expected[:3], abs=1e-4)


def test_map_takes_the_pilots_alias_of_least_frequency():
    # The frequency starts past half a turn for each gap, so the first pilots suggest a negative one.
    mask, time = pnjax.uniform_pilots(601, 40), np.arange(601)
    phase = 0.09 * time - 0.09 * time**2 / 1000
    fit = pnjax.receive(pnjax.MAP(), paper_link(length=601, spacing=40), np.exp(1j * phase), mask, 0.01, 1)
    assert rms(fit.phase - phase) < 0.02


def assert_agrees(estimator, link, snr_db, *, uneven_noise=False, decoder=False, wrap=lambda call: call):
    """With a float64 solve of the whole block, within 2 % of its RMS error."""
    blocks, rng = draw(link, snr_db, 16), np.random.default_rng(0)
    variance = blocks.noise_variance * (rng.uniform(0.7, 1.3, blocks.phase.shape) if uneven_noise else 1)
    prior = None
    if decoder:
        prior = np.exp(
            rng.uniform(0, 5, (*blocks.phase.shape, 1)) * (np.arange(16) == blocks.labels[..., None])
        )

    def run(estimator, received, variance):
        return pnjax.receive(estimator, link, received, blocks.pilots, variance, prior=prior)

    fast = wrap(lambda *arrays: run(estimator, *arrays))(blocks.received, variance)
    with jax.enable_x64(True):
        exact = pnjax.MAP("kalman") if isinstance(estimator, pnjax.MAP) else estimator
        whole = np.asarray(run(exact, blocks.received.astype(complex), variance).phase)
    assert fast.converged.all() and np.abs(np.diff(fast.phase - whole)).max() < 1
    assert rms(fast.phase - whole) < 0.02 * rms(whole - blocks.phase)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("oscillator", "snr_db"),
    [(FLICKER, 16), (FLICKER + spur(1e-4, 0.013), 16), (pnjax.Wiener(1e-3), 16), (FLICKER, 5), (QUIET, 16)],
)
def test_map_agrees_with_the_whole_block(oscillator, snr_db):
    assert_agrees(pnjax.MAP(), paper_link(oscillator, length=LENGTH), float(snr_db))


@pytest.mark.slow
def test_map_agrees_between_the_pilot_blocks_of_dvb_s2():
    oscillator = pnjax.load_oscillator("dvb-s2-typical", symbol_rate=20e6)
    link = pnjax.Link(oscillator, pnjax.qam(4), DVB_S2_PILOTS)
    assert_agrees(pnjax.MAP(), link, 20.0)


@pytest.mark.slow
def test_map_agrees_with_irregular_pilots_and_a_decoders_prior():
    link = pnjax.Link(FLICKER, pnjax.qam(16), IRREGULAR)
    assert all(chosen(pnjax.MAP(), link, 12))
    assert_agrees(pnjax.MAP(), link, 12.0, decoder=True)


@pytest.mark.slow
def test_the_smoother_agrees_under_jit_with_uneven_noise():
    assert_agrees(pnjax.EKS(6), paper_link(length=LENGTH), 14.0, uneven_noise=True, wrap=jax.jit)


@pytest.mark.slow
def test_the_gradient_through_windows_is_the_whole_blocks():
    link = paper_link(length=601)
    received, pilots, variance = observed(draw(link, 16.0, 2))
    assert all(chosen(pnjax.EKS(), link, 16))

    def gradient(received):
        def loss(samples):
            return jnp.sum(jnp.sin(pnjax.receive(pnjax.EKS(), link, samples, pilots, variance, 2).phase))

        return np.asarray(jax.grad(loss)(received))

    with jax.enable_x64(True):
        whole = gradient(received.astype(complex))
    assert np.linalg.norm(gradient(received) - whole) < 0.02 * np.linalg.norm(whole)


@pytest.mark.slow
@pytest.mark.parametrize("snr_db", [16.0, 19.0])
def test_ep_is_as_accurate_in_windows(snr_db):
    link = paper_link(length=LENGTH)
    blocks = draw(link, snr_db, 32)
    assert chosen(pnjax.EP(), link, int(snr_db))
    windowed = pnjax.receive(pnjax.EP(), link, *observed(blocks))
    with jax.enable_x64(True):
        whole = jax.tree.map(np.asarray, pnjax.receive(pnjax.EP(), link, *observed(blocks, complex)))
    errors = [np.sum(np.abs(out.symbols - blocks.symbols) > 1e-3) for out in (windowed, whole)]
    assert rms(windowed.phase - whole.phase) < 0.02 * rms(whole.phase - blocks.phase)
    assert rms(windowed.phase - blocks.phase) < 1.005 * rms(whole.phase - blocks.phase)
    assert abs(errors[0] - errors[1]) <= 3 * np.sqrt(np.sum(np.asarray(windowed.labels) != whole.labels))
