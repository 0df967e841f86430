"""Several antennas and two layers, against closed forms and plain algebra."""

import jax
import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import erfc

import pnjax
from tests.ofdm.links import at_60_ghz, counter, mean_and_error

RAYLEIGH, slow = pnjax.Fading([0], [0]), pytest.mark.slow
TWO_BY_TWO = {"layers": 2, "rx_antennas": 2}


def mean_over(density, function):
    return integrate.quad(lambda snr: density(snr) * function(snr), 0, np.inf, limit=200)[0]


@pytest.mark.parametrize(("antennas", "spread"), [(2, False), pytest.param(4, True, marks=slow)])
def test_combining_meets_its_closed_form(antennas, spread):
    waveform, snr = pnjax.OFDM(prbs=2, dft_spread=spread), 10**0.2
    link = at_60_ghz(waveform, modulation="nr-qpsk", channel=RAYLEIGH, rx_antennas=antennas)
    ber, error = mean_and_error(counter(link, "perfect")(2.0, 4096)["bit_errors"] / link.payload_bits)
    exact = mean_over(stats.gamma(antennas, scale=snr).pdf, lambda own: erfc((own / 2) ** 0.5) / 2)
    assert ber == pytest.approx(exact, abs=3.5 * error) and error < 0.05 * exact


@slow
@pytest.mark.parametrize("antennas", [2, 3])
def test_two_layers_meet_the_closed_form_of_the_mmse_receiver(antennas):
    """Its SINR is a sum: that with the other layer nulled, and what it keeps along that layer."""
    link = at_60_ghz(
        pnjax.OFDM(prbs=2), modulation="nr-16qam", channel=RAYLEIGH, layers=2, rx_antennas=antennas
    )
    snr, generator = 10**1.6 / 2, np.random.default_rng(0)
    nulled, along, other = (snr * generator.gamma(shape, size=10**6) for shape in (antennas - 1, 1, antennas))
    axis = 0.75 * erfc(((nulled + along / (1 + other)) / 10) ** 0.5)
    ser, error = mean_and_error(counter(link, "perfect")(16.0, 16384)["symbol_errors"] / link.num_data)
    assert ser == pytest.approx(np.mean(axis * (2 - axis)), abs=3.5 * error) and error < 0.03 * ser


@slow
def test_two_layers_are_equalised_as_in_plain_algebra():
    class Nothing(pnjax.SlotCorrection):
        pass

    waveform = pnjax.OFDM(prbs=2)
    channel = {"channel": pnjax.tdl("a", 50e-9), "layers": 2, "rx_antennas": 4}
    link = pnjax.OFDMLink(waveform, pnjax.Wiener(1e-12), "nr-16qam", **channel)
    slots = jax.device_get(pnjax.transmit_ofdm(jax.random.key(0), link, 10.0, 4))
    received = slots.received * np.exp(-1j * slots.phase[:, None])
    found = pnjax.receive_ofdm(Nothing(), link, received, 0.1, slots.response)
    windows = received[..., waveform.starts[:, None] + np.arange(128)]
    spectra = np.fft.fft(windows, norm="ortho")[..., np.arange(24) - 12]
    matrices = slots.response.transpose(0, 3, 1, 2).astype(complex) / 2**0.5
    matched = matrices.conj().swapaxes(2, 3)
    filters = np.linalg.solve(matched @ matrices + 0.1 * np.eye(2), matched)
    expected = np.einsum(
        "bklr,brsk->blsk", filters / np.einsum("bklr,bkrl->bkl", filters, matrices)[..., None], spectra
    )
    expected = expected[..., waveform.data_mask]
    common = np.angle(np.sum(found.symbols * expected.conj(), axis=(1, 2), keepdims=True))
    assert np.array(found.symbols) == pytest.approx(expected * np.exp(1j * common), abs=2e-3)


@slow
def test_map_on_two_layers_is_within_half_a_db_of_no_phase_noise():
    faded = {"channel": pnjax.tdl("a", 10e-9), "channel_estimate": "practical"}
    link = at_60_ghz(pnjax.OFDM(120e3, 24), mcs=22, **faded, **TWO_BY_TWO)
    perfect, tracked = counter(link, "perfect")(21.0, 128), counter(link, "map")(21.5, 128)
    assert 10 < tracked["frame_errors"].sum() <= perfect["frame_errors"].sum()
