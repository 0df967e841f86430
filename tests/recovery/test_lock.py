"""'Locked' is a claim about every sample that holds signal: weak segments, gaps, lost samples and skew."""

import numpy as np
import pytest
from scipy import signal

from benchmarks.verdicts import draw_case, run
from pnjax import InputError, InputWarning, qam, read_capture, recover, to_symbols
from tests.recovery.captures import EVERY_20, WIENER_K2, simulate
from tests.recovery.raw import random_symbols, record

SYMBOLS = random_symbols("16qam", 3000)


def noise(length, snr_db):
    return np.random.default_rng(7).standard_normal(2 * length).view(complex) * np.sqrt(
        0.5 / 10 ** (snr_db / 10)
    )


def error_rate(decided, sent):
    """At the one delay and rotation that fit best. A symbol that was left out is wrong."""
    sums = signal.correlate(decided, sent)
    peak = np.abs(sums).argmax()
    aligned = np.pad(decided, len(sent) - 1)[peak:][: len(sent)] / np.sign(sums[peak])
    return np.mean(np.abs(aligned - sent)[sent != 0] > 0.1)


def shaped_64qam(length):
    shares = np.exp(-3 * np.abs(qam(64).points) ** 2)
    shares /= shares.sum()
    sent = np.random.default_rng(0).choice(qam(64).points, length, p=shares)
    return sent, sent / np.sqrt(np.mean(np.abs(sent) ** 2)), shares


@pytest.mark.slow
@pytest.mark.parametrize("step_db", [3, 35])
def test_a_weaker_segment_of_shaped_qam_is_a_burst(step_db):
    sent, unit, _ = shaped_64qam(4000)
    found = recover((unit + noise(4000, 25)) * np.repeat([1, 10 ** (-step_db / 20)], 2000), "64qam")
    assert found.locked and len(found.bursts) == 2 and error_rate(found.symbols, sent) < 0.005


@pytest.mark.slow
def test_a_segment_that_fades_beyond_telling_counts_against_the_share():
    _, unit, shares = shaped_64qam(4000)
    with pytest.warns(InputWarning, match="samples, as from symbol 3,00., are left out"):
        found = recover(unit * np.repeat([1, 0.1], [3000, 1000]) + noise(4000, 25), "64qam", shaping=shares)
    assert found.locked_share == pytest.approx(0.75, abs=0.005)


@pytest.mark.slow
def test_noise_that_a_gain_control_has_raised_is_still_a_gap():
    found = recover(np.append(noise(600, 10), SYMBOLS + noise(3000, 20)), "16qam")
    assert found.locked and found.locked_share == 1 and not found.symbols[:590].any()


@pytest.mark.slow
@pytest.mark.parametrize(("share", "centre"), [(0.9, 0.02), (0.9, 0), (1, 0)])
@pytest.mark.filterwarnings("ignore::pnjax.InputWarning")
def test_lopsided_data_are_no_gap(share, centre):
    sent = random_symbols("bpsk", 4000)
    sent[1500:2500] = np.where(np.random.default_rng(1).random(1000) < share, 1, -1)
    found = recover(record(sent, 4, 0.35, 15, centre=centre).samples, "bpsk", samples_per_symbol=4)
    assert error_rate(found.symbols, sent) < 0.001


@pytest.mark.slow
@pytest.mark.parametrize(
    ("modulation", "snr_db", "frame", "gap"),
    [("bpsk", 30, 120, 10), ("qpsk", 12, 60, 20), ("16qam", 22, 200, 3)],
)
def test_short_gaps_cost_neither_the_lock_nor_the_snr(modulation, snr_db, frame, gap):
    sent = random_symbols(modulation, 3000) * (np.arange(3000) % (frame + gap) < frame)
    found = recover(record(sent, 4, 0.35, snr_db, centre=1e-3).samples, modulation, samples_per_symbol="auto")
    assert found.locked and error_rate(found.symbols, sent) < 0.002
    assert found.snr_db == pytest.approx(snr_db, abs=0.4)
    assert np.count_nonzero(found.symbols) == pytest.approx(np.count_nonzero(sent), rel=0.003)


