"""What `recover` finds and undoes. The files in fixtures/ are made-up captures."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

from pnjax import InputError, InputWarning, qam, recover
from tests.recovery.captures import EVERY_20, WIENER_K2, simulate


def kept(name):
    return np.load(Path(__file__).parent / "fixtures" / f"{name}.npy")


def derotated(found):
    return np.asarray(found.corrected) * np.exp(-1j * found.phase) / found.gain


def test_three_bursts_lock_and_the_gaps_count_for_nothing():
    found, sent = recover(kept("bursts"), "16qam", pilots=kept("bursts_pilots")), kept("bursts_sent")
    edges = [(burst.start, burst.stop) for burst in found.bursts]
    np.testing.assert_allclose(edges, [(130, 290), (520, 680), (900, 1060)], atol=1)
    assert found.locked and all(burst.locked and burst.ambiguity == 1 for burst in found.bursts)
    assert np.sum(np.abs(found.symbols - sent)[sent != 0] > 1e-3) <= 1
    assert not found.symbols[300:510].any() and not found.llrs[300:510].any()
    assert found.snr_db == pytest.approx(20, abs=0.6) and found.evm == pytest.approx(0.1, rel=0.15)


@pytest.mark.slow
def test_each_burst_has_its_own_gain_offset_and_verdict():
    rng = np.random.default_rng(0)
    parts = [
        simulate(name, 600, 24 + 20 * np.log10(gain), offset=offset, gain=gain, seed=seed)
        for seed, (name, gain, offset) in enumerate([("16qam", 1, 0.02), ("16qam", 3, -0.05), ("8psk", 2, 0)])
    ]
    gaps = 10**-1.2 / np.sqrt(2) * rng.standard_normal((3, 400)).view(complex)
    samples = np.concatenate(
        [piece for gap, part in zip(gaps, parts, strict=True) for piece in (gap, part.samples)]
    )
    with pytest.warns(InputWarning, match="1 of 3 bursts; in the one from symbol 1,800.*--modulation 8psk"):
        found = recover(samples, "16qam")
    assert [burst.locked for burst in found.bursts] == [True, True, False]
    for burst, part, gain, offset in zip(found.bursts, parts, (1, 3), (0.02, -0.05), strict=False):
        assert (burst.gain, burst.frequency_offset) == pytest.approx((gain, offset), rel=0.02)
        own = slice(burst.stop // 800 * 800 - 600, burst.stop // 800 * 800)
        assert not part.errors(found.symbols[own], 4).any()
        assert np.abs(derotated(found) - found.symbols)[own].max() < 0.25


@pytest.mark.slow
def test_a_late_start_is_a_gap():
    capture = simulate("16qam", 2000, 20, k2=WIENER_K2)
    found = recover(
        np.append(0.07 * np.random.default_rng(1).standard_normal(4000).view(complex), capture.samples),
        "16qam",
    )
    assert found.locked and [(burst.start, burst.stop) for burst in found.bursts] == [(2000, 4000)]
    assert capture.errors(found.symbols[2000:], 4).mean() < 1e-3


@pytest.mark.slow
def test_a_dc_offset_an_inverted_spectrum_and_an_alias_are_reported():
    """The three files hold the same symbols."""
    pilots = kept("pilots")
    plain = recover(kept("inverted").conj(), "16qam", pilots=pilots)
    assert plain.evm == pytest.approx(0.1, rel=0.06) and (plain.dc_offset, plain.inverted) == (0, False)
    shifted, inverted = (recover(kept(name), "16qam", pilots=pilots) for name in ("dc_offset", "inverted"))
    assert shifted.dc_offset == pytest.approx(0.3, abs=0.01) and inverted.inverted
    aliased = recover(kept("large_offset"), "16qam", pilots=pilots)
    assert (aliased.frequency_offset, aliased.frequency_range) == pytest.approx((-0.1, 0.125), abs=1e-3)
    told = recover(kept("large_offset"), "16qam", pilots=pilots, centre=0.2)
    assert told.frequency_offset == pytest.approx(0.15, abs=1e-3)
    for found in (shifted, inverted, told):
        assert found.locked and np.array_equal(found.symbols, plain.symbols)
        assert np.std(derotated(found) - found.symbols) == pytest.approx(0.1, rel=0.06)


@pytest.mark.slow
def test_a_decaying_offset_a_fade_an_echo_and_a_leak_together_cost_little():
    capture, time = simulate("16qam", 6000, 300, k2=WIENER_K2, offset=0.003), np.arange(6000)
    sent = capture.samples + 0.05 * np.exp(1j * capture.phase)
    noise = np.random.default_rng(2).standard_normal(12_000).view(complex) * np.sqrt(10**-2.4 / 2)
    faded = signal.lfilter([1, 0.2j, -0.05], 1, sent) * (1 + 0.1 * np.sin(time / 900))
    samples = faded + noise + 15j * np.exp(-time / 2000)
    found = recover(samples, "16qam")
    assert found.locked and not capture.errors(found.symbols, 4)[4:].any()
    # A zero-forcing equaliser for this echo loses 0.2 dB.
    assert found.snr_db == pytest.approx(23.8, abs=0.3)
    assert abs(found.bursts[0].modulator.leak) == pytest.approx(0.05, rel=0.15)
    assert found.oscillator.k0 < 5e-4
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(found)).corrected, found.corrected[:])


@pytest.mark.slow
def test_without_the_equaliser_an_echo_counts_as_noise():
    samples = signal.lfilter([1, 0.08], 1, simulate("16qam", 2000, 26, k2=WIENER_K2).samples)
    found = recover(samples, "16qam", equalise=False)
    assert len(found.bursts[0].taps) == 1
    assert found.snr_db == pytest.approx(-10 * np.log10(10**-2.6 + 0.08**2), abs=0.5)


@pytest.mark.slow
def test_a_run_of_one_symbol_is_no_dc_offset():
    capture = simulate("16qam", 2000, 22, seed=3)
    run, carrier = slice(700, 900), np.exp(1j * capture.phase[0])
    capture.samples[run] += (capture.symbols[0] - capture.symbols[run]) * carrier
    capture.symbols[run] = capture.symbols[0]
    found = recover(capture.samples, "16qam")
    assert found.locked and found.dc_offset == 0 and not capture.errors(found.symbols, 4).any()


@pytest.mark.slow
def test_a_step_of_the_phase_is_placed_to_a_pilot_spacing():
    found = recover(kept("step"), "qpsk", pilots=kept("step_pilots"))
    assert found.locked and len(found.slips) == 1 and abs(found.slips[0] - 2000) <= 20


@pytest.mark.slow
def test_a_jump_costs_no_symbol_with_pilots_and_the_lock_without():
    capture = simulate("16qam", 2000, 22, k2=WIENER_K2, pilots=EVERY_20)
    jump = np.exp(2.3j * (np.arange(2000) >= 1210))
    found = recover(capture.samples * jump, "16qam", pilots=capture.pilots)
    assert found.locked and found.slips.tolist() == [1210] and not capture.errors(found.symbols).any()
    with pytest.warns(InputWarning, match="slipped, as near symbol 1,2"):
        recover(simulate("16qam", 2000, 22, k2=WIENER_K2).samples * jump, "16qam")


@pytest.mark.slow
@pytest.mark.parametrize("given", ["learn", "entropy", "probabilities"])
def test_shaping_is_learned_or_taken_as_given(given):
    sent = kept("shaped_64qam_sent")
    seen = np.mean(np.abs(sent[:, None] - qam(64).points) < 1e-3, axis=0)
    entropy = -np.sum(seen * np.log2(seen + 1e-12))
    found = recover(
        kept("shaped_64qam"), "64qam", shaping={"entropy": entropy, "probabilities": seen}.get(given)
    )
    assert found.locked and found.snr_db == pytest.approx(22, abs=0.25)
    # 4,000 symbols at an SER of 0.002 have 8 ± 3 errors.
    assert min(np.sum(np.abs(found.symbols * 1j**turn - sent) > 1e-3) for turn in range(4)) <= 16
    assert np.abs(found.shaping - seen).max() < 4 * np.sqrt(seen.max() / len(sent))
    assert np.mean(np.abs(derotated(found) - found.symbols) ** 2) < 10**-2.2 * np.mean(np.abs(sent) ** 2)


@pytest.mark.slow
def test_a_shaped_capture_told_none_is_not_locked():
    with pytest.warns(InputWarning, match="not locked"):
        assert not recover(kept("shaped_64qam"), "64qam", shaping="none").locked


@pytest.mark.slow
def test_cross_qam_locks_as_itself_and_not_as_the_square_around_it():
    assert recover(kept("qam32"), "32qam").snr_db == pytest.approx(24, abs=0.4)
    with pytest.warns(InputWarning, match="try --modulation 32qam"):
        assert not recover(kept("qam32"), "64qam").locked


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"shaping": 4.5}, "entropy of 2 to 4 bits"),
        ({"shaping": "mb"}, "shaping"),
        ({"shaping": np.ones(15)}, "16 probabilities"),
        ({"shaping": -np.ones(16)}, "none negative"),
        ({"centre": 1000}, "cycles a sample"),
        ({"centre": np.nan}, "cycles a sample"),
        ({"rolloff": 0.35}, "samples_per_symbol"),
        ({"samples_per_symbol": 1.5}, "from 2 to"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        recover(kept("qam32"), "16qam", **settings, progress=pytest.fail)
