import json
import pickle

import numpy as np
import pytest

from pnjax.formats.captures.reader import read_capture
from pnjax.formats.oscillators.loader import load_oscillator
from pnjax.model.constellations import qam
from tests.recovery.captures import WIENER_K2, simulate

CAPTURE = simulate("16qam", 2000, 20, k2=WIENER_K2, offset=0.002, gain=0.1, pilots=slice(5, None, 20))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("capture.npy", CAPTURE.samples)
    return tmp_path


def test_from_int16_and_a_typed_pilot_sequence_to_every_output(cli, folder):
    np.rint(2**15 * CAPTURE.samples.view(float)).astype("<i2").tofile("$x^$.cs16")
    np.savetxt("pilots.txt", CAPTURE.pilots[5::20].copy().view(float).reshape(-1, 2))
    flags = "--pilots pilots.txt --pilot-spacing 20 --pilot-start 5 --symbol-rate 1M --modulation 16qam"
    code, out, err = cli(
        "recover", "$x^$.cs16", *flags.split(), "--out", "new/a.npz", "--save-oscillator", "learned.json"
    )
    assert code == 0, err
    assert all(
        text in out for text in ("locked over 100 %", "kHz", "Rotation     resolved", "none suspected")
    )
    saved = np.load("new/a.npz")
    assert (saved["version"], saved["locked"], saved["llrs"].shape) == (1, True, (2000, 4))
    assert CAPTURE.errors(saved["symbols"]).mean() < 2e-3
    assert np.abs(np.exp(1j * saved["phase"]) - np.exp(1j * CAPTURE.phase)).mean() < 0.03
    assert (folder / "new" / "a.png").read_bytes().startswith(b"\x89PNG")
    assert load_oscillator("learned.json", 1e6).acf(1)[0] == pytest.approx(1e-4, rel=0.6)


def test_the_report_and_the_file_hold_what_was_undone_in_each_burst(cli, folder):
    noise = 0.007 * np.random.default_rng(0).standard_normal(600).view(complex)
    np.save("faulty.npy", np.append(CAPTURE.samples.conj(), noise) + 0.05)
    np.save("pilots.npy", np.append(CAPTURE.pilots, 0 * noise))
    line = "recover faulty.npy --modulation 16qam --pilots pilots.npy --no-plots --out"
    code, out, _ = cli(*line.split(), "a.npz")
    assert code == 0 and all(
        text in out for text in ("DC offset", "inverted", "within ±0.125", "0 to 2,000: 20.")
    )
    saved = np.load("a.npz")
    assert (saved["burst_stop"].tolist(), saved["burst_problem"].tolist(), saved["inverted"]) == (
        [2000],
        [""],
        True,
    )
    rotated = saved["corrected"] * np.exp(-1j * saved["phase"]) / saved["gain"]
    assert np.std(rotated[:2000] - CAPTURE.symbols) == pytest.approx(0.1, rel=0.1)
    report = json.loads(cli(*line.split(), "b.npz", "--json")[1])
    assert report["dc_offset"] == pytest.approx([0.05, 0], abs=1e-3) and report["bursts"][0]["locked"]


def test_a_flag_picks_a_row(cli):
    np.save("rows.npy", [CAPTURE.samples[::-1] ** 2, CAPTURE.samples])
    assert "--row N" in cli("recover", "rows.npy", "--modulation", "16qam")[2]
    assert json.loads(cli("recover", "rows.npy", "--modulation", "16qam", "--row", 1, "--json")[1])["locked"]


def test_the_centre_is_in_hertz_and_may_be_negative(cli):
    np.save("far.npy", CAPTURE.samples * np.exp(-2j * np.pi * 0.3 * np.arange(2000)))
    flags = "--modulation 16qam --centre -290k --symbol-rate 1M --shaping none --json"
    report = json.loads(cli("recover", "far.npy", *flags.split())[1])
    assert report["locked"] and report["frequency_offset"] == pytest.approx(-0.298, abs=1e-3)


def test_noise_is_not_locked_and_teaches_no_oscillator(cli, folder):
    np.save("noise.npy", np.random.default_rng(0).standard_normal(1000).view(complex))
    (folder / "a.npz").write_text("old")
    flags = "--modulation 16qam --out a.npz --overwrite --no-plots --save-oscillator learned.json"
    code, out, err = cli("recover", "noise.npy", *flags.split())
    assert code == 0 and "NOT LOCKED" in out and "no oscillator is saved" in err
    assert not np.load("a.npz")["locked"]
    assert {path.name for path in folder.iterdir()} == {"capture.npy", "noise.npy", "a.npz"}


