"""A budget's margin and mask against sweeps of their own, and its search against known curves."""

import csv
import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import pnjax
from pnjax.studies.budget.crossing import Axis, Probe
from pnjax.studies.budget.offsets import Offsets, Sensitivity
from tests.budgets import is_kept, random_case

TABLE = "1k:-70,10k:-80,100k:-92,1M:-114"
QUICK = (
    f"budget --oscillator {TABLE} --symbol-rate 2M --pilot-spacing 10 --estimator interp --target-ser 0.02"
)
slow = pytest.mark.slow
pytestmark = pytest.mark.filterwarnings("ignore::pnjax.InputWarning")


def lines_of(path):
    with path.open(encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


@pytest.mark.parametrize("seed", range(40))
def test_the_search_finds_any_falling_curves_crossing(seed):
    rng, spent = np.random.default_rng(seed), []
    root, slope, floor = rng.uniform(-15, 15), 10 ** rng.uniform(-0.7, 1.3), rng.choice([0, 0.003])

    def measure(place, blocks):
        rate = floor + stats.norm.sf(stats.norm.isf(0.01 - floor) + slope / 2.7 * (place - root))
        errors = min(round(rate * blocks), blocks)
        limits = stats.binomtest(errors, blocks).proportion_ci()
        spent.append(blocks)
        return Probe.of(place, errors / blocks, *limits, 0.01, blocks / 100, SimpleNamespace(blocks=blocks))

    probe, found, _ = Axis(measure, (-60, 60), 1.3, 1.0, 64).cross(0.0, 65_536)
    assert probe.place + probe.miss / found == pytest.approx(root, abs=0.08 / slope)
    assert sum(spent) < 8 * 65_536


@pytest.mark.parametrize("start", [0.3, 1.0, 3.0])
def test_short_runs_that_miss_the_bursts_do_not_mislead_it(start):
    def measure(place, blocks):
        spread, row = 8 / blocks**0.5, SimpleNamespace(blocks=blocks)
        return (
            Probe(place, 0.8 - place, spread, spread, row)
            if blocks > 1000
            else Probe(place, -0.7 - place, 0.3, 2, row)
        )

    probe, slope, _ = Axis(measure, (-3, 20), 1.0, 1.0, 64, 2.5).cross(start, 16_384)
    assert probe.place + probe.miss / slope == pytest.approx(0.8, abs=0.05)


def test_a_floor_ends_the_search_at_the_axis_end():
    def measure(place, blocks):
        return Probe(place, 1 + np.exp(-place), 0.1, 0.1, SimpleNamespace(blocks=blocks))

    probe, slope, _ = Axis(measure, (-3, 20), 1.3, 1.0, 64).cross(0.5, 4096)
    assert (probe.place, slope) == (20, 0)


def test_the_mask_shares_the_harm_evenly_and_a_spur_takes_one_share():
    part = pnjax.Measured([1e2, 1e6], [-90, -130], 2e6)
    offsets, flat = Offsets(part, 2e6), Sensitivity(np.array([1e3, 3e3]), np.array([5.0, 5.0]))
    assert offsets.shares(part, flat)[offsets.edges[:-1] == 1e4] == pytest.approx(
        np.log(3) / (np.log(1e3) + 0.5), rel=0.02
    )
    mask, fine = offsets.even_mask(part, flat), np.geomspace(10, 1e6, 50_001)
    harm = 2 * 10 ** (mask.level_db(fine) / 10) * 5 * np.minimum(fine / 1e3, 1) ** 2
    own = [np.trapezoid(harm * np.interp(np.log(fine), np.log(mask.offsets), hat), fine) for hat in np.eye(6)]
    assert own[2:5] == pytest.approx([max(own)] * 3, rel=0.05) and np.diff(mask.levels).min() > -30.2
    assert 5 * 2 * 10 ** (offsets.spurs(mask, flat)[-1] / 10) == pytest.approx(max(own), rel=0.03)


@slow
@pytest.mark.parametrize(("kind", "seed"), [("uncoded", 1), ("shaped", 0), ("coded", 1), ("ofdm", 0)])
def test_a_separate_sweep_of_the_margin_and_of_the_mask_loses_the_budget(kind, seed):
    case = random_case(kind, seed, is_quick=True)
    (row,) = pnjax.run_budget(case.link, case.estimator, case.allowed, **case.target, **case.options)
    assert row.harm.sum() == pytest.approx(1) and not row.note.count("confirm")
    assert all(is_kept(case, row, name)[0] for name in ("margin", "mask"))


@slow
def test_the_command_writes_its_files_and_goes_on_where_it_stopped(cli, tmp_path, monkeypatch):
    words = *QUICK.split(), "--max-loss", 2, "--both-ends", "--tolerance", 0.1, "--out", tmp_path
    words += "--trace", "measured_at=10G", "--carrier", "5G", "--vary", "pilot-spacing=2,10,100"
    code, text, _ = cli(*words)
    (row,), curve = lines_of(tmp_path / "budget.csv"), lines_of(tmp_path / "vary.csv")
    assert code == 0 and "other shapes cost the same" in text and (tmp_path / "budget.pdf").exists()
    assert float(row["penalty_low_db"]) < float(row["penalty_db"]) < float(row["penalty_high_db"]) < 2
    assert (row["verdict"], float(row["best"]), float(row["fits_from"])) == ("fits", 10, 2)
    assert all(float(line["largest_spur_dbc"]) <= -13 for line in lines_of(tmp_path / "spurs.csv"))
    charge = float(curve[0]["charged_penalty_db"]) - float(curve[0]["penalty_db"])
    assert charge == pytest.approx(10 * np.log10(101 / 50))

    mask = pnjax.load_oscillator(tmp_path / "mask.csv", "2M", carrier="5G", both_ends=True)
    link = pnjax.Link(mask, "16qam", pnjax.uniform_pilots(101, 10))
    rows = pnjax.run_sweep(link, ["interp", "perfect"], np.arange(14, 19, 0.5), blocks=4096, seed=7)
    assert pnjax.summarize_sweep(rows, 0.02)[0].penalty_db == pytest.approx(2, abs=0.2)

    monkeypatch.setattr("pnjax.experiments.runner.Simulator.launch", None)
    assert cli(*words, "--no-plots")[1] == text


@slow
def test_a_floor_and_a_budget_that_cannot_be_met_are_told_apart():
    link = pnjax.Link(pnjax.load_oscillator(f"{TABLE},gain=30", "2M"), "16qam", pnjax.uniform_pilots(101, 10))
    options = {"target_ser": 0.02, "tolerance": 0.2}
    (floor,) = pnjax.run_budget(link, "interp:taps=1", 4, **options)
    assert floor.verdict == "floor" and "floor above the target" in floor.note and floor.margin_db < -5
    (never,) = pnjax.run_budget(
        dataclasses.replace(link, oscillator=0.01 * link.oscillator), "interp:taps=1", 0.5, **options
    )
    assert never.verdict == "impossible" and "no oscillator can" in never.note and never.mask is None
    assert len(pnjax.plot_budget([floor, never]).axes) == 2


@slow
def test_it_runs_on_dask(cli):
    words = *QUICK.split(), "--max-loss", 2, "--tolerance", 1
    assert cli(*words, "--workers", 1)[:2] == cli(*words)[:2]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--max-loss 0", "above 0"),
        ("--target-ser 1e-12", "blocks at each point"),
        ("--target-ser 1e-2 --target-ber 1e-3", "one target"),
        ("--code nr:k=100,n=240 --target-ser 1e-2", "is its FER"),
        ("--estimator perfect", "measured from"),
        ("--pilot-spacing 1", "every symbol is a pilot"),
        ("--oscillator offset:rms=1e-3", "offset alone"),
        ("--vary loop=1k:1M", "unknown setting to vary"),
        ("--vary variance=1e-3", "different values"),
        ("--vary variance=a:b", "write a range"),
        ("--snr 10", "No such option"),
    ],
)
def test_bad_input_is_refused_before_any_work(flags, cause, cli, tmp_path):
    code, _, message = cli("budget", *flags.split(), "--out", tmp_path / "new")
    assert code == 2 and cause in message and not (tmp_path / "new").exists()


