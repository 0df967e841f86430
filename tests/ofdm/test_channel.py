"""The simulated slot, against closed forms and a plain float64 channel."""

import jax
import numpy as np
import pytest
from scipy import integrate, linalg
from scipy.special import erfc

import pnjax
from pnjax.ofdm.channel.leakage import ici_power, mode_variances
from tests.ofdm.links import SMALL, WIDE, at_60_ghz, counter, mean_and_error

KEY = jax.random.key(0)


def subcarriers_of(waveform, samples):
    windows = np.asarray(samples)[:, waveform.starts[:, None] + np.arange(waveform.fft)]
    return np.fft.fft(windows, norm="ortho")[..., np.arange(waveform.subcarriers) - waveform.subcarriers // 2]


def qam16_ser(snr):
    axis = 0.75 * erfc(np.sqrt(snr / 10))
    return axis * (2 - axis)


def test_the_slot_is_the_continuous_waveform_through_both_oscillators_and_the_taps(float64):
    delays = np.array([0, 3, 7]) / SMALL.sample_rate
    link = at_60_ghz(SMALL, modulation="nr-16qam", channel=pnjax.Fading(delays, [0, -3, -6]))
    slots = jax.device_get(pnjax.transmit_ofdm(KEY, link, 120.0, 2))
    frequencies = np.arange(96) - 48
    gains = np.linalg.lstsq(np.exp(-2j * np.pi * np.outer(frequencies, [0, 3, 7]) / 128), slots.response.T)[0]
    times = [np.arange(-prefix, 128) for prefix in SMALL.prefixes]
    sent = np.hstack(
        [slots.grid[:, n] @ np.exp(2j * np.pi * np.outer(frequencies, t) / 128) for n, t in enumerate(times)]
    )
    leaving = sent / 128**0.5 * np.exp(1j * slots.tx_phase)
    arriving = sum(
        gain[:, None] * np.roll(leaving, lag, axis=1) for gain, lag in zip(gains, (0, 3, 7), strict=True)
    )
    assert slots.sent == pytest.approx(sent / 128**0.5, abs=1e-9)
    assert slots.received == pytest.approx(arriving * np.exp(1j * slots.phase), abs=1e-5)


@pytest.mark.filterwarnings("ignore:NR has no")
def test_a_prefix_that_is_longer_than_its_symbol_repeats_it():
    link = pnjax.OFDMLink(pnjax.OFDM(3840e3, 4), pnjax.Wiener(), "nr-qpsk")
    first = np.asarray(pnjax.transmit_ofdm(KEY, link, 20.0).sent)[0, : 265 + 128]
    assert link.waveform.prefixes[0] == 265 and np.array_equal(first[128:], first[:-128])


def test_the_inter_carrier_power_meets_its_closed_form():
    link = at_60_ghz(modulation="nr-qpsk")
    slots = pnjax.transmit_ofdm(KEY, link, 100.0, 48)
    phase = np.asarray(slots.phase + slots.tx_phase, float)[:, WIDE.starts[:, None] + np.arange(WIDE.fft)]
    common = np.exp(1j * phase).mean(axis=-1)
    leaked, error = mean_and_error(1 - (abs(common) ** 2).mean(axis=1))
    assert leaked == pytest.approx(ici_power(link.both_oscillators, WIDE.fft), abs=3 * error)
    # A little of it leaves the allocation.
    left = subcarriers_of(WIDE, slots.received) - common[..., None] * np.asarray(slots.grid)
    assert 0.97 * leaked < np.mean(abs(left) ** 2) < 1.01 * leaked
    assert 10 * np.log10(mode_variances(link.both_oscillators, WIDE.fft).sum()) == pytest.approx(
        -18.74, abs=0.03
    )


def test_the_inter_carrier_power_of_wiener_noise():
    half = 1e-3 * 4096 / 2
    assert ici_power(pnjax.Wiener(1e-3), 4096) == pytest.approx(
        1 - 2 * (half - 1 + np.exp(-half)) / half**2, rel=1e-5
    )


@pytest.mark.parametrize(
    "oscillator", [pnjax.Flicker(), pnjax.AR([1.6, -0.9], 1e-3), pnjax.CarrierOffset(1e-3)]
)
def test_the_modes_variances_are_those_of_the_dense_covariance(oscillator):
    summing = np.tri(64, 63, -1)
    modes = 2**0.5 * np.cos(np.pi * np.outer(np.arange(1, 64), np.arange(64) + 0.5) / 64) / 64
    dense = np.diag(modes @ summing @ linalg.toeplitz(oscillator.acf(63)) @ summing.T @ modes.T)
    assert mode_variances(oscillator, 64)[1:] == pytest.approx(dense, rel=1e-6, abs=1e-9 * dense.max())


@pytest.mark.parametrize(
    ("spread", "channel"),
    [
        (False, "flat"),
        pytest.param(True, "flat", marks=pytest.mark.slow),
        pytest.param(False, "tdl", marks=pytest.mark.slow),
        pytest.param(True, "rayleigh", marks=pytest.mark.slow),
    ],
)
def test_without_phase_noise_the_ser_meets_its_closed_form(spread, channel):
    fading = {
        "tdl": {"channel": pnjax.tdl("c", 50e-9)},
        "rayleigh": {"channel": pnjax.Fading([0], [0])},
        "flat": {},
    }
    link = at_60_ghz(pnjax.OFDM(prbs=8, dft_spread=spread), modulation="nr-16qam", **fading[channel])
    counts, snr = counter(link, "perfect")(14.0, 2000), 10**1.4
    faded = integrate.quad(lambda gain: qam16_ser(snr * gain) * np.exp(-gain), 0, 30)[0]
    ser, error = mean_and_error(counts["symbol_errors"] / link.num_data)
    assert ser == pytest.approx(qam16_ser(snr) if channel == "flat" else faded, abs=3.5 * error)
    assert counts["error_after"].mean() / link.num_data == pytest.approx(1 / snr, rel=3e-3)


@pytest.mark.slow
def test_taps_that_pass_the_prefix_add_the_interference_that_the_receiver_expects():
    late = pnjax.Fading(np.array([0, 40.5]) / SMALL.sample_rate, [0, 0])
    link = at_60_ghz(SMALL, modulation="nr-qpsk", channel=late)
    error, spread = mean_and_error(counter(link, "perfect")(60.0, 2000)["error_after"] / link.num_data)
    # The receiver leaves aside that some of it falls outside the allocation.
    expected = 0.5 * (1 - (1 - 32 / 128) ** 2)
    assert 0.9 * expected - 3 * spread < error < expected + 3 * spread
