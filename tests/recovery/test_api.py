from dataclasses import replace

import numpy as np
import pytest

from pnjax.errors import InputError, InputWarning
from pnjax.model.constellations import qam
from pnjax.model.oscillators import Flicker, PowerLaw, Wiener
from pnjax.recovery.acquisition.first_track import FirstTrack
from pnjax.recovery.api import recover
from pnjax.recovery.recording import Recording
from pnjax.recovery.source import SymbolSource
from pnjax.recovery.spans import covering_blocks
from pnjax.recovery.tracking.refinement import Learned
from pnjax.recovery.tracking.streaming import Outputs, stream
from tests.recovery.captures import EVERY_20, FLICKER_K3, WIENER_K2, simulate


@pytest.fixture(scope="module")
def long_run():
    capture = simulate("64qam", 200_000, 24, k3=FLICKER_K3, gain=0.03, offset=0.001, pilots=EVERY_20)
    shares = []
    return capture, recover(capture.samples, "64qam", pilots=capture.pilots, progress=shares.append), shares


@pytest.mark.slow
def test_told_nothing_it_is_within_a_quarter_of_the_receiver_told_everything(long_run):
    capture, found, _ = long_run
    recording, source = (
        replace(Recording.of(capture.samples, capture.pilots), gain=0.03),
        SymbolSource(qam(64)),
    )
    truth = Learned(FirstTrack(None, capture.phase, None), recording, source, 10**-2.4, Flicker())
    told = stream(truth, Outputs.zeros(len(recording), 6), lambda _: None).outputs
    reference = capture.errors(told.symbols).mean()
    # A separate float64 genie, which knows every other symbol, gives 1.9e-3. The error here is about 6 %.
    assert reference == pytest.approx(1.9e-3, rel=0.2)
    assert capture.errors(found.symbols).mean() < 1.25 * reference
    assert (found.locked, found.ambiguity, len(found.slips)) == (True, 1, 0)


@pytest.mark.slow
def test_it_finds_the_gain_the_noise_and_the_oscillator(long_run):
    _, found, _ = long_run
    assert found.gain == pytest.approx(0.03, rel=0.005)
    assert found.snr_db == pytest.approx(24, abs=0.25)
    assert found.evm == pytest.approx(10**-1.2, rel=0.1)
    np.testing.assert_allclose(found.oscillator.acf(11), Flicker().acf(11), rtol=0.2)


@pytest.mark.slow
def test_the_phase_is_no_worse_at_the_seams_and_never_skips_a_turn(long_run):
    capture, found, _ = long_run
    error = found.phase - capture.phase
    error -= 2 * np.pi * np.rint(error[0] / (2 * np.pi))
    seams = np.array([block.first for block in covering_blocks(len(error))[1:]])
    assert np.abs(error).max() < 0.3
    # 129 seams give a standard error of 12 %.
    assert np.mean(error[[seams - 1, seams]] ** 2) < 1.4 * np.mean(error**2)
    assert np.mean(np.diff(error)[seams - 1] ** 2) < 1.4 * np.mean(np.diff(error) ** 2)


@pytest.mark.slow
def test_the_llrs_predict_their_own_error_rate(long_run):
    capture, found, _ = long_run
    labels = np.abs(capture.symbols[capture.is_data, None] - qam(64).points).argmin(axis=1)
    bits, llrs = labels[:, None] >> np.arange(5, -1, -1) & 1, found.llrs[capture.is_data].astype(float)
    foretold = np.exp(-np.logaddexp(0, np.abs(llrs))).sum()
    assert np.sum((llrs < 0) != bits) == pytest.approx(foretold, abs=4 * np.sqrt(foretold))
    assert not found.llrs[EVERY_20].any()
    np.testing.assert_allclose(found.symbols[EVERY_20], capture.pilots[EVERY_20], atol=1e-6)


@pytest.mark.slow
def test_progress_rises_to_one(long_run):
    shares = long_run[2]
    assert (shares[0], shares[-1]) == (0, 1) and len(shares) > 10 and shares == sorted(shares)


