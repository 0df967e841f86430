"""Rare sweeps: the bookkeeping on synthetic replicates, and one real point against its closed form."""

import csv
import dataclasses
import warnings

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.special import erfc

import pnjax
from pnjax.errors import InputError, InputWarning
from pnjax.rare.rates import TRIAL_BLOCKS, rare_rates
from pnjax.revisions import REVISIONS
from pnjax.sweep.methods import METHODS
from pnjax.sweep.runners.cluster import local_cluster
from tests.sweep.synthetic import RUNS_IN_A_REPLICATE, SyntheticSplitter, replicate_of

NOT_ESTIMATED = (
    "symbols symbol_errors bits bit_errors failed_blocks flagged_blocks mse mse_high gmi slips slip_rate"
)


@pytest.fixture
def splitter(monkeypatch, synthetic):
    class Splitter(SyntheticSplitter):
        launches = []  # noqa: RUF012

    monkeypatch.setitem(METHODS, "splitting", METHODS["splitting"]._replace(runner=Splitter))
    return Splitter


@pytest.fixture
def sweep(link, splitter):
    def call(snr_db=(10, 90), **changes):
        settings = {"blocks": 10**7, "relative_width": 0.2, "rare": True} | changes
        return pnjax.run_sweep(link, "map", snr_db, **settings)

    return call


def test_a_point_is_counted_where_that_is_cheaper_and_else_holds_no_count(sweep, splitter, tmp_path):
    counted, split = sweep(out=tmp_path)
    assert [counted] == sweep(10, rare=False) and counted.method == "count"
    pooled = (rare_rates(replicate_of(0, 90, number) for number in range(count)) for count in range(1, 99))
    expected = next(rates for rates in pooled if rates.progress(0.2) >= 1)
    assert (split.method, split.verdict, split.stop) == ("splitting", "mixed", "width")
    assert ((split.ser, split.ser_low, split.ser_high), split.ber) == (expected.ser, expected.ber.value)
    assert split.blocks == TRIAL_BLOCKS + expected.replicates * RUNS_IN_A_REPLICATE
    assert {snr_db for snr_db, _ in splitter.launches} == {90} and len(
        splitter.launches
    ) <= expected.replicates + 4
    assert pnjax.load_sweep(tmp_path) == [counted, split]
    with (tmp_path / "results.csv").open(newline="") as stream:
        line = list(csv.DictReader(stream))[1]
    assert {line[name] for name in NOT_ESTIMATED.split()} == {""} and line["method"] == "splitting"


def test_the_stop_does_not_depend_on_how_many_replicates_run_side_by_side(sweep, splitter):
    expected = sweep()
    for splitter.granule in (1, 7):
        assert sweep(batch_size=5000) == expected


def test_without_a_goal_the_budget_bounds_the_receivers_runs(sweep):
    (row,) = sweep(90, blocks=10**6, relative_width=None)
    assert row.stop == "blocks" and 10**6 - RUNS_IN_A_REPLICATE < row.blocks <= 10**6


def test_min_errors_stands_for_a_width(sweep):
    assert sweep(90, relative_width=None, min_errors=400) == sweep(90, relative_width=3.92 / 20)


def test_a_budget_too_small_for_splitting_is_noted(sweep):
    with pytest.warns(InputWarning, match="every point is counted"):
        assert sweep(90, blocks=1000)[0].method == "count"


def test_an_interrupted_and_extended_run_repeats_no_replicate(sweep, splitter, tmp_path):
    def interrupt(progress):
        if progress.blocks > TRIAL_BLOCKS + 2 * RUNS_IN_A_REPLICATE:
            raise KeyboardInterrupt

    expected = sweep(relative_width=0.1)
    splitter.launches.clear()
    with pytest.raises(KeyboardInterrupt):
        sweep(out=tmp_path, progress=interrupt, batch_size=4096)
    assert pnjax.load_sweep(tmp_path)[1].stop == "unfinished"
    sweep(out=tmp_path)
    assert sweep(out=tmp_path, relative_width=0.1) == expected
    assert len(set(splitter.launches)) == len(splitter.launches)


def test_a_damaged_replicate_is_run_again(sweep, splitter, tmp_path):
    expected = sweep(out=tmp_path)
    counts = tmp_path / "counts.jsonl"
    counts.write_text(counts.read_text().replace('"unit":[2,', '"unit":[3,'))
    splitter.launches.clear()
    with pytest.warns(InputWarning, match="1 damaged line"):
        assert sweep(out=tmp_path) == expected
    assert splitter.launches == [(90, 2)]


def test_shards_merge_to_one_run_and_seeds_pool(sweep, tmp_path):
    for number in range(3):
        sweep([10, 80, 90], out=tmp_path / str(number), shard=(number, 3))
    expected = sweep([10, 80, 90])
    assert pnjax.merge_sweeps(tmp_path / name for name in "0120") == expected
    (other,) = sweep(90, seed=1, out=tmp_path / "seed")
    pooled = pnjax.merge_sweeps(tmp_path / name for name in ("0", "1", "2", "seed"))[2]
    assert (pooled.seeds, pooled.blocks) == ((0, 1), expected[2].blocks + other.blocks)
    assert pooled.ser_high - pooled.ser_low < 0.8 * (other.ser_high - other.ser_low)


@pytest.mark.parametrize("seed", [0, 1])
def test_counts_and_weighted_results_of_one_point_stay_in_two_rows(sweep, tmp_path, seed):
    (split,) = sweep(90, out=tmp_path / "rare")
    (counted,) = sweep(90, out=tmp_path / "plain", rare=False, blocks=1000, seed=seed)
    for names in (["rare", "plain"], ["plain", "rare"]):
        rows = pnjax.merge_sweeps([tmp_path / name for name in names], tmp_path / "both")
        assert rows == [counted, split] == pnjax.load_sweep(tmp_path / "both")
    assert list(pnjax.plot_sweep(rows, Figure().subplots()).containers[0][0].get_ydata()) == [split.ser]


