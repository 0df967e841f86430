"""Coded sweeps: the bookkeeping on synthetic counts, and the real batch against the public receiver."""

import csv
import math
import shutil

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.stats import beta

import pnjax
from pnjax.errors import InputError
from pnjax.sweep.runners.cluster import local_cluster
from pnjax.sweep.statistics.stopping import split_at_checkpoints
from tests.sweep.kept import FOLDERS
from tests.sweep.synthetic import frame_counts

SMALL = "--code nr:k=120,n=240 --modulation nr-qpsk"


@pytest.fixture(scope="module")
def coded():
    return pnjax.coded_link(pnjax.Wiener(1e-3), pnjax.nr_ldpc(120, 240, bits_per_symbol=2), "nr-qpsk", 20)


def table(path):
    with path.open(newline="") as stream:
        return list(csv.DictReader(stream))


def test_a_row_counts_frames_with_the_clopper_pearson_interval(coded, synthetic):
    (row,) = pnjax.run_sweep(coded, "map", 10, blocks=1001)
    counts = frame_counts(range(1001))
    lost = counts.frame_errors.sum()
    assert (row.frame_errors, row.failed_blocks, row.fer) == (lost, lost, lost / 1001)
    assert 0 < lost < np.count_nonzero(counts.symbol_errors)
    limits = beta.ppf(0.025, lost, 1002 - lost), beta.ppf(0.975, lost + 1, 1001 - lost)
    assert (row.fer_low, row.fer_high) == pytest.approx(limits, rel=1e-9)
    assert row.coded_ber == counts.message_errors.sum() / (1001 * 120)
    assert row.coded_ber_low < row.coded_ber < row.coded_ber_high
    assert (row.mean_passes, row.mean_iterations) == (counts.passes.mean(), counts.iterations.mean())
    assert row.failed_examples == tuple(np.flatnonzero(counts.frame_errors)[:5])
    assert (row.code, row.turbo, row.decoder) == ("nr:k=120,n=240", 8, "sum-product")


def test_an_uncoded_row_leaves_the_coded_columns_empty(link, synthetic, tmp_path):
    pnjax.run_sweep(link, "map", 10, blocks=100, out=tmp_path)
    (line,) = table(tmp_path / "results.csv")
    assert {line[name] for name in ("frame_errors", "fer", "fer_high", "coded_ber", "code", "turbo")} == {""}


def test_ebn0_counts_the_message_against_every_symbol(coded, synthetic):
    (row,) = pnjax.run_sweep(coded, "map", pnjax.snr_from_ebn0(coded, 3), blocks=1)
    assert (row.snr_db, row.ebn0_db) == (pytest.approx(3 + 10 * math.log10(120 / 127)), 3)


def test_the_stop_rules_read_frame_errors(coded, synthetic):
    (row,) = pnjax.run_sweep(coded, "map", 10, blocks=10**5, min_errors=100)
    so_far = np.cumsum(frame_counts(range(10**5)).frame_errors)
    stop = next(cell.stop for cell in split_at_checkpoints(range(10**5)) if so_far[cell.stop - 1] >= 100)
    assert (row.blocks, row.stop) == (stop, "errors")
    (row,) = pnjax.run_sweep(coded, "map", 10, blocks=10**5, relative_width=0.3)
    assert row.stop == "width" and 0.27 < (row.fer_high - row.fer_low) / row.fer <= 0.3
    rows = pnjax.run_sweep(coded, "map", [5, 10, 15], blocks=999, skip_past_target=True, target_fer=0.1)
    assert [row.stop for row in rows] == ["blocks", "blocks", "skipped"] and rows[0].fer > 0.1 > rows[0].ser
    assert (rows[2].frame_errors, rows[2].fer) == (0, None)
    assert [row.bcrb for row in rows] == [2.0**-5, 2.0**-10, None]


