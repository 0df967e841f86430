import csv
import json
import shlex

import pytest

from pnjax.formats.oscillators.loader import load_oscillator

# One small link, so that a study and the sweep that loads its result share their compiled programs.
LINK = ("--block-length", 21, "--modulation", "qpsk", "--oscillator", "flicker:variance=1e-2", "--snr", 10)
TRIAL = ("--blocks", 500, "--rounds", 1, "--seed", 7)


def table(path):
    with path.open(newline="") as stream:
        return list(csv.DictReader(stream))


def swept_with_the_hint(cli, stdout, out, *flags):
    """The row of a sweep with the flag that the study printed."""
    hint = shlex.split(stdout.partition("pnjax sweep")[2])
    code, _, stderr = cli("sweep", *hint, *flags, *LINK, *TRIAL, "--no-plots", "--out", out)
    assert code == 0, stderr
    return table(out / "results.csv")[0]


def assert_same_figures(first, second, names):
    assert [float(first[name]) for name in names] == pytest.approx([float(second[name]) for name in names])


@pytest.mark.slow
def test_a_sweep_loads_the_trained_model_and_repeats_its_row(cli, tmp_path):
    out = tmp_path / "my study"
    code, stdout, _ = cli(
        "study", "ar-order", *LINK, *TRIAL, "--pilot-spacing", 5, "--orders", 1, "--out", out
    )
    assert code == 0
    assert "within 2 % of MAP: trained 1;" in stdout
    levinson, trained, reference = table(out / "ar_order.csv")
    assert [row["method"] for row in (levinson, trained, reference)] == ["levinson", "trained", "map"]
    assert float(trained["mse"]) < float(levinson["mse"])
    assert float(trained["ns_per_symbol"]) > 0
    assert len(load_oscillator(str(out / "model_1.json")).coefficients) == 1
    assert (out / "ar_order.png").read_bytes().startswith(b"\x89PNG")
    swept = swept_with_the_hint(cli, stdout, tmp_path / "sweep", "--pilot-spacing", 5)
    assert_same_figures(swept, trained, ("mse", "ser"))


@pytest.mark.slow
def test_a_sweep_loads_the_layout_and_repeats_its_row(cli, tmp_path):
    code, stdout, _ = cli("study", "pilots", *LINK, *TRIAL, "--pilots", 5, "--out", tmp_path)
    assert code == 0
    reference, optimised = table(tmp_path / "pilots.csv")
    assert reference["positions"] == "0 5 10 15 20"
    assert float(optimised["ratio"]) < 1
    settings = json.loads((tmp_path / "pilots.settings.json").read_text())
    assert (settings["version"], settings["flags"]["--pilots"], settings["flags"]["--seed"]) == (1, 5, 7)
    assert (tmp_path / "pilots.png").read_bytes().startswith(b"\x89PNG")
    swept = swept_with_the_hint(cli, stdout, tmp_path / "sweep")
    assert_same_figures(swept, optimised, ("mse", "ser", "bcrb"))


def test_without_blocks_or_a_folder_it_only_prints_the_bounds(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code, stdout, stderr = cli("study", "pilots", *LINK, "--pilot-spacing", 5, "--blocks", 0)
    assert code == 0
    assert "mean BCRB" in stdout
    assert "SER" not in stdout
    assert "add --out" in stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("ar-order --orders 1.5", "whole number"),
        ("ar-order --orders 0:100:50", "AR order"),
        ("ar-order --max-loss nan", "largest loss"),
        ("ar-order --pilot-spacing none", "needs pilots"),
        ("ar-order --pilot-spacing 5,20", "a study takes one"),
        ("ar-order --oscillator flickr", "flicker"),
        ("pilots --modulation qpsk,16qam", "one constellation"),
        ("pilots --pilots 101", "number of pilots"),
        ("pilots --pilots 6 --pilot-spacing 20", "keep one"),
        ("pilots --snr loud", "--snr"),
        ("pilots --out taken/below", "choose another --out"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(cli, tmp_path, monkeypatch, words, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken").write_text("mine")
    name, *flags = words.split()
    code, stdout, stderr = cli("study", name, *flags, *["--out", "new"] * ("--out" not in flags))
    assert (code, stdout, stderr.count("\n")) == (2, "", 1)
    assert cause in stderr
    assert [path.name for path in tmp_path.iterdir()] == ["taken"]
