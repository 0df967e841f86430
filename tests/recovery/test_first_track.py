"""The stages before the receiver."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from pnjax.learning.likelihood import fit_wander
from pnjax.model.constellations import parse_modulation
from pnjax.recovery.acquisition.first_track import first_track
from pnjax.recovery.acquisition.probing import SIGNAL_NATS, probe
from pnjax.recovery.recording import Recording, repeating_pilots
from pnjax.recovery.source import SymbolSource
from pnjax.recovery.spans import BLOCK_LENGTH, MARGIN, SPAN, covering_blocks
from tests.recovery.captures import EVERY_20, FLICKER_K3, WIENER_K2, simulate


def acquired(samples, modulation, pilots=None):
    recording = replace(Recording.of(samples, pilots), gain=np.abs(samples).mean())
    return probe(recording, SymbolSource(parse_modulation(modulation)))


def tracked(found):
    return first_track(found, np.empty(len(found.recording)), None, lambda _: None)


def true_slips(capture, track):
    quarters = np.rint(
        ndimage.median_filter((track.phase - capture.phase) / (np.pi / 2), 101, mode="nearest")
    )
    return np.flatnonzero(np.diff(quarters))


@given(st.integers(16, 50_000))
def test_blocks_keep_every_symbol_once_and_away_from_their_ends(length):
    blocks = covering_blocks(length)
    assert [place for block in blocks for place in range(block.first, block.stop)] == list(range(length))
    assert all(block.in_block.start >= MARGIN for block in blocks[1:])
    assert all(block.in_block.stop <= BLOCK_LENGTH - MARGIN for block in blocks[:-1])


def test_a_sequence_repeats_from_its_start():
    assert repeating_pilots(9, 3, [1j, -1], start=2).tolist() == [0, 0, 1j, 0, 0, -1, 0, 0, 1j]


@pytest.mark.parametrize(("modulation", "snr_db"), [("bpsk", 3), ("8psk", 16), ("256qam", 32)])
def test_the_track_follows_a_drifting_offset_at_any_gain(modulation, snr_db):
    capture = simulate(modulation, 6000, snr_db, offset=0.01, drift=1e-6, gain=1e-9, pilots=EVERY_20)
    found = acquired(capture.samples, modulation, capture.pilots)
    error = np.angle(np.exp(1j * (tracked(found).phase - capture.phase)))
    assert found.recording.gain == pytest.approx(1e-9, rel=0.03, abs=0)
    assert np.sqrt(np.mean(error**2)) < max(0.25 * 10 ** (-snr_db / 20), found.table.step)


def test_searching_again_mends_the_slips_of_a_wandering_frequency(monkeypatch):
    capture = simulate("64qam", 30_000, 21, k3=FLICKER_K3, seed=1)
    found = acquired(capture.samples, "64qam")
    mended = len(true_slips(capture, tracked(found)))
    monkeypatch.setattr("pnjax.recovery.acquisition.first_track._MOST_REPEATS", 0)
    assert len(true_slips(capture, tracked(found))) >= max(8, 4 * mended)


def test_slips_at_a_low_snr_lie_where_the_track_says_it_is_at_risk():
    capture = simulate("qpsk", 100_000, 3, k2=10 * WIENER_K2)
    track = tracked(acquired(capture.samples, "qpsk"))
    slips = true_slips(capture, track)
    at_risk = np.repeat(4 * ndimage.uniform_filter1d(track.risks, 4) > 0.01, SPAN)
    assert len(slips) >= 5 and at_risk.mean() < 0.4
    assert ndimage.maximum_filter1d(at_risk, 201)[slips].mean() >= 0.9


@pytest.mark.parametrize("seed", range(6))
def test_noise_never_passes_for_a_signal(seed):
    noise = np.random.default_rng(seed).standard_normal(2 * 30 * 3**seed).view(complex)
    found = acquired(noise, ("bpsk", "qpsk", "64qam")[seed % 3])
    assert found.evidence < SIGNAL_NATS


@pytest.mark.parametrize(("k2", "k3"), [(1e-5, 0), (0, 1e-6), (1e-4, 1e-6)])
def test_the_wander_fit_sees_through_white_noise(k2, k3):
    phase = simulate("qpsk", 64 * 2048, 0, k0=3e-3, k2=k2, k3=k3).phase
    assert fit_wander(phase.reshape(64, -1)) == pytest.approx((k2, k3), rel=0.15, abs=0)