def test_a_plain_run_in_a_rare_folder_counts_and_drops_nothing(sweep, tmp_path):
    (split,) = sweep(90, out=tmp_path)
    (counted,) = sweep(90, out=tmp_path, rare=False, blocks=40_000)
    assert (counted.method, counted.blocks) == ("count", 40_000)
    assert pnjax.load_sweep(tmp_path) == [counted, split]


def test_a_rare_run_in_a_counted_folder_hides_nothing(sweep, tmp_path):
    (counted,) = sweep(90, out=tmp_path, rare=False, blocks=200_000)
    (split,) = sweep(90, out=tmp_path)
    assert [split] == sweep(90) and pnjax.load_sweep(tmp_path) == [counted, split]
    assert sweep(90, out=tmp_path, relative_width=0.5) == sweep(90, relative_width=0.5)
    assert pnjax.load_sweep(tmp_path) == [counted, split]


def test_replicates_of_an_earlier_revision_keep_their_row(sweep, splitter, tmp_path, monkeypatch):
    (old,) = sweep(90, out=tmp_path)
    monkeypatch.setitem(REVISIONS, "splitting", 2)
    (marked,) = pnjax.load_sweep(tmp_path)
    assert (marked.estimator, marked.ser) == ("map", old.ser) and "revision 1 of splitting" in marked.warning
    splitter.launches.clear()
    (new,) = sweep(90, out=tmp_path, relative_width=0.5)
    assert (90, 0) in splitter.launches and not new.warning and new.blocks < old.blocks
    renamed = dataclasses.replace(marked, estimator="map (splitting revision 1)")
    assert pnjax.load_sweep(tmp_path) == [renamed, new] == pnjax.merge_sweeps(tmp_path, tmp_path / "again")


def test_an_unmixed_point_warns_and_is_only_a_limit(sweep, splitter):
    splitter.ancestors = 1
    with pytest.warns(InputWarning, match="map at 90 dB: the splitting has not mixed"):
        rows = sweep(blocks=10**6)
    assert (rows[1].verdict, rows[1].ser_low) == ("unmixed", 0) and "not mixed" in rows[1].warning
    summary = pnjax.summarize_sweep(rows, 1e-6)[0]
    assert (summary.snr_db, summary.note) == (None, "only an upper limit at 90 dB")
    axes = pnjax.plot_sweep(rows, Figure().subplots())
    assert list(axes.containers[0][0].get_xdata()) == [10]
    assert "unmixed: upper limit" in [text.get_text() for text in axes.get_legend().get_texts()]


def test_replicates_that_lie_far_under_the_counted_blocks_are_not_believed(sweep, splitter, monkeypatch):
    monkeypatch.setattr(
        splitter, "replicates", lambda self, seed, _, numbers: [replicate_of(seed, 150, n) for n in numbers]
    )
    with pytest.warns(InputWarning, match="not mixed"):
        (row,) = sweep(41, blocks=10**6, relative_width=0.05)
    assert (row.verdict, row.stop) == ("unmixed", "blocks") and row.ser_high > 1e-6


def test_the_command_draws_a_curve_through_both_methods_and_skips_past_the_target(cli, splitter, tmp_path):
    flags = "sweep --rare --snr 10,70,90,110 --target-ser 1e-8 --skip-past-target --out"
    code, out, _ = cli(*flags.split(), tmp_path)
    rows = pnjax.load_sweep(tmp_path)
    assert code == 0 and "splitting" in out and (tmp_path / "ser.png").exists()
    assert [(row.method, row.stop) for row in rows[1:]] == [
        *[("splitting", "width")] * 2,
        ("count", "skipped"),
    ]
    assert pnjax.summarize_sweep(rows, 1e-8)[0].snr_db == pytest.approx(80, abs=0.5)
    lines = pnjax.plot_sweep(rows, Figure().subplots()).lines
    assert [70, 90] in [list(line.get_xdata()) for line in lines if line.get_markerfacecolor() == "white"]


def test_a_failing_block_needs_the_rows_own_receiver(link, splitter):
    (row,) = pnjax.run_sweep(link, {"mine": "map"}, 90, blocks=10**6, rare=True)
    with pytest.raises(InputError, match="give it as estimator="):
        pnjax.redraw_block(link, row, 0)
    with pytest.raises(InputError, match="no other receiver"):
        pnjax.redraw_block(link, row, 0, estimator=pnjax.EKS())


@pytest.mark.slow
def test_a_real_point_meets_its_closed_form_here_and_on_a_cluster(tmp_path):
    pytest.importorskip("distributed")
    link = pnjax.Link(pnjax.Wiener(1e-4), pnjax.qam(4), pnjax.uniform_pilots(9, 8))
    settings = {"blocks": 10**7, "relative_width": 0.5, "rare": True}
    with warnings.catch_warnings(action="error", category=InputWarning):
        (row,) = pnjax.run_sweep(link, "perfect", 16, out=tmp_path, **settings)
    assert (
        row.method == "splitting"
        and row.ser_low < erfc(np.sqrt(10**1.6 / 2)) < row.ser_high < 2 * row.ser_low
    )
    _, block = pnjax.redraw_block(tmp_path, row, row.failed_examples[0])
    rotated = np.angle(block.received * np.exp(-1j * block.phase) / block.symbols)
    assert np.abs(rotated[0, 1:8]).max() > np.pi / 4
    with local_cluster(1) as client:
        assert pnjax.run_sweep(link, "perfect", 16, client=client, **settings) == [row]
