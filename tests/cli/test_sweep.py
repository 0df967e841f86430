import csv
import json
import math
from shlex import split

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pnjax.cli.sweep.words import parse_levels
from pnjax.formats.oscillators.loader import load_oscillator
from pnjax.formats.saved.layouts import save_layout
from pnjax.formats.saved.models import save_model
from pnjax.model.oscillators import AR
from pnjax.plots.curves import curves_figure
from pnjax.sweep.replay import redraw_block
from pnjax.sweep.store.merging import load_sweep
from tests.interface import interface
from tests.sweep.conftest import synthetic  # noqa: F401

GRID_FILE = """
oscillator = ["flicker:variance=1e-3,cutoff=1e-6", "1k:-80,1M:-130"]
symbol-rate = 1e6
both_ends = true
modulation = ["16qam", "8psk"]
block_length = [41, 101]
pilot-spacing = [5, 20]
estimator = ["map", "eks:order=2"]
snr = [-2.5, "10:14:4"]
blocks = 1e2
seed = 3
no-plots = true
"""
GRID_FLAGS = (
    "--oscillator flicker:variance=1e-3,cutoff=1e-6 --oscillator 1k:-80,1M:-130 --symbol-rate 1e6 "
    "--both-ends --modulation 16qam,8psk --block-length 41 --block-length 101 --pilot-spacing 5,20 "
    "--estimator map --estimator eks:order=2 --snr -2.5,10,14 --blocks 100 --seed 3 --no-plots"
)
OWN_ESTIMATOR = """
import jax.numpy as jnp
import pnjax

class MeanAngle(pnjax.Estimator):
    bias: float = 0.0

    def estimate(self, prepared, evidence, previous):
        phase = jnp.angle(evidence.phasor.sum(axis=0)) + self.bias
        return pnjax.Fit(jnp.broadcast_to(phase, evidence.weight.shape))
"""
quick = pytest.mark.usefixtures("synthetic")


def table(path):
    with path.open(newline="") as stream:
        return list(csv.DictReader(stream))


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_real_sweep_writes_its_table_summary_and_plots(cli, tmp_path):
    command = "sweep --snr 16:22:2 --estimator map --estimator perfect --blocks 2000 --out run"
    code, shown, progress = cli(*split(command))
    assert code == 0
    rows = table(tmp_path / "run/results.csv")
    assert [(row["estimator"], float(row["snr_db"])) for row in rows] == [
        (name, snr_db) for name in ("map", "perfect") for snr_db in (16, 18, 20, 22)
    ]
    assert {(row["blocks"], row["symbols"]) for row in rows} == {("2000", "190000")}
    assert all(f"{float(row['ser']):.2e}" in shown for row in rows)
    assert "100%" in progress and "100%" not in shown

    def awgn_ser(snr_db):
        return 1 - (1 - 0.75 * math.erfc(math.sqrt(10 ** (snr_db / 10) / 10))) ** 2

    assert float(rows[4]["ser"]) == pytest.approx(awgn_ser(16), abs=4 * math.sqrt(awgn_ser(16) / 190_000))
    assert float(rows[2]["bcrb"]) == pytest.approx(6.1455e-3, rel=1e-3)
    assert float(rows[2]["bcrb_data_aided"]) == pytest.approx(7.3911e-4, rel=1e-3)
    ours, ideal = table(tmp_path / "run/summary.csv")
    assert float(ideal["snr_low_db"]) < float(ideal["snr_db"]) < float(ideal["snr_high_db"])
    assert float(ours["penalty_db"]) == pytest.approx(float(ours["snr_db"]) - float(ideal["snr_db"]))
    assert {"ser.png", "ser.pdf", "mse.png", "mse.pdf"} <= {
        path.name for path in (tmp_path / "run").iterdir()
    }


@quick
def test_the_defaults_are_the_papers_scenario_and_need_no_folder(cli, tmp_path):
    assert cli("sweep", "--blocks", 10)[0] == 0
    assert not list(tmp_path.iterdir())
    assert cli(*split("sweep --blocks 10 --no-plots --out run"))[0] == 0
    spelt_out = (
        "sweep --oscillator flicker:variance=1e-3,cutoff=1e-6 --modulation 16qam --block-length 101 "
        "--pilot-spacing 20 --snr 0:30:2 --estimator map --rounds 3 --blocks 10 --seed 0 --out run --no-plots"
    )
    code, _, progress = cli(*spelt_out.split())
    assert (code, "points" in progress, len(load_sweep("run"))) == (0, False, 16)


