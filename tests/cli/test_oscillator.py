import json

import numpy as np
import pytest

from pnjax.studies import oscillator_report, simulated_spectrum


@pytest.fixture(autouse=True)
def one_scenario(monkeypatch):
    monkeypatch.setattr(oscillator_report, "PILOT_SPACINGS", (20,))
    monkeypatch.setattr(oscillator_report, "SNRS_DB", (10.0,))


def test_json_for_a_model_without_a_symbol_rate(cli):
    code, out, err = cli("oscillator", "flicker", "--json")
    data = json.loads(out)
    assert (code, err, data["rms_jitter"]) == (0, "", None)
    np.testing.assert_allclose(np.array(data["acf"])[[0, 1, 10]], [1e-3, 0.892539e-3, 0.7053e-3], rtol=1e-5)
    assert data["white_loss"][0]["loss_db"] == pytest.approx(10 * np.log10(4.301), abs=0.01)


def test_every_adjustment_reaches_the_jitter_and_notes_stay_off_stdout(cli, tmp_path):
    path = tmp_path / "flat.csv"
    path.write_text("Carrier (Hz),1e9\n1,-90,-120\n10,-90,-120\n11,-90,-80\n12,-90,-120\n100,-90,-120\n")
    flags = "--symbol-rate 1M --trace 2 --trace unit=kHz --remove-spurs --carrier 10G"
    flags += " --both-ends --bandwidth 400k"
    code, out, err = cli("oscillator", path, *flags.split(), "--band", "2k:302k", "--json")
    phase = np.sqrt(2 * 3e5 * 1e-12 * 100 * 2)
    assert code == 0, err
    assert json.loads(out)["rms_jitter"] == pytest.approx(phase / (2 * np.pi * 1e10), rel=1e-6, abs=0)
    source = json.loads(out)["sources"][0]
    assert (source["unit_source"], source["offset_unit"], source["offset_unit_source"]) == (
        "default",
        "kHz",
        "choice",
    )
    assert "note:" in err and "removed 1 spur" in err and "held up to 400 kHz" in err


def test_the_text_and_the_plot_keep_a_file_name_as_text(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(simulated_spectrum, "INCREMENTS", 2**11)
    monkeypatch.chdir(tmp_path)
    name = "_[bold]$x^$.csv"
    (tmp_path / name).write_text("1000,-80\n1e6,-140\n")
    code, out, _ = cli("oscillator", name, "--symbol-rate", "1e6", "--plot", "figures/v1.2.svg")
    assert code == 0
    assert name in out and "2 points from 1 kHz (-80.00 dBc/Hz) to 1 MHz (-140.00 dBc/Hz)" in out
    assert "levels in  dBc/Hz, by default" in out and "offsets in Hz, by default" in out
    assert "k0=0,k2=0.01,k3=0" in out
    picture = (tmp_path / "figures" / "v1.2.svg").read_text()
    assert all(label in picture for label in ("Trace as read", "fit, 0.0 dB", "Simulated phase", "[bold]"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["1k:-80,1M:-130"], "--symbol-rate"),
        (["weiner"], "did you mean 'wiener'"),
        (["wiener:variance=0"], "R(0) is 0"),
        (["flicker", "--symbol-rate", "fast"], "symbol rate must be a finite number"),
        (["flicker", "--band", "0.1"], "LOW:HIGH"),
        (["flicker", "--plot", "figure.txt"], ".png"),
    ],
)
def test_bad_input_is_one_line_and_exit_code_2(cli, arguments, message):
    code, out, err = cli("oscillator", *arguments)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err
