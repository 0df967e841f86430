import csv
import json

import numpy as np
import pytest

from pnjax.cli.main import run
from pnjax.studies.paper import design
from tests.designs import TINY

FIGURES = ("mse_100", "mse_21", "mse_6", "variance_by_position", "ser_6", "ser_21")


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper") / "results"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(design, "QUICK", TINY)
        assert run(["paper", "--quick", "--seed", "5", "--out", str(folder)]) == 0
    return folder


def table(path, **wanted):
    with path.open(newline="", encoding="utf-8") as stream:
        return [row for row in csv.DictReader(stream) if wanted.items() <= row.items()]


@pytest.mark.slow
def test_six_figures_come_as_png_and_pdf_with_their_data(out):
    for name in FIGURES:
        assert (out / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert b"/FontFile2" in (out / f"{name}.pdf").read_bytes()
        assert table(out / f"{name}.csv")
    settings = json.loads((out / "paper.json").read_text())
    assert (settings["version"], settings["seed"], settings["mse_blocks"]) == (1, 5, 256)


@pytest.mark.parametrize(("density", "bound"), [(100, 7.3911e-4), (21, 2.1472e-3), (6, 6.1455e-3)])
@pytest.mark.slow
def test_map_meets_the_bound_from_either_start(out, density, bound):
    for estimator in (design.OUR_MAP, design.PAPER_MAP):
        (row,) = table(out / f"mse_{density}.csv", estimator=estimator, snr_db="20")
        assert float(row["bcrb"]) == pytest.approx(bound, rel=1e-3)
        # The squared error of a block has a standard deviation of under 0.7 of its mean.
        assert float(row["mse"]) == pytest.approx(bound, rel=4 * 0.7 / np.sqrt(int(row["blocks"])))


@pytest.mark.slow
def test_the_variance_follows_the_bound_along_the_block(out):
    rows = table(out / "variance_by_position.csv")
    ratios = [float(row["mse"]) / float(row["bcrb"]) for row in rows]
    assert ratios == pytest.approx(np.ones(101), abs=4.5 * np.sqrt(2 / 2048))
    assert [int(row["position"]) for row in rows if row["is_pilot"] == "True"] == list(range(0, 101, 5))


@pytest.mark.slow
def test_the_error_rate_is_that_of_a_float64_prototype(out):
    (row,) = table(out / "ser_6.csv", estimator="map")
    assert int(row["symbols"]) == 1024 * 95
    assert float(row["ser"]) == pytest.approx(1.135e-2, abs=4 * np.sqrt(1.4 * 1.135e-2 / (1024 * 95)))


@pytest.mark.parametrize(("snr_db", "steps", "tolerance"), [("0", 3.5, 0.45), ("30", 2.0, 0.06)])
@pytest.mark.slow
def test_newtons_steps_are_those_of_a_float64_prototype(out, snr_db, steps, tolerance):
    (row,) = table(out / "newton_iterations.csv", pilot_percent="6", snr_db=snr_db)
    assert float(row["steps"]) == pytest.approx(steps, abs=tolerance)
    assert float(row["iterations"]) == pytest.approx(float(row["steps"]) + 1)


@pytest.mark.slow
def test_the_verdicts_come_from_the_run(out):
    verdicts = {row["claim"]: row["verdict"] for row in table(out / "claims.csv")}
    assert verdicts["2.95 iterations on average at 6 % pilots and 30 dB"] == "holds"
    assert verdicts["DCT performs poorly at 21 % pilots"] == "does not hold"  # its stand-in does well
    assert len((out / "claims.md").read_text(encoding="utf-8").splitlines()) == 2 + len(verdicts)


@pytest.mark.parametrize(
    ("flags", "cause"), [(["--out", "file"], "--out"), (["--out", "new", "--seed", -1], "seed")]
)
def test_bad_input_is_one_line_before_any_work(cli, tmp_path, monkeypatch, flags, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").write_text("mine")
    code, _, message = cli("paper", *flags)
    assert (code, message.count("\n"), cause in message) == (2, 1, True)
    assert [path.name for path in tmp_path.iterdir()] == ["file"]