def test_the_summary_and_the_plot_are_of_the_fer(coded, synthetic):
    rows = pnjax.run_sweep(coded, ["map", "perfect"], [10, 20], blocks=4000)
    crossings = [np.interp(np.log(0.02), np.log([b.fer, a.fer]), [20, 10]) for a, b in (rows[:2], rows[2:])]
    summary = pnjax.summarize_sweep(rows, target_fer=0.02)[0]
    assert (summary.snr_db, summary.penalty_db) == pytest.approx((crossings[0], crossings[0] - crossings[1]))
    assert (summary.target_fer, summary.target_ser) == (0.02, None)
    axes = pnjax.plot_sweep(rows, Figure().subplots())
    assert list(axes.containers[0][0].get_ydata()) == [row.fer for row in rows[:2]]


def test_a_waterfall_that_ends_in_no_errors_still_crosses_the_target(coded, synthetic):
    before, after = rows = pnjax.run_sweep(coded, "map", [5, 65], blocks=1000)
    (summary,) = pnjax.summarize_sweep(rows)
    share = math.log(before.fer / 0.01) / math.log(before.fer / 0.0005)
    assert after.fer == 0 and "half" in summary.note and summary.snr_db == pytest.approx(5 + 60 * share)
    assert summary.snr_low_db == 5 < summary.snr_db < summary.snr_high_db < 65
    assert pnjax.summarize_sweep(rows, target_fer=1e-4)[0].snr_db is None


@pytest.mark.parametrize("rule", [{}, {"min_errors": 40}])
def test_resuming_and_shards_end_as_one_run(coded, synthetic, tmp_path, rule):
    def sweep(blocks=2000, **more):
        return pnjax.run_sweep(coded, "map", [8, 14], blocks=blocks, **rule, **more)

    sweep(300, out=tmp_path / "run")
    for number in (0, 1):
        sweep(out=tmp_path / str(number), shard=(number, 2))
    assert sweep() == sweep(out=tmp_path / "run") == pnjax.merge_sweeps([tmp_path / "0", tmp_path / "1"])
    for change, cause in [({"turbo": 1}, "passes is 8, not 1"), ({"decoder": "min-sum"}, "not min-sum")]:
        with pytest.raises(InputError, match=cause):
            sweep(out=tmp_path / "run", **change)


@pytest.mark.slow
def test_the_command_runs_a_grid_of_receivers(cli, synthetic, tmp_path):
    flags = "--turbo 1,4 --decoder min-sum:scale=0.75 --snr 5,20 --target-fer 0.02 --out"
    code, out, _ = cli("sweep", *SMALL.split(), *flags.split(), tmp_path)
    assert code == 0 and "for FER 0.02" in out and (tmp_path / "fer.png").exists()
    rows = pnjax.load_sweep(tmp_path)
    assert [(row.turbo, row.stop) for row in rows[:3]] == [(1, "errors"), (1, "blocks"), (4, "errors")]
    assert rows[0].decoder == "min-sum:scale=0.75,offset=0.0"
    assert [line["target_fer"] for line in table(tmp_path / "summary.csv")] == ["0.02"] * 2
    assert "for FER 0.03" in cli("plot", tmp_path, "--target-fer", 0.03)[1]


def test_a_modcod_sets_the_link_and_the_default_snrs_follow_the_code(cli, synthetic, tmp_path):
    flags = "--code dvbs2:modcod=8psk-2/3,frame=short --estimator perfect --blocks 64 --target-fer 0.2"
    assert cli("sweep", *flags.split(), "--no-plots", "--out", tmp_path)[0] == 0
    rows = pnjax.load_sweep(tmp_path)
    assert (rows[0].block_length, rows[0].modulation, rows[0].pilots) == (5598, "dvbs2-8psk", "DVB-S2")
    assert 4.77 < rows[0].snr_db < 6.0 and (rows[0].stop, rows[-1].stop) == ("blocks", "skipped")
    assert all((row.bcrb is None) == (row.stop == "skipped") for row in rows)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--turbo 2", "add --code"),
        ("--target-fer 0.1", "add --code"),
        (f"{SMALL} --rare", "uncoded links only"),
        (f"{SMALL} --block-length 101", "leave out --block-length"),
        (f"{SMALL} --turbo 0", "number of passes"),
        (f"{SMALL} --target-fer 1", "target"),
        (f"{SMALL} --decoder minsun", "did you mean 'min-sum'"),
        ("--code nr:k=120,n=242 --modulation 8psk", "divide"),
        ("--code dvbs2:modcod=8psk-2/3 --modulation 16qam", "a MODCOD sets"),
        ("--code dvbs2:modcod=8psk-2/3 --pilot-spacing 20", "a MODCOD sets"),
    ],
)
def test_bad_flags_are_one_line(cli, synthetic, tmp_path, flags, cause):
    code, _, message = cli("sweep", *flags.split(), "--out", tmp_path / "new")
    assert (code, message.count("\n")) == (2, 1) and cause in message
    assert not (tmp_path / "new").exists()