def test_the_lab_capture_recovers_blind(cli, real_files):
    path = real_files / "e4438c_16qam_5020.mat"
    flags = "--modulation 16qam --no-equaliser --json --out a.npz --no-plots"
    code, out, _ = cli("recover", path, *flags.split())
    report, saved = json.loads(out), np.load("a.npz")
    assert (code, report["locked"], report["ambiguity"], report["slips"]) == (0, True, 4, [])
    assert report["snr_db"] == pytest.approx(20, abs=1)
    rotated = read_capture(path).samples[:] * np.exp(-1j * saved["phase"]) / np.sqrt(0.364)
    nearest = np.abs(rotated[:, None] - qam(16).points).min(axis=1)
    assert -10 * np.log10(np.mean(nearest**2)) == pytest.approx(20, abs=1)


@pytest.mark.slow
def test_the_voyager_capture_is_doubted_where_its_own_loops_pull_in(cli, real_files):
    path = real_files / "voyager1_bpsk_symbols.c64"
    code, out, _ = cli("recover", path, "--modulation", "bpsk", "--json", "--out", "a.npz", "--no-plots")
    report, llrs = json.loads(out), np.load("a.npz")["llrs"]
    assert (code, report["locked"], report["ambiguity"], llrs.shape) == (0, True, 2, (95_954, 1))
    assert np.isfinite(llrs).all() and report["locked_share"] < 1 and report["slips"][0] < 2000
    # After a Costas loop, Q holds half of the noise and none of the signal.
    settled = np.fromfile(path, np.complex64)[3000:]
    snr = (np.mean(settled.real**2) / np.mean(settled.imag**2) - 1) / 2
    assert report["snr_db"] == pytest.approx(10 * np.log10(snr), abs=1)


@pytest.mark.parametrize("existing", ["a.npz", "a.png", "learned.json"])
def test_no_file_is_overwritten_unasked(cli, folder, existing):
    (folder / existing).write_text("mine")
    flags = "--modulation 16qam --out a.npz --save-oscillator learned.json"
    code, _, err = cli("recover", "capture.npy", *flags.split())
    assert code == 2 and f"{existing} exists already" in err and "--overwrite" in err
    assert (folder / existing).read_text() == "mine" and len(list(folder.iterdir())) == 2


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("capture.npy", "--modulation 16qam"),
        ("capture.npy --modulation 16qm", "did you mean '16qam'"),
        ("capture.npy --modulation 16qam --pilot-spacing 20", "--pilots FILE"),
        ("capture.npy --modulation 16qam --pilots real.npy", "--pilot-spacing"),
        ("capture.npy --modulation 16qam --pilots real.npy --pilot-spacing 0", "pilot spacing"),
        ("capture.npy --modulation 16qam --both-ends", "--oscillator"),
        ("capture.npy --modulation 16qam --oscillator 1k:-80,1M:-130", "--symbol-rate"),
        ("capture.npy --modulation 16qam --out a.csv", ".npz"),
        ("capture.npy --modulation 16qam --out real.npy/a.npz", "not a writable folder"),
        ("capture.npy --modulation 16qam --save-oscillator capture.npy --overwrite", "also an input"),
        ("known.npz --modulation 16qam --out known.npz --overwrite", "also an input"),
        ("capture.npy --modulation 16qam --pilots known.npz:p --out known.npz --overwrite", "also an input"),
        ("capture.npy --standard dvb-s2 --modulation qpsk", "remove --modulation"),
        ("capture.npy --standard dvb-t", "dvb-s2"),
        ("capture.npy --standard dvb-s2 --centre 0.1", "--samples-per-symbol"),
        ("capture.npy --modulation 16qam --rolloff 0.2", "--samples-per-symbol"),
        ("capture.npy --modulation 16qam --samples-per-symbol two", "a number or 'auto'"),
        ("capture.npy --modulation 16qam --centre 10k", "--sample-rate"),
        ("capture.npy --modulation 16qam --centre 437M --sample-rate 48k", "not its radio frequency"),
        ("capture.npy --modulation 16qam --shaping 7", "entropy"),
        ("capture.npy --modulation 16qam --shaping real.npy", "16 probabilities"),
        ("absent.npy --modulation 16qam", "absent.npy"),
        ("empty.c64 --modulation 16qam", "empty"),
        ("cut.npy --modulation 16qam", "truncated"),
        ("real.npy --modulation 16qam", "real-valued"),
        ("nan.npy --modulation 16qam", "NaN"),
        ("pickled.npy --modulation 16qam", "pickled"),
        ("huge.c64 --modulation 16qam", "past the limit"),
    ],
)
def test_bad_input_is_one_line_and_exit_code_2(cli, folder, line, message):
    np.save("real.npy", np.ones(100))
    np.save("nan.npy", np.append(CAPTURE.samples, np.nan))
    np.savez("known.npz", p=CAPTURE.pilots)
    (folder / "empty.c64").touch()
    (folder / "cut.npy").write_bytes((folder / "capture.npy").read_bytes()[:-5])
    (folder / "pickled.npy").write_bytes(pickle.dumps(CAPTURE.samples))
    if line.startswith("huge"):
        with (folder / "huge.c64").open("wb") as sparse:
            sparse.truncate(2**35)
    code, out, err = cli("recover", *line.split())
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err
