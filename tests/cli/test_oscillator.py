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


def test_a_loops_hump_is_no_spur(cli):
    table = "1k:-90,100k:-72,1M:-90,10M:-110,50M:-125 --trace measured_at=2G --symbol-rate 100M --json"
    for more in ([], ["--remove-spurs"]):
        code, out, err = cli("oscillator", *table.split(), *more)
        assert (code, err, json.loads(out)["sources"][0]["spurs"]) == (0, "", [])
        assert json.loads(out)["rms_jitter"] == pytest.approx(11.77e-12, rel=1e-3, abs=0)


def test_the_power_past_the_integrals_end_is_told(cli):
    table = "1k:-80,10k:-100,100k:-120,690k:-130,700k:-60,710k:-130,10M:-140"
    logs = np.log([1e3, 1e4, 1e5, 690e3, 700e3, 710e3, 1e7])
    offsets = np.geomspace(1e3, 1e7, 10**6)
    powers = offsets * 10 ** (np.interp(np.log(offsets), logs, [-80, -100, -120, -130, -60, -130, -140]) / 10)
    share = 100 * powers[offsets > 5e5].sum() / powers.sum()
    assert (
        f"{share:.3g} % of its power, with 1 spur(s), past 500 kHz"
        in cli("oscillator", table, "--symbol-rate", "1M")[2]
    )
    assert "past" not in cli("oscillator", table, "--symbol-rate", "2M")[2]


def test_a_low_end_that_matters_is_told(cli):
    held, cut = (
        cli("oscillator", f"{low}100:-50,200:-80", "--symbol-rate", "1k", "--json")
        for low in ("0.01:-50,", "")
    )
    ratio = json.loads(held[1])["acf"][0] / json.loads(cut[1])["acf"][0]
    assert f"R(0) {ratio:.2g} times as large" in cut[2] and "R(0)" not in held[2]


def test_jitter_needs_no_symbol_rate(cli):
    flags = "oscillator", "1k:-80,1M:-120", "--trace", "measured_at=1G", "--band", "12k:1M"
    code, out, err = cli(*flags, "--json")
    power = 2 * 1e-8 * 1e3 * 3 * (12 ** (-1 / 3) - 1000 ** (-1 / 3))
    assert (code, err, json.loads(out)["symbol_rate"], json.loads(out)["acf"]) == (0, "", None, [])
    assert json.loads(out)["rms_jitter"] == pytest.approx(np.sqrt(power) / (2e9 * np.pi), rel=1e-5, abs=0)
    assert "12 kHz to 1 MHz" in cli(*flags)[1]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("flicker --band 1k:1M", "needs a symbol rate"),
        ("flicker+1k:-80,1M:-120 --band 1k:1M", "needs a symbol rate"),
        ("flicker --band 1e-3:0.1 --symbol-rate 1M", "give Hz"),
        ("flicker --symbol-rate 1M --symbol-rate 2M", "given 2 times"),
        (
            "1k:-80,1M:-120 --symbol-rate 1M --trace measured_at=1G --trace measured_at=2G",
            "measured_at twice",
        ),
    ],
)
def test_no_number_changes_its_unit_or_is_dropped(cli, flags, message):
    code, _, err = cli("oscillator", *flags.split())
    assert code == 2 and message in err