@quick
def test_a_toml_grid_means_the_same_as_the_flags(cli, tmp_path):
    (tmp_path / "grid.toml").write_text(GRID_FILE, encoding="utf-16")
    assert cli("sweep", "--config", "grid.toml", "--out", "file")[0] == 0
    assert cli("sweep", *GRID_FLAGS.split(), "--out", "flags")[0] == 0
    assert len(load_sweep("file")) == 2**5 * 3
    assert len({row.scenario for row in load_sweep("file")}) == 2**4
    assert (tmp_path / "file/results.csv").read_bytes() == (tmp_path / "flags/results.csv").read_bytes()

    assert cli(*split("sweep --blocks 200 --config grid.toml --modulation 8psk --out file"))[0] == 0
    assert {(row.modulation, row.blocks) for row in load_sweep("file")} == {("16qam", 100), ("8psk", 200)}
    assert cli(*split("sweep --config grid.toml --modulation 16qam,8psk,qpsk --out file"))[0] == 0
    assert len(load_sweep("file")) == 2**4 * 3 * 3


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("blokcs = 10", "did you mean 'blocks'"),
        ('estimators = ["map"]', "did you mean 'estimator'"),
        ("[sweep]\nblocks = 10", "unknown key 'sweep'"),
        ("snr = 0:30:2", "not valid TOML"),
        ("snr = []", "empty list"),
        ('out = ""', "out is empty"),
        ("snr = {start = 0}", "table"),
        ("seed = [1, 2]", "one value"),
        ("seed = 1.5", "seed"),
        ("blocks = true", "blocks"),
        ("min_errors = 5\nmin-errors = 6", "twice"),
    ],
)
def test_a_bad_toml_file_is_one_line(cli, tmp_path, text, cause):
    (tmp_path / "grid.toml").write_text(text)
    code, _, message = cli("sweep", "--config", "grid.toml", "--out", "new")
    assert (code, message.count("\n")) == (2, 1)
    assert cause in message
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--snr 10:0:2", "never steps"),
        ("--snr 0:10:0", "never steps"),
        ("--snr 0:10", "start:stop:step"),
        ("--snr nan", "usable number"),
        ("--snr ,", "empty"),
        ("--snr 0:10:1e-9", "limit"),
        ("--snr 500", "limits"),
        ("--snr 3 --ebn0 3", "keep one"),
        ("--ebn0 3 --pilot-spacing 1", "every symbol is a pilot"),
        ("--blocks 0", "blocks"),
        ("--blocks 1e99999999", "usable number"),
        ("--blocks 10.5", "whole number"),
        ("--block-length 1e9", "limit"),
        ("--pilot-spacing 0", "spacing"),
        ("--pilot-spacing none", "pilot"),
        ("--pilot-symbols dta", "did you mean 'data'"),
        ("--pilot-file absent.json", "no file"),
        ("--config absent.toml", "no file"),
        ("--modulation 16qma", "did you mean '16qam'"),
        ("--estimator ekf", "did you mean 'eks'"),
        ("--oscillator flikker", "flicker"),
        ("--shard 3/2", "shard"),
        ("--shard 1", "I/N"),
        ("--workers 0", "workers"),
        ("--workers 2 --scheduler anything", "not both"),
        ("--precision float16", "precision"),
        ("--device tpu", "device"),
    ],
)
def test_bad_flags_are_one_line_and_touch_no_folder(cli, tmp_path, flags, cause):
    code, shown, message = cli("sweep", *flags.split(), "--out", "new")
    assert (code, shown, message.count("\n")) == (2, "", 1)
    assert cause in message
    assert not (tmp_path / "new").exists()


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="this machine has an accelerator")
def test_an_absent_gpu_is_an_error_and_not_a_fallback(cli, tmp_path):
    code, _, message = cli("sweep", "--device", "gpu", "--out", "new")
    assert (code, message.count("\n")) == (2, 1)
    assert "no GPU" in message
    assert not (tmp_path / "new").exists()


@quick
@pytest.mark.parametrize(("flags", "levels"), [("--snr -4:0:2", [-4, -2, 0]), ("--snr=-3,-1", [-3, -1])])
def test_snrs_may_be_negative(cli, flags, levels):
    assert cli(*split(f"sweep {flags} --blocks 1 --no-plots --out run"))[0] == 0
    assert [row.snr_db for row in load_sweep("run")] == levels


