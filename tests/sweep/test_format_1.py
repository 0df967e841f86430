"""Folders that pnjax 0.1.0 wrote. Every later release must read them, so they are never written again."""

import csv
import json
import shutil
from pathlib import Path

import pytest

from pnjax.errors import InputWarning
from pnjax.estimators.map import MAP
from pnjax.estimators.registry import ESTIMATORS
from pnjax.model.description import describe, rebuild
from pnjax.sweep.api import run_sweep
from pnjax.sweep.replay import redraw_block
from pnjax.sweep.store.merging import load_sweep, merge_sweeps

pytestmark = pytest.mark.filterwarnings("ignore:.*outdated", "ignore:these counts come from")

FOLDER = Path(__file__).parent / "fixtures" / "format_1"


def test_its_counts_give_the_table_that_it_holds():
    with (FOLDER / "results.csv").open(newline="") as stream:
        table = list(csv.DictReader(stream))
    rows = load_sweep(FOLDER)
    assert [row.estimator for row in rows] == ["map", "map", "perfect", "perfect"]
    for row, line in zip(rows, table, strict=True):
        assert row.stop == line["stop"] == "blocks"
        for name in ("snr_db", "blocks", "symbols", "symbol_errors", "ser", "ber", "mse", "bcrb", "gmi"):
            assert getattr(row, name) == pytest.approx(float(line[name]), rel=1e-12)
    assert merge_sweeps([FOLDER, FOLDER]) == rows


@pytest.mark.filterwarnings("error")
def test_it_is_read_as_notepad_saves_it(tmp_path):
    for name in ("sweep.json", "counts.jsonl"):
        (tmp_path / name).write_text((FOLDER / name).read_text() + "\n", encoding="utf-8-sig", newline="\r\n")
    assert load_sweep(tmp_path) == load_sweep(FOLDER)


def test_a_sweep_goes_on_from_it(link, tmp_path, synthetic):
    folder = shutil.copytree(FOLDER, tmp_path / "old")
    assert run_sweep(link, "perfect", [12, 16], blocks=200, out=folder) == load_sweep(FOLDER)[2:]
    assert not synthetic.launches
    run_sweep(link, "perfect", 12, blocks=230, out=folder)
    assert [block for *_, blocks in synthetic.launches for block in blocks] == list(range(200, 230))
    assert json.loads((folder / "sweep.json").read_text())["version"] == 4
    for now, then in zip(sorted(load_sweep(folder), key=lambda row: row.estimator), load_sweep(FOLDER)[:2]):  # noqa: B905
        assert (now.blocks, now.ser, now.gmi, now.mse) == (
            then.blocks,
            then.ser,
            then.gmi,
            pytest.approx(then.mse),
        )


def test_a_crash_between_rewriting_its_two_files_loses_nothing(tmp_path):
    merge_sweeps(FOLDER, tmp_path)
    shutil.copy(FOLDER / "counts.jsonl", tmp_path)
    assert load_sweep(tmp_path) == load_sweep(FOLDER)


def test_an_estimator_that_has_changed_is_marked_and_counted_afresh(link, tmp_path, synthetic, monkeypatch):
    monkeypatch.setattr(MAP, "revision", 7)
    assert ["outdated" in row.warning for row in load_sweep(FOLDER)] == [True, True, False, False]
    folder = shutil.copytree(FOLDER, tmp_path / "old")
    with pytest.warns(InputWarning, match="revision 1 of MAP.*revision 7"):
        run_sweep(link, ["map", "perfect"], 12, blocks=200, out=folder)
    assert {name for name, *_ in synthetic.launches} == {"MAP"}
    assert sum(len(blocks) for *_, blocks in synthetic.launches) == 200
    old = [row for row in load_sweep(folder) if row.estimator == "map (revision 1)"]
    assert [row.ser for row in old] == [row.ser for row in load_sweep(FOLDER)[:2]]


def test_the_bounds_of_long_blocks_are_marked_and_never_used_for_new_rows(tmp_path, synthetic):
    folder = shutil.copytree(FOLDER.with_name("format_1_long"), tmp_path / "old")
    (old,) = load_sweep(folder)
    assert old.bcrb > 0.1 and "bounds come from an earlier method" in old.warning
    link = redraw_block(folder, old, 0)[0]
    (new,) = run_sweep(link, "perfect", 16, blocks=16, out=folder)
    assert (new.bcrb, new.warning, new.symbol_errors) == (2.0**-16, "", old.symbol_errors)
    assert not synthetic.launches
    assert merge_sweeps([FOLDER.with_name("format_1_long"), folder]) == [new]


def test_links_and_estimators_are_described_as_then():
    """A folder knows them by these descriptions, so one more field would make it refuse to go on.

    A revision stands beside the description, so a revised estimator's old rows are rebuilt from it too.
    """
    kept = json.loads(FOLDER.with_name("descriptions_1.json").read_text())
    for name, description in kept["estimators"].items():
        assert describe(ESTIMATORS[name]()) == description
    for description in kept["links"]:
        found = describe(rebuild(description))
        assert found["oscillator"] == description["oscillator"] and found.keys() == description.keys()
