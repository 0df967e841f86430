"""The stages that work on the samples alone."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import signal

from pnjax.recovery.conditioning.bursts import find_bursts
from pnjax.recovery.conditioning.corrected import Corrected, Curve, Joined, Part
from pnjax.recovery.conditioning.equaliser import blind_taps, noise_enhancement, tap_inputs
from pnjax.recovery.conditioning.offset import without_offset
from pnjax.recovery.conditioning.trend import fit_trend
from tests.recovery.captures import simulate

SAMPLES = simulate("16qam", 20_000, 20, offset=0.01).samples
PLACES = st.none() | st.integers(-120, 120)


@given(PLACES, PLACES, st.sampled_from([1, 3, -2]))
def test_a_view_slices_as_the_array_that_it_stands_for(start, stop, step):
    raw, taps, time = SAMPLES[:100], np.array([0.1, 1, 0.2j]), np.arange(100)
    offset, level = Curve(np.arange(7) * 1j), Curve(np.full(7, 2.0))
    whole = np.convolve((raw - 1j * np.clip((time - 7.5) / 16, 0, 6)).conj() / 2, taps, "same")
    view = Corrected(raw, offset, True, level, taps)
    np.testing.assert_allclose(view[start:stop:step], whole[start:stop:step], atol=1e-9)
    joined = Joined(raw, [Part(view, 5, 30), Part(view, 60, 90)], np.array([5, 60]), np.array([1, 3]))
    whole = np.select([(time >= 5) & (time < 30), (time >= 60) & (time < 90)], [whole, 3 * whole], raw)
    np.testing.assert_allclose(joined[start:stop:step], whole[start:stop:step], atol=1e-5)


@pytest.mark.parametrize("length", [3, 100, 5000, 70_000])
def test_noise_has_no_trend(length):
    noise = np.random.default_rng(length).standard_normal(2 * length).view(complex)
    assert not fit_trend(noise, np.full(length, 0.5)).any()


def test_a_trend_follows_a_decay_and_a_step_far_below_the_noise():
    time = np.arange(3000)
    truth = 30 * np.exp(-time / 200) + 2 * (time > 2000)
    noisy = truth + np.random.default_rng(0).standard_normal(3000)
    assert np.mean((fit_trend(noisy, np.full(3000, 0.5)) - truth) ** 2) < 0.03


def test_an_offset_24_db_above_the_signal_is_taken_20_db_below_it():
    assert without_offset(SAMPLES).offset is None
    centred = without_offset(SAMPLES + 16j * np.exp(-np.arange(20_000) / 3000))
    assert np.mean(np.abs(np.asarray(centred) - SAMPLES) ** 2) < 0.01


@given(
    st.lists(st.tuples(st.integers(64, 900), st.integers(100, 900), st.floats(1, 10)), min_size=1, max_size=6)
)
@example([(64, 545, 1.0), (607, 256, 1.0)])  # a gap whose noise has a low kurtosis
@example([(732, 100, 10.0), (739, 100, 1.0)])  # a weak burst whose symbols have a high one
def test_bursts_are_found_to_a_few_symbols(pattern):
    levels = np.concatenate([np.repeat([0, gain], [gap, length]) for gap, length, gain in pattern])
    noise = 0.05 * np.random.default_rng(0).standard_normal(2 * len(levels)).view(complex)
    found = [burst[:2] for burst in find_bursts(levels * SAMPLES[: len(levels)] + noise)]
    edges = np.cumsum([part for gap, length, _ in pattern for part in (gap, length)])
    np.testing.assert_allclose(found, edges.reshape(-1, 2), atol=3)


def test_an_impulse_or_a_slight_fade_starts_no_burst():
    samples = SAMPLES * np.linspace(0.9, 1.1, len(SAMPLES))
    samples[5000] = 1e6
    assert [burst[:2] for burst in find_bursts(samples)] == [(0, len(samples))]


def test_the_blind_equaliser_opens_a_closed_eye_and_leaves_an_open_one():
    def inputs_for(channel):
        return tap_inputs(Corrected(signal.lfilter(channel, 1, SAMPLES)), [slice(0, 16_000)])

    assert len(blind_taps(inputs_for([1]))) == 1
    taps = blind_taps(inputs := inputs_for([1, 0.4j]))
    powers = np.abs(np.convolve(taps, [1, 0.4j])) ** 2
    assert powers.sum() / powers.max() - 1 < 0.005
    assert noise_enhancement(taps, inputs) == pytest.approx((1 + 0.4**2) / (1 - 0.4**2), rel=0.05)