def test_coded_options_need_a_coded_link(link, coded):
    with pytest.raises(InputError, match="for a coded link"):
        pnjax.run_sweep(link, "map", 10, blocks=10, turbo=2)
    with pytest.raises(InputError, match="uncoded links only"):
        pnjax.run_sweep(coded, "map", 10, blocks=10**7, rare=True)


@pytest.mark.slow
def test_redrawn_frames_fail_as_counted_here_and_on_a_cluster(coded, tmp_path):
    pytest.importorskip("distributed")
    settings = {"blocks": 64, "turbo": 2, "rounds": 1}
    (row,) = pnjax.run_sweep(coded, "eks:order=0", 3, out=tmp_path, **settings)
    lost = []
    for number in range(64):
        link, sent = pnjax.redraw_block(tmp_path, row, number)
        out = pnjax.receive_coded(
            pnjax.EKS(0), link, sent.received, sent.pilots, sent.noise_variance, 2, rounds=1
        )
        lost.append(bool((out.bits != sent.bits).any()))
    assert 0 < row.frame_errors == sum(lost) < 64
    assert row.failed_examples == tuple(np.flatnonzero(lost)[:5])
    with local_cluster(1) as client:
        assert pnjax.run_sweep(coded, "eks:order=0", 3, client=client, **settings) == [row]


def test_a_redundancy_version_that_cannot_decode_alone_is_noted(cli, synthetic):
    for rv, is_noted in ((0, False), (2, True)):
        flags = f"--code nr:k=400,n=600,rv={rv} --estimator perfect --snr 30 --blocks 10"
        assert ("cannot be decoded alone" in cli("sweep", *flags.split())[2]) == is_noted


def test_a_stored_sweep_of_the_wrong_base_graph_says_so_and_stays_apart(cli, synthetic, tmp_path):
    folder = shutil.copytree(FOLDERS / "wrong_graph", tmp_path / "old")
    (old,) = pnjax.load_sweep(folder)
    flags = [
        "--modulation",
        "qpsk",
        "--estimator",
        "perfect",
        "--turbo",
        1,
        "--snr",
        6,
        "--no-plots",
        "--out",
        folder,
    ]
    code, _, message = cli("sweep", "--code", "nr:k=304,n=384", *flags)
    assert code == 2 and "base_graph is 1, not 2" in message and old.code == "nr:k=304,n=384,base_graph=1"
    assert cli("sweep", "--code", old.code, "--blocks", 10, *flags)[0] == 0 and not synthetic.launches


@pytest.mark.slow
def test_the_guides_link_keeps_its_frame_errors():
    """The same frames, so only those at the edge of decoding may differ."""
    oscillator = pnjax.load_oscillator("1k:-55,10k:-70,100k:-82,1M:-105", "1M")
    link = pnjax.coded_link(oscillator, pnjax.nr_ldpc(4224, 8448, bits_per_symbol=4), "nr-16qam", 40)
    for estimator, frames, lost in (("ep", 128, 54), ("perfect", 320, 53)):
        assert pnjax.run_sweep(link, estimator, 5.8, blocks=frames)[0].frame_errors == pytest.approx(
            lost, abs=5
        )
