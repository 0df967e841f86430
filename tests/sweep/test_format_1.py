"""A folder that pnjax 0.1.0 wrote. Every later release must read it, so it is never written again."""

import csv
import shutil
from pathlib import Path

import pytest

from pnjax.sweep.run import run_sweep
from pnjax.sweep.store.merging import load_sweep, merge_sweeps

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


@pytest.mark.filterwarnings("ignore:these counts come from")
def test_a_sweep_goes_on_from_it(link, tmp_path, synthetic):
    folder = shutil.copytree(FOLDER, tmp_path / "old")
    assert run_sweep(link, "perfect", [12, 16], blocks=200, out=folder) == load_sweep(FOLDER)[2:]
    assert not synthetic.launches
    run_sweep(link, "perfect", 12, blocks=230, out=folder)
    assert [block for *_, blocks in synthetic.launches for block in blocks] == list(range(200, 230))