def test_a_users_own_estimator_is_swept_by_its_import_path(cli, tmp_path, monkeypatch):
    (tmp_path / "my_estimators.py").write_text(OWN_ESTIMATOR)
    monkeypatch.syspath_prepend(tmp_path)
    flags = "--oscillator wiener:variance=1e-12 --block-length 8 --pilot-spacing 1 --snr 30 --blocks 4000"
    spec = "my_estimators.MeanAngle:bias=0.01"
    assert cli("sweep", *split(flags), "--estimator", spec, "--out", "run", "--no-plots")[0] == 0
    (row,) = load_sweep("run")
    variance, bias = 1e-3 / (2 * 8), 0.01
    deviation = math.sqrt((2 * variance**2 + 4 * variance * bias**2) / 4000)
    assert (row.estimator, row.algorithm) == (spec, "MeanAngle")
    assert row.mse == pytest.approx(variance + bias**2, abs=4 * deviation)


@given(st.integers(-100, 100), st.integers(0, 50), st.integers(-30, 30).filter(bool))
def test_a_range_in_tenths_includes_its_stop(start, steps, step):
    tenths = [start + index * step for index in range(steps + 1)]
    assert parse_levels([f"{start / 10}:{tenths[-1] / 10}:{step / 10}"], "--snr") == [
        value / 10 for value in tenths
    ]


@quick
def test_files_give_the_pilots_the_constellation_and_the_model(cli, tmp_path):
    save_layout(np.isin(np.arange(50), [5, 23, 41]), "layout.json")
    save_model(AR([0.9], 2e-4), "model.json")
    (tmp_path / "points.csv").write_text("real,imag\n2,0\n0,2\n-2,0\n0,-2\n")
    flags = "--pilot-file layout.json --pilot-spacing 25 --constellation points.csv"
    flags += " --estimator eks:model=model.json"
    assert cli("sweep", *flags.split(), *split("--ebn0 5 --blocks 10 --no-plots --out run"))[0] == 0
    uniform, placed = load_sweep("run")
    assert [(row.pilots, row.symbols, row.bits, row.ebn0_db) for row in (uniform, placed)] == [
        ("spacing 25", 480, 960, 5),
        ("layout.json", 470, 940, 5),
    ]
    link = json.loads((tmp_path / "run/sweep.json").read_text())["scenarios"][placed.scenario]["settings"][
        "link"
    ]
    assert link["pilot_mask"]["true_at"] == [5, 23, 41]
    assert link["constellation"]["points"] == {"real": [1, 0, -1, 0], "imag": [0, 1, 0, -1]}

    save_model(AR([0.8], 2e-4), "model.json")
    code, _, message = cli("sweep", *flags.split(), "--out", "run")
    assert code == 2 and "0.9" in message and "0.8" in message
    assert cli("sweep", "--pilot-file", "layout.json", "--block-length", 101)[0] == 2


@quick
def test_shards_merge_and_plot_without_simulating(cli, tmp_path, synthetic):  # noqa: F811
    sweep = ["sweep", "--snr", "5,15", "--blocks", "1000", "--no-plots"]
    for number in (1, 2):
        code, _, notes = cli(*sweep, "--shard", f"{number}/2", "--out", f"[red]{number}")
        assert code == 0 and "pnjax merge" in notes
    cli(*sweep, "--out", "whole")
    synthetic.launches.clear()
    assert "2 of 2 points are unfinished" in cli("merge", "[red]1", "--out", "all", "--no-plots")[2]
    assert cli("merge", "[red]1", "[red]2", "--out", "all", "--no-plots")[0] == 0
    assert (tmp_path / "all/results.csv").read_bytes() == (tmp_path / "whole/results.csv").read_bytes()

    assert cli("plot", "all", "[red]1")[0] == cli("plot", "absent")[0] == 2
    code, shown, _ = cli("plot", "all", "[red]1", "--out", "overlay")
    assert code == 0 and "[red]1" in shown
    assert (tmp_path / "overlay/ser.png").is_file()
    assert not synthetic.launches


def test_help_sorts_the_flags_under_headings(cli):
    code, out, _ = cli("sweep", "--help")
    sections = {text.split(":")[0]: text for text in out.split("\n\n") if "\n  --" in text}
    assert code == 0 and max(text.count("\n  --") for text in sections.values()) <= 10
    assert "--carrier" in sections["Oscillator"] and "--min-errors" in sections["When a point stops"]