def test_a_users_own_mask_is_not_overwritten(cli, tmp_path):
    (tmp_path / "mask.csv").write_text("mine")
    assert (
        "no budget wrote" in cli("budget", "--out", tmp_path)[2]
        and (tmp_path / "mask.csv").read_text() == "mine"
    )


@pytest.mark.parametrize(
    ("target", "expected"), [({"target_ber": 1e-2}, 7.334), ({"target_ngmi": 0.5}, 0.187)]
)
def test_a_sweep_takes_a_ber_or_an_ngmi(target, expected, tmp_path):
    """QPSK is two binary channels, whose figures are textbook values."""
    link = pnjax.Link(pnjax.Wiener(), "qpsk", pnjax.uniform_pilots(101, 20))
    rows = pnjax.run_sweep(
        link, "perfect", np.arange(-1, 10, 0.5), blocks=2048, skip_past_target=True, out=tmp_path, **target
    )
    (summary,), (stored,) = pnjax.summarize_sweep(rows, **target), lines_of(tmp_path / "summary.csv")
    assert abs(summary.snr_db - expected) < summary.snr_high_db - summary.snr_low_db < 0.25
    assert float(stored["snr_db"]) == summary.snr_db and stored["target_ser"] == ""
    assert all((row.stop == "skipped") == (row.snr_db > summary.snr_db + 0.5) for row in rows)
