import itertools
from dataclasses import replace

import pytest

from pnjax.errors import InputError, InputWarning
from pnjax.model.constellations import qam
from pnjax.sweep.api import run_sweep
from pnjax.sweep.store.merging import load_sweep, merge_sweeps

pytestmark = pytest.mark.usefixtures("synthetic")


@pytest.fixture
def sweep(link, tmp_path):
    """Runs a sweep into the named folder and returns that; with no name, returns the rows."""

    def call(name=None, **changes):
        settings = {"link": link, "estimators": ["map", "eks"], "snr_db": [5, 15, 25], "blocks": 3000}
        rows = run_sweep(**settings | changes, out=name and tmp_path / name)
        return tmp_path / name if name else rows

    return call


@pytest.mark.filterwarnings("ignore:this shard has no work")
@pytest.mark.parametrize("numbers", [(0, 1, 2), (1, 2, 3)])
@pytest.mark.parametrize(
    "rule", [{}, {"min_errors": 150}, {"relative_width": 0.5}, {"target_ser": 2e-3, "skip_past_target": True}]
)
def test_merged_shards_equal_an_unbroken_run(sweep, tmp_path, synthetic, rule, numbers):
    shards = [sweep(f"shard{number}", shard=(number, 3), **rule) for number in numbers]
    work = [(name, snr_db, n) for name, snr_db, blocks in synthetic.launches for n in blocks]
    assert len(work) == len(set(work))
    assert merge_sweeps(shards, tmp_path / "all") == sweep(**rule) == load_sweep(tmp_path / "all")
    assert (tmp_path / "all/results.csv").read_bytes() == (
        sweep("whole", **rule) / "results.csv"
    ).read_bytes()


def test_shards_can_be_extended_and_merged_again(sweep, tmp_path):
    for blocks in (700, 2500):
        shards = [sweep(f"shard{number}", shard=(number, 2), blocks=blocks) for number in range(2)]
        assert merge_sweeps(shards, tmp_path / "all") == sweep(blocks=blocks)


def test_no_block_is_counted_twice(sweep, tmp_path):
    whole, shorter, half = sweep("whole"), sweep("shorter", blocks=1234), sweep("half", shard=(1, 2))
    for folders in itertools.permutations([whole, shorter, half]):
        assert merge_sweeps([*folders, whole]) == load_sweep(whole)
    assert merge_sweeps([half, half], half) == load_sweep(half)
    assert merge_sweeps([half], whole) == sweep()


def test_merges_that_share_a_shard_lose_nothing(sweep, tmp_path):
    a, b, c = (sweep(f"shard{number}", shard=(number, 3)) for number in range(3))
    merge_sweeps([a, b], tmp_path / "ab")
    merge_sweeps([b, c], tmp_path / "bc")
    assert merge_sweeps([tmp_path / "ab", tmp_path / "bc"]) == sweep()


def test_an_incomplete_merge_says_so_and_the_sweep_completes_it(sweep, tmp_path, synthetic):
    rows = merge_sweeps(
        [sweep("a", shard=(0, 2)), sweep("b", shard=(1, 3)), sweep("c", shard=(2, 3))], tmp_path / "all"
    )
    assert {row.stop for row in rows} == {"unfinished"}
    assert all(2400 < row.blocks < 2600 for row in rows)
    synthetic.launches.clear()
    sweep("all")
    assert sum(len(blocks) for _, _, blocks in synthetic.launches) == sum(3000 - row.blocks for row in rows)
    assert load_sweep(tmp_path / "all") == sweep()


def test_different_seeds_are_pooled(sweep):
    first, second = sweep("first"), sweep("second", seed=5, blocks=1000)
    for pooled, a, b in zip(
        merge_sweeps([second, first]), load_sweep(first), load_sweep(second), strict=True
    ):
        assert (pooled.blocks, pooled.seeds, pooled.stop) == (4000, (0, 5), "blocks")
        assert pooled.symbol_errors == a.symbol_errors + b.symbol_errors
        assert pooled.mse == pytest.approx(0.75 * a.mse + 0.25 * b.mse)
        assert pooled.failed_examples == a.failed_examples


def test_other_snrs_and_estimators_are_joined(sweep):
    parts = [
        sweep("a", estimators="map"),
        sweep("b", estimators="eks", snr_db=[25]),
        sweep("c", snr_db=[5, 15]),
    ]
    assert merge_sweeps(parts) == sweep()


def test_different_physics_is_not_merged(sweep, link, tmp_path):
    folders = [sweep("a"), sweep("b", link=replace(link, constellation=qam(64)))]
    with pytest.raises(InputError, match="order is 64, not 16"):
        merge_sweeps(folders, tmp_path / "all")
    with pytest.raises(InputError, match="nothing to merge"):
        merge_sweeps([], tmp_path / "all")
    assert not (tmp_path / "all").exists()


def test_a_shard_without_work_says_so(sweep):
    with pytest.warns(InputWarning, match="no work"):
        assert {row.blocks for row in sweep(shard=(7, 8), min_errors=10)} == {0}
