"""Counts of different revisions of an estimator are never pooled, and caveats reach the rows."""

import csv
import itertools
import warnings

import pytest

import pnjax
from pnjax.errors import InputError, InputWarning
from pnjax.estimators.contract import Estimator
from pnjax.revisions import REVISIONS
from pnjax.sweep.api import run_sweep
from pnjax.sweep.statistics.summary import summarize_sweep
from pnjax.sweep.store.merging import load_sweep, merge_sweeps

pytestmark = pytest.mark.usefixtures("synthetic")


class Own(Estimator):
    gain: float = 1.0


@pytest.fixture
def sweep(link, tmp_path, monkeypatch):
    def at_revision(revision, folder, blocks, seed=0, gain=1.0):
        monkeypatch.setattr(Own, "revision", revision)
        return run_sweep(link, {"own": Own(gain)}, [5, 15], blocks=blocks, seed=seed, out=tmp_path / folder)

    return at_revision


def in_short(rows):
    return [(row.estimator, row.revision, row.blocks, "outdated" in row.warning) for row in rows[::2]]


def test_resuming_starts_afresh_and_keeps_the_old_rows(sweep, tmp_path, synthetic):
    old = sweep(1, "run", 300)
    synthetic.launches.clear()
    with pytest.warns(InputWarning, match=r"own \(revision 1\): outdated.*kept apart") as caught:
        new = sweep(2, "run", 200)
    assert len(caught) == 1 and in_short(new) == [("own", 2, 200, False)]
    assert sum(len(blocks) for *_, blocks in synthetic.launches) == 2 * 200
    rows = load_sweep(tmp_path / "run")
    assert in_short(rows) == [("own", 2, 200, False), ("own (revision 1)", 1, 300, True)]
    assert [row.symbol_errors for row in rows[2:]] == [row.symbol_errors for row in old]
    assert len(summarize_sweep(old + new)) == 2


@pytest.mark.filterwarnings("ignore:.*outdated")
def test_each_revision_goes_on_from_its_own_counts(sweep, tmp_path, synthetic):
    for revision in (1, 3, 2):
        sweep(revision, "run", 100 * revision)
    synthetic.launches.clear()
    assert [in_short(sweep(revision, "run", 100 * revision))[0][:3] for revision in (1, 3)] == [
        ("own", 1, 100),
        ("own", 3, 300),
    ]
    assert not synthetic.launches
    assert sorted(row[:3] for row in in_short(load_sweep(tmp_path / "run"))) == [
        ("own", 3, 300),
        ("own (revision 1)", 1, 100),
        ("own (revision 2)", 2, 200),
    ]


def test_merging_in_any_order_pools_seeds_within_a_revision_only(sweep, tmp_path):
    for revision, seed, blocks in [(1, 0, 100), (1, 1, 30), (2, 2, 200)]:
        sweep(revision, str(seed), blocks, seed)
    for order in itertools.permutations("012"):
        with pytest.warns(InputWarning, match="outdated"):
            rows = merge_sweeps([tmp_path / name for name in order], tmp_path / "".join(order))
        assert sorted(in_short(rows)) == [("own", 2, 200, False), ("own (revision 1)", 1, 130, True)]
        assert load_sweep(tmp_path / "".join(order)) == rows


@pytest.mark.filterwarnings("ignore:.*outdated")
def test_two_outdated_estimators_of_one_name_are_both_kept(sweep, tmp_path):
    sweep(2, "new", 100)
    sweep(1, "a", 200)
    sweep(1, "b", 300, gain=2.0)
    rows = merge_sweeps(tmp_path / name for name in ("new", "a", "b"))
    assert [row.blocks for row in rows[::2]] == [100, 200, 300] and len({row.estimator for row in rows}) == 3


@pytest.mark.parametrize("stage", ["detector", "channel", "min-sum decoder", "turbo feedback"])
def test_a_stage_that_has_changed_starts_afresh_and_keeps_the_old_rows(
    stage, tmp_path, monkeypatch, synthetic
):
    link = pnjax.coded_link(pnjax.Wiener(), pnjax.nr_ldpc(120, 240), "qpsk", 20)

    def sweep(blocks):
        return run_sweep(link, "eks", 5, blocks=blocks, decoder="min-sum", out=tmp_path)

    (old,), before = sweep(300), REVISIONS[stage]
    monkeypatch.setitem(REVISIONS, "sum-product decoder", 9)
    assert load_sweep(tmp_path) == [old]
    monkeypatch.setitem(REVISIONS, stage, before + 1)
    synthetic.launches.clear()
    with pytest.warns(InputWarning, match=f"outdated: counted by revision {before} of the {stage}"):
        (new,) = sweep(200)
    assert sum(len(blocks) for *_, blocks in synthetic.launches) == 200 and not new.warning
    assert [(row.estimator, row.blocks, row.fer) for row in load_sweep(tmp_path)] == [
        ("eks", 200, new.fer),
        (f"eks ({stage} revision {before})", 300, old.fer),
    ]


def test_a_revision_must_be_a_whole_number(sweep):
    with pytest.raises(InputError, match="the revision of own is 'b'"):
        sweep("b", "run", 100)


def test_caveats_are_given_once_and_kept_in_the_rows(link, tmp_path, monkeypatch, cli):
    def poor_bounds(experiment, snr_db):
        warnings.warn("the prior is 30 % off", InputWarning, stacklevel=1)
        return 0.1, 0.01

    monkeypatch.setattr("pnjax.experiments.uncoded.Uncoded.bounds", poor_bounds)
    monkeypatch.setattr(Own, "caveat", lambda self, prepared: f"=poor over {len(prepared)} lags")
    with pytest.warns(InputWarning) as caught:
        rows = run_sweep(link, [Own(), "perfect"], [5, 15], blocks=100, out=tmp_path)
    bounds = "the bounds: the prior is 30 % off"
    assert [str(each.message) for each in caught] == ["own: =poor over 100 lags", f"own, perfect: {bounds}"]
    assert [row.warning for row in rows] == 2 * [f"=poor over 100 lags; {bounds}"] + 2 * [bounds]
    assert load_sweep(tmp_path) == rows
    with (tmp_path / "results.csv").open(newline="") as stream:
        assert next(csv.DictReader(stream))["warning"].startswith("'=poor")
    assert cli("merge", tmp_path, "--out", tmp_path, "--no-plots")[2].count("poor over") == 1