@pytest.mark.parametrize(
    "text", ["label,I,Q\n0,1,1\n1,-1,1\n3,-1,-1\n2,1,-1", "magnitude,phase (deg)\n1,45\n1,135\n1,-45\n1,-135"]
)
@pytest.mark.usefixtures("synthetic")
def test_a_constellation_file_keeps_its_labels_and_its_polar_form(cli, tmp_path, text):
    (tmp_path / "points.csv").write_text(text)
    assert (
        cli(
            "sweep",
            "--constellation",
            tmp_path / "points.csv",
            "--snr",
            8,
            "--no-plots",
            "--out",
            tmp_path / "run",
        )[0]
        == 0
    )
    points = redraw_block(tmp_path / "run", load_sweep(tmp_path / "run")[0], 0)[0].constellation.points
    assert points * 2**0.5 == pytest.approx([1 + 1j, -1 + 1j, 1 - 1j, -1 - 1j], abs=1e-6)


@pytest.mark.filterwarnings("ignore::pnjax.InputWarning")
def test_rates_and_carriers_make_a_grid_that_shows_everywhere(cli, tmp_path, synthetic):  # noqa: F811
    flags = (
        "--oscillator 3gpp-45ghz --symbol-rate 1M --symbol-rate 30M --carrier 20G --carrier 40G --both-ends"
    )
    code, out, _ = cli(
        "sweep", *flags.split(), "--snr", "10", "--blocks", 64, "--no-plots", "--out", tmp_path
    )
    rows, grid = load_sweep(tmp_path), [(1e6, 2e10), (1e6, 4e10), (3e7, 2e10), (3e7, 4e10)]
    assert code == 0 and [(row.symbol_rate, row.carrier) for row in rows] == grid
    assert [redraw_block(tmp_path, row, 0)[0].oscillator for row in rows] == [
        load_oscillator("3gpp-45ghz", rate, carrier=carrier, both_ends=True) for rate, carrier in grid
    ]
    for name in ("results.csv", "summary.csv"):
        lines = list(csv.DictReader((tmp_path / name).read_text().splitlines()))
        assert [(float(line["symbol_rate"]), float(line["carrier"])) for line in lines] == grid
        assert {line["both_ends"] for line in lines} == {"True"}
    (axes,) = curves_figure(rows, "ser").axes
    assert "both ends" in axes.get_title() and "both ends" in out
    assert (
        "map, 30 MBd, carrier 20 GHz" in axes.get_legend_handles_labels()[1]
        and "30 MBd, carrier 20 GHz" in out
    )
    assert "BCRB, pilots only" in out and "BCRB, all known" in out


def test_a_rate_that_changes_nothing_is_not_shown(cli, tmp_path, synthetic):  # noqa: F811
    flags = "--symbol-rate 1M --symbol-rate 30M --snr 10 --blocks 64 --no-plots --out"
    assert cli("sweep", *flags.split(), tmp_path)[0] == 0
    assert [row.symbol_rate for row in load_sweep(tmp_path)] == [None]


def test_every_flag_of_every_command_makes_a_grid_or_is_refused_twice(cli):
    commands = {
        path: flags for path, flags in interface()["commands"].items() if path not in ("pnjax", "pnjax study")
    }
    lone = [
        (path, flag)
        for path, flags in commands.items()
        for flag, traits in flags.items()
        if flag.startswith("--") and not (traits["repeats"] or traits["is_switch"])
    ]
    assert len(lone) > 60
    for path, flag in lone[::3]:
        code, _, error = cli(*path.split()[1:], flag, "1", f"{flag}=2")
        assert code == 2 and f"{flag} is given 2 times" in error


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--snr-error 0:9:0.001 --snr 0:9:0.001", "limit of 10,000 points"),
        ("--config FILE", "nested too deeply"),
        ("--constellation FILE", "no numbers"),
    ],
)
def test_vast_input_is_refused(cli, tmp_path, flags, message):
    (path := tmp_path / "nested.txt").write_text(
        "snr = " * ("config" in flags) + "[" * 100_000 + "]" * 100_000
    )
    code, _, error = cli("sweep", *flags.replace("FILE", str(path)).split())
    assert code == 2 and message in error
