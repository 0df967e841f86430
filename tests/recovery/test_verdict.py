"""The verdict, on wrong flags, on a seeded mix, and on real signals."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import signal
from scipy.stats import norm

from benchmarks.verdicts import BAD, GOOD, draw_case, run
from pnjax import InputWarning, Wiener, qam, recover
from pnjax.inference.mixture import Beliefs
from pnjax.recovery.source import SymbolSource
from pnjax.recovery.verdict.fit import departures, error_rate
from tests.recovery.captures import EVERY_20, WIENER_K2, simulate
from tests.recovery.raw import random_symbols, record


def test_the_error_rate_in_noise_is_the_closed_forms():
    one_axis = 1.5 * norm.sf(np.sqrt(0.2 / 0.05))
    assert error_rate(SymbolSource(qam(16)), 0.05) == pytest.approx(1 - (1 - one_axis) ** 2, rel=0.08)


@pytest.mark.parametrize(("length", "snr_db"), [(100, 20), (1000, 8), (10_000, 14)])
def test_draws_from_the_model_never_depart_from_it(length, snr_db):
    for seed in range(5):
        capture = simulate("16qam", length, snr_db, seed=seed)
        zeros = np.zeros(length)
        beliefs = Beliefs(capture.samples * np.exp(-1j * capture.phase), zeros, zeros)
        assert departures(beliefs, SymbolSource(qam(16)), 10 ** (-snr_db / 10)) == (0, 0, 0)


@pytest.mark.slow
def test_the_right_claims_pass_where_most_decisions_are_wrong():
    capture = simulate("64qam", 1000, 10, k2=WIENER_K2, pilots=EVERY_20)
    assert recover(capture.samples, "64qam", pilots=capture.pilots).locked


@pytest.mark.slow
def test_two_samples_a_symbol_are_noticed():
    with pytest.warns(InputWarning, match="oversampled.*--samples-per-symbol"):
        recover(signal.resample_poly(simulate("16qam", 1000, 20).samples, 2, 1), "16qam")


@pytest.mark.slow
def test_a_raw_recording_goes_through_the_front_end():
    symbols = random_symbols("16qam", 2000)
    raw = record(symbols, 3.3, 0.25, 22, ppm=2000, centre=0.1)
    found = recover(raw.samples, "16qam", samples_per_symbol="auto")
    nearest = np.abs(found.front_end.positions(np.arange(len(found.symbols))) - raw.instants[0]).argmin()
    turns = found.symbols[nearest:][: len(symbols)] / symbols
    assert found.locked and np.abs(turns - turns[100]).max() < 1e-3
    assert found.snr_db == pytest.approx(22, abs=0.5)


@pytest.mark.slow
def test_a_capture_of_pilots_alone_locks():
    capture = simulate("16qam", 600, 5, k2=WIENER_K2, pilots=slice(None))
    found = recover(capture.samples, "16qam", pilots=capture.pilots, oscillator=Wiener(1e-4))
    assert found.locked and found.snr_db == pytest.approx(5, abs=0.7) and found.frequency_range == 0.5


@pytest.mark.slow
@pytest.mark.parametrize(("sent", "told", "snr_db"), [("qpsk", "8psk", 15), ("16psk", "8psk", 25)])
def test_a_modulation_that_a_free_phase_could_mimic_is_named(sent, told, snr_db):
    with pytest.warns(InputWarning, match=f"--modulation {sent}"):
        recover(simulate(sent, 1000, snr_db, k2=WIENER_K2).samples, told)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "kind"), list(enumerate(dict.fromkeys(("clean", *GOOD, *BAD)))))
def test_no_kind_of_capture_is_misjudged(seed, kind):
    outcome = run(draw_case(seed, [kind], ("qpsk", "16qam", "32qam", "64qam"), (2000,)))
    assert not (outcome.is_false_lock or outcome.is_false_alarm), str(outcome)


@pytest.mark.slow
def test_real_dvbs2_locks_with_its_pilots_and_not_as_64qam(real_files):
    samples, points, pilots, truth = (
        np.load(real_files / "derived" / f"dvbs2_{name}.npy")
        for name in ("1sps", "points", "pilots", "truth")
    )
    with pytest.warns(InputWarning, match="pilots are taken at 1.2"):
        found = recover(samples, points, pilots=pilots)
    assert found.locked and not len(found.slips) and found.snr_db > 15.5
    assert np.mean(np.abs(found.symbols - truth) > 0.1) < 0.1
    with pytest.warns(InputWarning, match="try --modulation dvbs2-32apsk"):
        assert not recover(samples, "64qam").locked


@pytest.mark.slow
def test_real_qpsk_without_timing_is_not_locked_and_with_it_shows_no_false_floor(real_files):
    with pytest.warns(InputWarning, match="symbol timing"):
        assert not recover(np.load(real_files / "derived" / "meteor_every3.npy"), "qpsk").locked
    found = recover(np.load(real_files / "derived" / "meteor_1sps.npy"), "qpsk")
    turns = found.symbols / np.load(real_files / "derived" / "meteor_truth.npy")
    assert found.locked and found.snr_db > 22 and np.abs(turns - turns[0]).max() < 0.01
    assert found.oscillator.k0 < 5e-4


def errors_against(truth, found):
    """At the delay of best correlation, and the best quarter turn, for each burst."""
    errors, compared = 0, 0
    for start, stop in zip(found["burst_start"], found["burst_stop"], strict=True):
        symbols = found["symbols"][start:stop]
        sums = signal.correlate(truth, symbols)
        peak, padded = np.abs(sums).argmax(), np.pad(truth, len(symbols) - 1)
        sent, turn = padded[peak:][: len(symbols)], 1j ** np.rint(np.angle(sums[peak]) / (np.pi / 2))
        errors += np.sum((np.abs(symbols * turn - sent) > 0.1) & (sent != 0))
        compared += np.count_nonzero(sent)
    return errors + np.count_nonzero(truth) - compared


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "modulation", "truth", "snr_db"),
    [("meteor_small", "qpsk", "meteor_truth", 22), ("picsat_9k6", "bpsk", "picsat_9k6_truth", 11.7)],
)
def test_the_command_makes_no_error_on_a_raw_satellite_recording(
    cli, real_files, tmp_path, name, modulation, truth, snr_db
):
    flags = f"--modulation {modulation} --samples-per-symbol auto --json --no-plots --out"
    code, out, _ = cli("recover", real_files / f"{name}.wav", *flags.split(), tmp_path / "a.npz")
    report = json.loads(out)
    assert (code, report["locked"]) == (0, True) and report["snr_db"] > snr_db
    assert errors_against(np.load(real_files / "derived" / f"{truth}.npy"), np.load(tmp_path / "a.npz")) == 0


@pytest.mark.slow
def test_the_command_decodes_every_frame_of_a_raw_dvbs2_recording(cli, real_files, tmp_path):
    flags = "--standard dvb-s2 --samples-per-symbol 2 --out"
    code, out, _ = cli("recover", real_files / "dvbs2_32apsk.mat", *flags.split(), tmp_path / "a.npz")
    saved = np.load(tmp_path / "a.npz")
    assert code == 0 and "19 of 19" in out and saved["frame_ok"].tolist() == [True] * 19
    assert saved["bits"].shape == (19, 11_880) and (tmp_path / "a.png").exists()


def from_fixture(name, modulation):
    return recover(
        np.load(Path(__file__).parent / "fixtures" / f"{name}.npy"), modulation, samples_per_symbol="auto"
    )


@pytest.mark.slow
def test_a_burst_at_a_quarter_of_the_rate_is_not_locked():
    with pytest.warns(InputWarning, match="not locked"):
        fast, slow = from_fixture("two_rates", "qpsk").bursts
    assert "try --modulation 16qam" in fast.problem and "alike" in slow.problem


@pytest.mark.slow
def test_frames_whose_data_have_a_mean_lock_across_their_gaps():
    found = from_fixture("gaps", "bpsk")
    frames = found.symbols.reshape(32, 130)[:, :120]
    assert found.locked and np.all(frames == frames[0]) and np.all(frames != 0)


@pytest.mark.slow
def test_a_packet_that_the_capture_cuts_is_named_and_no_cause_is_guessed():
    with pytest.warns(InputWarning, match="end cuts it to 30 symbols"):
        found = from_fixture("cut30", "16qam")
    assert [burst.locked for burst in found.bursts] == [True, True, True, False] and "--" not in found.problem


@pytest.mark.slow
def test_a_dense_constellation_that_only_fits_better_is_not_named():
    rng = np.random.default_rng(0)
    samples = rng.choice(qam(4).points, 2000) + rng.uniform(-0.8, 0.8, (2000, 2)) @ [1, 1j]
    with pytest.warns(InputWarning, match="not locked"):
        assert "--" not in recover(samples, "qpsk").problem
