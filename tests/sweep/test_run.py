"""Stopping, resuming and batching, on synthetic counts that the tests can add up themselves."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from pnjax.device.target import Target, aimed_at
from pnjax.errors import InputError
from pnjax.estimators.registry import parse_estimator
from pnjax.model.link import Link
from pnjax.sweep.api import run_sweep, snr_from_ebn0
from pnjax.sweep.statistics.stopping import split_at_checkpoints
from pnjax.sweep.store.merging import load_sweep
from tests.sweep.synthetic import block_counts

pytestmark = pytest.mark.usefixtures("synthetic")
RULES = [{}, {"min_errors": 150}, {"relative_width": 0.5}, {"target_ser": 2e-3, "skip_past_target": True}]


def work_done(synthetic):
    """Every block launched since the last call, with repeats."""
    work = sorted((name, snr_db, n) for name, snr_db, blocks in synthetic.launches for n in blocks)
    synthetic.launches.clear()
    return work


@pytest.fixture
def clock(monkeypatch, synthetic):
    """A clock that moves only as blocks are counted, at `clock.per_block` seconds each."""
    clock = SimpleNamespace(now=0.0, per_block=1e-3)
    result = synthetic.result

    def slow_result(self, blocks, *rest):
        clock.now += clock.per_block * len(blocks)
        return result(self, blocks, *rest)

    monkeypatch.setattr(synthetic, "result", slow_result)
    fake = SimpleNamespace(perf_counter=lambda: clock.now, monotonic=lambda: clock.now)
    monkeypatch.setattr("pnjax.sweep.runners.local.time", fake)
    monkeypatch.setattr("pnjax.sweep.run.time", fake)
    return clock


def test_a_row_is_the_plain_sum_of_exactly_its_blocks(link, synthetic, capsys):
    (row,) = run_sweep(link, "map", 10, blocks=1001, seed=7)
    counts = block_counts(range(1001), seed=7)
    assert work_done(synthetic) == [("MAP", 10.0, n) for n in range(1001)]
    assert (row.blocks, row.symbols, row.bits, row.stop) == (1001, 95095, 380380, "blocks")
    assert row.symbol_errors == counts.symbol_errors.sum()
    assert row.ser == counts.symbol_errors.sum() / 95095
    assert row.ber == counts.bit_errors.sum() / 380380
    assert row.mse == pytest.approx(counts.squared_error.mean(dtype=float) / 101, rel=1e-12)
    assert row.gmi == pytest.approx(4 - counts.information_loss.mean(dtype=float) / 95, rel=1e-12)
    assert row.slip_rate == counts.slips.sum() / (1001 * 101) > 0
    assert row.flagged_blocks == counts.flagged.sum() > 0
    assert row.failed_examples == tuple(np.flatnonzero(counts.symbol_errors)[:5])
    assert capsys.readouterr() == ("", "")


def test_min_errors_stops_at_the_first_checkpoint_that_has_them(link):
    rows = run_sweep(link, "map", [0, 15, 20, 60], blocks=50_000, min_errors=400)
    for row in rows[:3]:
        so_far = np.cumsum(block_counts(range(50_000), snr_db=row.snr_db).symbol_errors)
        stop = next(cell.stop for cell in split_at_checkpoints(range(50_000)) if so_far[cell.stop - 1] >= 400)
        assert (row.blocks, row.symbol_errors, row.stop) == (stop, so_far[stop - 1], "errors")
    assert (rows[3].blocks, rows[3].stop) == (50_000, "blocks")


def test_the_width_rule_stops_as_soon_as_the_interval_is_narrow(link):
    (row,) = run_sweep(link, "map", 10, blocks=10**6, relative_width=0.2)
    last_cell = list(split_at_checkpoints(range(row.blocks)))[-1]
    (before,) = run_sweep(link, "map", 10, blocks=last_cell.start)
    assert row.stop == "width"
    assert (row.ser_high - row.ser_low) / row.ser <= 0.2 < (before.ser_high - before.ser_low) / before.ser


def test_an_early_stop_wastes_little(link, synthetic):
    rows = run_sweep(link, "map", [0, 10, 20], blocks=10**8, min_errors=500)
    assert len(work_done(synthetic)) < 1.5 * sum(row.blocks for row in rows)


def test_snrs_past_the_target_are_skipped(link, synthetic):
    rows = run_sweep(link, "map", [30, 0, 10, 20], blocks=4000, target_ser=1e-3, skip_past_target=True)
    assert [(row.snr_db, row.stop) for row in rows] == [
        (30, "skipped"),
        (0, "blocks"),
        (10, "blocks"),
        (20, "blocks"),
    ]
    assert rows[2].ser > 1e-3 >= rows[3].ser
    assert (rows[0].blocks, rows[0].ser, rows[0].mse) == (0, None, None)
    assert {snr_db for _, snr_db, _ in work_done(synthetic)} == {0, 10, 20}


@pytest.mark.parametrize("rule", RULES)
def test_batch_size_changes_nothing(link, rule):
    results = [
        run_sweep(link, "map", [5, 15, 25], blocks=3000, batch_size=size, **rule) for size in (None, 37, 1024)
    ]
    assert results[0] == results[1] == results[2]


@pytest.mark.parametrize("rule", RULES)
def test_a_sweep_interrupted_again_and_again_ends_as_an_unbroken_one(link, tmp_path, rule):
    def sweep(out, **more):
        return run_sweep(link, ["map", "eks"], [5, 15, 25], blocks=1500, out=tmp_path / out, **rule, **more)

    def interrupt(_):
        if not next(steps):
            raise KeyboardInterrupt

    interruptions = 0
    while True:
        steps = iter(range(3, -1, -1))
        try:
            rows = sweep("broken", batch_size=250, progress=interrupt)
            break
        except KeyboardInterrupt:
            interruptions += 1
    assert interruptions > 3
    assert rows == sweep("unbroken")
    assert (tmp_path / "broken/results.csv").read_bytes() == (tmp_path / "unbroken/results.csv").read_bytes()


def test_only_the_missing_work_is_done(link, tmp_path, synthetic):
    def sweep(estimators, snr_db, blocks):
        expected = run_sweep(link, estimators, snr_db, blocks=blocks)
        work_done(synthetic)
        assert run_sweep(link, estimators, snr_db, blocks=blocks, out=tmp_path) == expected
        return work_done(synthetic)

    sweep("map", [10], 300)
    assert sweep("map", [10], 300) == []
    assert sweep("map", [10], 700) == [("MAP", 10, n) for n in range(300, 700)]
    assert sweep("map", [10, 12], 700) == [("MAP", 12, n) for n in range(700)]
    assert sweep(["eks", "map"], [12], 700) == [("EKS", 12, n) for n in range(700)]
    assert sweep("map", [10], 200) == [("MAP", 10, n) for n in range(192, 200)]
    assert sweep("map", [10], 700) == []
    assert [(row.estimator, row.snr_db) for row in load_sweep(tmp_path)] == [
        ("map", 10),
        ("map", 12),
        ("eks", 12),
    ]


def test_raising_min_errors_goes_on_from_the_stored_blocks(link, tmp_path, synthetic):
    run_sweep(link, "map", 15, blocks=10**6, min_errors=100, out=tmp_path)
    first = work_done(synthetic)
    rows = run_sweep(link, "map", 15, blocks=10**6, min_errors=1000, out=tmp_path)
    assert not set(first) & set(work_done(synthetic))
    assert rows == run_sweep(link, "map", 15, blocks=10**6, min_errors=1000)


def test_an_estimator_is_known_by_content_and_shown_as_typed(link, tmp_path, synthetic):
    first = run_sweep(link, ["eks:order=3", "eks:order=03"], 10, blocks=100, out=tmp_path)
    assert [row.estimator for row in first] == ["eks:order=3", "eks:order=03"]
    assert len(work_done(synthetic)) == 100
    run_sweep(link, {"smoother": parse_estimator("eks:order=3")}, 10, blocks=100, out=tmp_path)
    assert work_done(synthetic) == []
    kept = {row.estimator: row.blocks for row in load_sweep(tmp_path)}
    assert kept == dict.fromkeys(["smoother", "eks:order=3", "eks:order=03"], 100)
    assert run_sweep(link, parse_estimator("eks:order=3"), 10, blocks=1)[0].estimator == "eks:order=3"


def test_the_time_limit_counts_earlier_runs_too(link, tmp_path, synthetic, clock):
    (row,) = run_sweep(link, "map", 10, blocks=10**9, time_limit=5, out=tmp_path)
    assert row.stop == "time"
    assert 5000 <= row.blocks == len(work_done(synthetic)) <= 5600
    assert run_sweep(link, "map", 10, blocks=10**9, time_limit=5, out=tmp_path) == [row]
    assert 8000 <= run_sweep(link, "map", 10, blocks=10**9, time_limit=8, out=tmp_path)[0].blocks <= 8600


def test_a_run_that_fails_after_a_long_compilation_stores_no_counts(link, tmp_path, synthetic, monkeypatch):
    monkeypatch.setattr("pnjax.sweep.run.SAVE_EVERY_SECONDS", 0)
    monkeypatch.setattr(synthetic, "result", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        run_sweep(link, "map", 10, blocks=100, out=tmp_path)
    assert not (tmp_path / "counts.jsonl").exists()


def test_a_gpu_goes_straight_to_its_large_tile_unless_time_is_limited(link, synthetic, clock):
    clock.per_block = 1e-6
    with aimed_at(Target("gpu")):
        for limit, third in ((None, 160 * 16), (80, 4 * 16)):
            synthetic.launches.clear()
            run_sweep(link, "map", 10, blocks=10**4, time_limit=limit)
            assert [len(blocks) for *_, blocks in synthetic.launches[:3]] == [16, 16, third]


def test_a_slow_estimator_is_stored_every_few_seconds(link, tmp_path, clock):
    clock.per_block = 0.004
    unsaved_seconds = []

    def watch(progress):
        stored = load_sweep(tmp_path)[0].blocks if (tmp_path / "counts.jsonl").exists() else 0
        unsaved_seconds.append((progress.blocks - stored) * clock.per_block)

    run_sweep(link, "map", 10, blocks=5000, out=tmp_path, progress=watch)
    assert len(unsaved_seconds) > 20 / 0.3
    assert max(unsaved_seconds) < 2.5


def test_fast_batches_grow_and_the_next_is_launched_before_the_last_is_collected(
    link, synthetic, clock, monkeypatch
):
    clock.per_block = 1e-5
    ahead, result = [], synthetic.result

    def watched(self, *arguments):
        ahead.append(len(self.launches) - len(ahead))
        return result(self, *arguments)

    monkeypatch.setattr(synthetic, "result", watched)
    run_sweep(link, "map", [10, 11], blocks=200_000)
    assert ahead[:-1] == [2] * (len(ahead) - 1)
    assert len(ahead) < 35
    assert all(blocks.start % synthetic.granule == 0 for _, _, blocks in synthetic.launches)


def test_the_store_grows_only_with_the_logarithm_of_the_blocks(link, tmp_path):
    run_sweep(link, "map", 10, blocks=2**17, batch_size=1000, out=tmp_path)
    assert len((tmp_path / "counts.jsonl").read_text().splitlines()) == 1 + 16 + 8 * 7


@pytest.mark.parametrize("method", ["launch", "result"])
@pytest.mark.parametrize(
    "shortage",
    [
        RuntimeError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate 1 bytes."),
        ValueError("RESOURCE_EXHAUSTED: Out of memory allocating 1 bytes."),
        RuntimeError(
            "INTERNAL: RET_CHECK failure: Failed to create cuFFT batched plan with scratch allocator"
        ),
        MemoryError(),
    ],
)
def test_running_out_of_device_memory_halves_the_batch(link, synthetic, monkeypatch, method, shortage):
    expected = run_sweep(link, "map", [5, 10], blocks=3000)
    original, capacities = getattr(synthetic, method), []

    def short_of_memory(self, *arguments):
        capacities.append(self.capacity)
        if self.capacity > 200:
            raise shortage
        return original(self, *arguments)

    monkeypatch.setattr(synthetic, method, short_of_memory)
    assert run_sweep(link, "map", [5, 10], blocks=3000, batch_size=1024) == expected
    assert min(capacities) == 128


@pytest.mark.parametrize(
    ("message", "error"), [("RESOURCE_EXHAUSTED", InputError), ("INTERNAL", RuntimeError)]
)
def test_a_hopeless_failure_surfaces_and_leaves_the_folder_free(
    link, synthetic, monkeypatch, tmp_path, message, error
):
    def fail(*_):
        raise RuntimeError(message)

    monkeypatch.setattr(synthetic, "result", fail)
    with pytest.raises(error):
        run_sweep(link, "map", 10, blocks=100, out=tmp_path)
    assert not (tmp_path / "sweep.json").exists()


def test_with_only_pilots_there_is_no_ser_and_the_width_rule_reads_the_mse(link, tmp_path):
    all_pilots = Link(link.oscillator, link.constellation, np.ones(101, bool))
    (row,) = run_sweep(all_pilots, "map", 10, blocks=10**6, relative_width=0.2, out=tmp_path)
    assert (row.symbols, row.ser, row.ber, row.gmi, row.ebn0_db, row.stop) == (
        0,
        None,
        None,
        None,
        None,
        "width",
    )
    assert row.mse_high - row.mse_low <= 0.2 * row.mse
    assert "nan" not in (tmp_path / "results.csv").read_text().lower()
    with pytest.raises(InputError, match="every symbol is a pilot"):
        run_sweep(all_pilots, "map", 10, blocks=10, min_errors=5)


def test_ebn0_charges_the_pilots_to_the_data_bits(link):
    (row,) = run_sweep(link, "map", snr_from_ebn0(link, 7), blocks=1)
    assert row.snr_db == pytest.approx(7 + 10 * math.log10(4 * 95 / 101))
    assert row.ebn0_db == 7


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"blocks": 0}, "number of blocks"),
        ({"blocks": 2.5}, "number of blocks"),
        ({"blocks": math.nan}, "number of blocks"),
        ({"snr_db": []}, "SNRs"),
        ({"snr_db": "0:30:2"}, "SNRs"),
        ({"snr_db": [math.nan]}, "SNR is nan"),
        ({"estimators": []}, "no estimator"),
        ({"estimators": [3]}, "not an estimator"),
        ({"estimators": "mapp"}, "did you mean 'map'"),
        ({"link": "flicker"}, "needs a Link"),
        ({"seed": -1}, "seed"),
        ({"seed": 2**32}, "seed"),
        ({"rounds": 0}, "rounds"),
        ({"min_errors": 0}, "number of errors"),
        ({"relative_width": -1}, "width"),
        ({"time_limit": math.nan}, "time limit"),
        ({"target_ser": 1}, "target SER"),
        ({"shard": (3, 2)}, "shard"),
        ({"shard": "1/2"}, "pair"),
        ({"precision": "half"}, "precision"),
        ({"device": "tpu"}, "device"),
        ({"batch_size": 0}, "batch size"),
        ({"client": "tcp://somewhere"}, "distributed.Client"),
    ],
)
def test_bad_input_is_refused_before_the_folder_is_touched(link, tmp_path, change, cause):
    good = {"link": link, "estimators": "map", "snr_db": 10, "blocks": 10, "out": tmp_path / "new"}
    with pytest.raises(InputError, match=cause):
        run_sweep(**good | change)
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize("in_notebook", [False, True])
def test_progress_true_shows_how_far_the_run_is(link, synthetic, capsys, monkeypatch, in_notebook):
    monkeypatch.setattr("rich.console._is_jupyter", lambda: in_notebook)
    rows = run_sweep(link, "map", [10, 12], blocks=500, progress=False)
    assert capsys.readouterr() == ("", "")
    assert run_sweep(link, "map", [10, 12], blocks=500, progress=True) == rows
    out, err = capsys.readouterr()
    assert not out and "100% 2/2 points; map at 12 dB, 500 blocks" in err
    assert ("\r" + "█" * 20 in err) == in_notebook


def test_slow_tiles_still_come_in_batches_that_fill_every_device(link, synthetic, clock):
    clock.per_block = 1.0
    run_sweep(link, "map", 10, blocks=160)
    assert [len(blocks) for *_, blocks in synthetic.launches] == [synthetic.granule] * 10


def test_a_launch_may_hold_more_blocks_than_one_exact_sum(link, monkeypatch):
    expected = run_sweep(link, "map", 10, blocks=3000)
    monkeypatch.setattr("pnjax.sweep.statistics.tally.MAX_SUMMED", 50)
    assert run_sweep(link, "map", 10, blocks=3000) == expected