@pytest.mark.slow
def test_frames_with_short_gaps_and_phases_of_their_own_are_bursts():
    frames = SYMBOLS[:1300] * (np.arange(1300) % 130 < 120)
    found = recover(frames * np.exp(2j * (np.arange(1300) // 130)) + noise(1300, 24), "16qam")
    assert found.locked and [(burst.start, len(burst)) for burst in found.bursts] == [
        (130 * n, 120) for n in range(10)
    ]
    assert all(error_rate(*(x[b.start : b.stop] for x in (found.symbols, frames))) == 0 for b in found.bursts)


@pytest.mark.parametrize(("period", "snr_db", "lost"), [(4, 20, 126), (8, 20, 1), (2.5, 6, 1001)])
def test_the_clock_breaks_where_samples_are_lost(period, snr_db, lost):
    raw = record(SYMBOLS, period, 0.35, snr_db)
    timed = to_symbols(np.delete(raw.samples, int(1200 * period) + np.arange(lost)), period)
    assert timed.breaks.mean(axis=1) == pytest.approx([1200], abs=60)


@pytest.mark.parametrize("snr_db", [5, 15, 35])
def test_a_clock_that_wanders_does_not_break(snr_db):
    raw = record(random_symbols("qpsk", 12_000), 2.5, 0.35, snr_db, ppm=lambda share: 500 * np.sin(7 * share))
    assert not len(to_symbols(raw.samples, 2.5).breaks)


@pytest.mark.slow
def test_a_break_is_a_slip_and_costs_the_lock_unless_a_gap_holds_it():
    samples = np.delete(record(SYMBOLS, 4, 0.35, 22).samples, np.arange(6000, 6126))
    with pytest.warns(InputWarning, match="clock breaks near symbol 1,(49|50)"):
        found = recover(samples, "16qam", samples_per_symbol=4)
    assert np.abs(found.slips - 1500).min() < 10 and found.locked_share == pytest.approx(0.5, abs=0.02)
    frames = SYMBOLS * (np.abs(np.arange(3000) - 1500) > 6)
    assert recover(
        record(frames, 4, 0.35, 22, jumps=[(1500, 0.4)]).samples, "16qam", samples_per_symbol=4
    ).locked


def skewed(samples, delay):
    turns = np.exp(-2j * np.pi * np.fft.fftfreq(len(samples)) * delay)
    return np.fft.ifft(np.fft.fft(samples.real) * turns).real + 1j * samples.imag


@pytest.mark.slow
@pytest.mark.parametrize("centre", [0.001, 0.02])
@pytest.mark.parametrize("end", ["transmitter", "receiver"])
def test_a_skew_at_either_end_is_undone(end, centre):
    edges = np.clip((np.abs(np.fft.fftfreq(12_000, 1 / 4)) - 0.5) / 0.35 + 0.5, 0, 1)
    pulses = np.fft.ifft(4 * np.tile(np.fft.fft(SYMBOLS), 4) * np.cos(np.pi / 2 * edges))
    carrier = np.exp(2j * np.pi * centre * np.arange(len(pulses)))
    samples = skewed(pulses, 1.2) * carrier if end == "transmitter" else skewed(pulses * carrier, 1.2)
    found = recover(samples + 2 * noise(len(pulses), 25), "16qam", samples_per_symbol=4)
    assert found.locked and error_rate(found.symbols, SYMBOLS) < 0.002 and found.snr_db > 23


@pytest.mark.slow
def test_pilots_undo_a_skew_of_a_whole_symbol_but_are_not_moved_to_fit():
    capture = simulate("16qam", 2000, 300, k2=WIENER_K2, offset=0.003, pilots=EVERY_20)
    samples = skewed(capture.symbols, 1) * np.exp(1j * capture.phase) + noise(2000, 22)
    found = recover(samples, "16qam", pilots=capture.pilots)
    assert found.locked and capture.errors(found.symbols).mean() < 0.002
    with pytest.warns(InputWarning, match="pilots do not match"):
        recover(capture.samples + noise(2000, 22), "16qam", pilots=np.roll(capture.pilots, 1))


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "kind"), [(5138, "no timing"), (5158, "blind jump")])
def test_a_capture_that_is_too_short_to_tell_says_so(seed, kind):
    outcome = run(draw_case(seed, [kind]))
    assert len(outcome.case.samples) == 600 and outcome.is_poor and "too short" in outcome.result.problem


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "cause"), [("tone", "a tone"), ("far echo", "an echo"), ("rough phase", "phase noise")]
)
def test_the_cause_that_is_named_is_the_one_that_is_there(kind, cause):
    problems = [run(draw_case(seed, [kind], ("16qam",), (2000,))).result.problem or "" for seed in range(4)]
    assert {problem.partition("because of ")[2] for problem in problems} - {""} == {cause}


@pytest.mark.parametrize("echo", [0.6j, -0.6])
def test_auto_sees_through_an_echo(echo):
    samples = record(SYMBOLS, 4, 0.35, 25, centre=0.03).samples
    assert to_symbols(samples + echo * np.roll(samples, 2), "auto").samples_per_symbol == pytest.approx(
        4, rel=1e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_auto_sees_through_an_alternating_preamble(seed):
    packet = np.r_[np.tile([3 + 3j, -3 - 3j], 8) / 10**0.5, random_symbols("16qam", 137, seed), np.zeros(140)]
    raw = record(np.tile(packet, 4), 8, 0.5, 19, seed=seed)
    assert to_symbols(raw.samples, "auto").samples_per_symbol == pytest.approx(8, rel=1e-3)


def test_only_autos_refusal_asks_for_the_number():
    for period in ("auto", 4):
        with pytest.raises(InputError) as refusal:
            to_symbols(noise(2000, 0), period)
        assert ("give the number" in str(refusal.value)) == (period == "auto")


@pytest.mark.slow
def test_a_real_skewed_capture_is_right_with_its_100_known_symbols(real_files):
    pilots, truth = (np.load(real_files / "derived" / f"mmwave_{name}.npy") for name in ("pilots", "truth"))
    found = recover(np.load(real_files / "mmwave_16qam.npy"), "16qam", pilots=pilots)
    assert found.locked and found.snr_db > 21 and np.mean(np.abs(found.symbols - truth) > 0.1) < 0.001


@pytest.mark.slow
def test_a_real_burst_that_opens_with_flags_locks_by_auto(real_files):
    audio = read_capture(real_files / "itasat_1k2.wav", allow_real=True).samples
    found = recover(audio, "bpsk", samples_per_symbol="auto")
    assert found.locked and found.snr_db > 12
    assert error_rate(found.symbols, np.load(real_files / "derived" / "itasat_truth.npy")) == 0