def test_blind_it_is_right_up_to_one_rotation_and_a_gap_is_a_suspected_slip():
    capture = simulate("16qam", 8000, 20, k2=WIENER_K2, offset=-0.11, gain=3e4)
    capture.samples[5000:5300] = 0
    found = recover(capture.samples, "16qam")
    turn = found.symbols[:5000] / capture.symbols[:5000]
    assert (found.locked, found.ambiguity) == (True, 4)
    assert np.mean(np.abs(turn - turn[0]) > 1e-3) < 1e-3
    assert found.frequency_offset == pytest.approx(-0.11, abs=2e-4)
    assert found.oscillator.k2 == pytest.approx(WIENER_K2, rel=0.35)
    assert len(found.slips) == 1 and 5000 <= found.slips[0] < 5300
    assert not found.llrs[5000:5300, ::2].round(3).any()  # a missing sample gives no sign bits


def test_a_preamble_settles_the_rotation_and_an_offset_past_the_blind_range():
    capture = simulate("16qam", 5000, 20, k2=WIENER_K2, offset=0.3, pilots=slice(32))
    oscillator = Wiener(1e-4)
    with pytest.warns(InputWarning, match=r"pilots are taken at 0\.3\d* times"):
        found = recover(capture.samples, "16qam", pilots=3 * capture.pilots, oscillator=oscillator)
    assert found.locked and found.oscillator is oscillator
    assert capture.errors(found.symbols).mean() < 1e-3
    assert found.frequency_offset == pytest.approx(0.3, abs=1e-4)


def test_a_short_capture_without_noise():
    capture = simulate("16qam", 101, 300, offset=0.01, pilots=EVERY_20)
    found = recover(list(capture.samples), qam(16).points, pilots=capture.pilots)
    assert found.locked and not capture.errors(found.symbols).any() and found.evm < 1e-3


def _noise(length):
    return np.random.default_rng(1).standard_normal(2 * length).view(complex)


_PILOTED = simulate("16qam", 2000, 20, k2=WIENER_K2, pilots=EVERY_20)
_QUIET = simulate("16qam", 4000, 20, k2=WIENER_K2).samples


@pytest.mark.parametrize(
    ("samples", "settings", "reason"),
    [
        (_noise(2000), {}, "cannot be told from noise"),
        (simulate("64qam", 2000, 24, k2=WIENER_K2).samples, {}, "try --modulation 64qam"),
        (_PILOTED.samples, {"pilots": np.roll(_PILOTED.pilots, 3)}, "pilots do not match"),
        (np.full(500, 1 + 1j), {}, "neighbouring samples are alike"),
        (
            np.append(np.abs(_QUIET) * np.sign(_noise(4000)), _QUIET),
            {},
            "check the modulation|holds for only",
        ),
        (
            simulate("16qam", 2000, 20, k3=FLICKER_K3).samples,
            {"oscillator": Wiener(1e-9)},
            "no phase track fits",
        ),
    ],
    ids=["noise", "modulation", "pilots", "carrier", "late lock", "oscillator"],
)
def test_without_lock_it_says_why_and_stays_finite(samples, settings, reason):
    with pytest.warns(InputWarning, match=f"not locked: .*{reason}"):
        found = recover(samples, "16qam", **settings)
    assert not found.locked and found.locked_share < 0.6
    assert all(np.isfinite(part).all() for part in (found.phase, found.llrs, found.snr_db, found.evm))


@pytest.mark.parametrize(
    ("samples", "settings", "message"),
    [
        ([], {}, "empty"),
        (np.ones(100), {}, "real-valued"),
        (_noise(15), {}, "at least 16"),
        (np.append(_noise(99), np.nan), {}, "NaN.* at 99"),
        (_noise(100).reshape(2, 50), {}, "one channel"),
        ("capture.npy", {}, "read_capture"),
        (np.broadcast_to(1j, 2**45), {}, "split the capture"),
        (_noise(100), {"pilots": np.ones(99)}, "99 entries"),
        (_noise(100), {"pilots": np.zeros(100)}, "only zeros"),
        (_noise(100), {"oscillator": "flicker"}, "oscillator"),
        (_noise(100), {"oscillator": PowerLaw()}, r"R\(0\)"),
    ],
)
def test_bad_input_is_refused_before_any_work(samples, settings, message):
    with pytest.raises(InputError, match=message):
        recover(samples, "16qam", **settings, progress=pytest.fail)
