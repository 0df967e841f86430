"""The stages that work on the samples alone."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from pnjax.recovery.conditioning.bursts import find_bursts, idle_runs
from pnjax.recovery.conditioning.corrected import Corrected, Trend, joined, part_of
from pnjax.recovery.conditioning.equaliser import Equaliser
from pnjax.recovery.conditioning.offset import without_offset
from pnjax.recovery.conditioning.trend import fit_trend
from tests.recovery.captures import simulate

SAMPLES = simulate("16qam", 20_000, 20, offset=0.01).samples
PLACES = st.none() | st.integers(-120, 120)


@given(PLACES, PLACES, st.sampled_from([1, 3, -2]))
def test_a_view_slices_as_the_array_that_it_stands_for(start, stop, step):
    raw, taps, time = SAMPLES[:100], np.array([0.1, 1, 0.2j]), np.arange(100)
    offset, level = Trend(np.arange(7) * 1j), Trend(np.full(7, 2.0))
    whole = np.convolve((raw - 1j * np.clip((time - 7.5) / 16, 0, 6)).conj() / 2, taps, "same")
    view = Corrected(raw, offset, True, level, taps)
    np.testing.assert_allclose(view[start:stop:step], whole[start:stop:step], atol=1e-9)
    both = joined(raw, [part_of(view, 5, 30), part_of(view, 60, 90)], np.array([5, 60]), np.array([1, 3]))
    whole = np.select([(time >= 5) & (time < 30), (time >= 60) & (time < 90)], [whole, 3 * whole], raw)
    np.testing.assert_allclose(both[start:stop:step], whole[start:stop:step], atol=1e-5)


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
def test_bursts_are_found_to_a_few_symbols(pattern):
    levels = np.concatenate([np.repeat([0, gain], [gap, length]) for gap, length, gain in pattern])
    noise = 0.05 * np.random.default_rng(0).standard_normal(2 * len(levels)).view(complex)
    bursts, _ = find_bursts(levels * SAMPLES[: len(levels)] + noise, lambda segment: segment.power > 0.1)
    found = [(burst.start, burst.stop) for burst in bursts]
    edges = np.cumsum([part for gap, length, _ in pattern for part in (gap, length)])
    np.testing.assert_allclose(found, edges.reshape(-1, 2), atol=3)


def test_an_impulse_or_a_slight_fade_starts_no_burst():
    samples = SAMPLES * np.linspace(0.9, 1.1, len(SAMPLES))
    samples[5000] = 1e6
    assert [len(burst) for burst in find_bursts(samples, pytest.fail)[0]] == [len(samples)]


def test_the_shortest_capture_is_one_burst_of_its_own_power():
    (burst,), _ = find_bursts(3 * np.sign(SAMPLES[:16]), pytest.fail)
    assert (len(burst), burst.power) == (16, pytest.approx(9))


def test_the_blind_equaliser_opens_a_closed_eye_and_leaves_an_open_one():
    def blind(channel):
        return Equaliser(Corrected(signal.lfilter(channel, 1, SAMPLES)), [slice(0, 16_000)]).blind()

    assert len(blind([1]).taps) == 1
    powers = np.abs(np.convolve((equalised := blind([1, 0.4j])).taps, [1, 0.4j])) ** 2
    assert powers.sum() / powers.max() - 1 < 0.005
    loss = Equaliser(equalised, [slice(0, 16_000)]).noise_enhancement()
    assert loss == pytest.approx((1 + 0.4**2) / (1 - 0.4**2), rel=0.05)


@given(st.lists(st.tuples(st.integers(10, 200), st.integers(3, 300)), min_size=1, max_size=12))
def test_idle_runs_are_found_however_close(pattern):
    is_on = np.concatenate([np.repeat([1, 0], lengths) for lengths in pattern])
    noise = 0.02 * np.random.default_rng(0).standard_normal(2 * len(is_on)).view(complex)
    found = idle_runs(is_on * np.sign(SAMPLES[: len(is_on)]) + noise, 8e-4, 1)
    np.testing.assert_allclose(found, np.cumsum(pattern), atol=1)


@pytest.mark.parametrize(("radius", "faded"), [(0.5, 0.5), (1.5, 1.5), (3, 3), (30, 30), (30, 6)])
def test_a_run_of_the_innermost_point_is_not_idle_even_in_a_fade(radius, faded):
    noise = np.random.default_rng(0).standard_normal(100_000).view(complex) / np.sqrt(2)
    assert idle_runs(faded + noise, 1, radius) == ()


@pytest.mark.parametrize(("share", "period"), [(0.8, 1), (0.95, 4), (1, 1), (1, 8)])
def test_lopsided_data_are_no_offset(share, period):
    rng = np.random.default_rng(period)
    symbols = np.where(rng.random(4000) < np.repeat([0.5, share, 0.5], [1500, 1000, 1500]), 1, -1)
    samples = np.repeat(symbols, period) + 0.1 * rng.standard_normal(8000 * period).view(complex)
    centred = without_offset(samples, 1 / period if period > 1 else None)
    assert np.mean(np.abs(np.asarray(centred) - samples) ** 2) < 0.01
