"""Folders that pnjax 0.2.0 wrote. They pin the random streams and every stage that moves a count.

If a test here fails after a change that was meant to move counts, raise the revision of what was changed.
"""

import csv
import shutil

import jax
import numpy as np
import pytest

import pnjax
from pnjax.sweep.store.tables import csv_text
from tests.sweep.kept import COMMANDS, FOLDERS, arguments

pytestmark = pytest.mark.filterwarnings("ignore:.*outdated", "ignore:these counts come from")
# The others compile a receiver that no quick test shares.
QUICK = ("long",)
COUNTS = ("symbol_errors", "bit_errors", "frame_errors", "slips")
FIGURES = ("ser", "ser_high", "mse", "gmi", "coded_ber", "mean_passes", "mean_iterations")


def table(text):
    return list(csv.DictReader(text.splitlines()))


def same(new, old):
    try:
        return float(new) == pytest.approx(float(old), rel=1e-12)
    except ValueError:
        return new == old


def departures(rows, kept):
    current = [(new, old) for new, old in zip(rows, kept, strict=True) if "outdated" not in old.warning]
    assert current, "every row is outdated; keep a folder of the latest release beside this one"
    found = []
    for new, old in current:
        assert (new.scenario, new.blocks, new.method) == (old.scenario, old.blocks, old.method)
        for columns, tolerance in ((COUNTS, {"abs": 1}), (FIGURES, {"rel": 5e-3})):
            for column in columns:
                now, then = (getattr(row, column) or 0 for row in (new, old))
                if now != pytest.approx(then, **tolerance):
                    found.append((new.estimator, column, now, then))
    return found


@pytest.mark.parametrize("name", COMMANDS)
def test_its_counts_give_every_cell_of_the_table_that_it_holds(name):
    kept = table((FOLDERS / name / "results.csv").read_text())
    for new, old in zip(table(csv_text(pnjax.load_sweep(FOLDERS / name))), kept, strict=True):
        assert {column for column in old if not same(new[column], old[column])} <= {"warning"}
        assert new["warning"] == old["warning"] or "outdated" in new["warning"]


@pytest.mark.parametrize("name", COMMANDS)
def test_its_command_finds_nothing_left_to_do_and_keeps_every_row(name, cli, tmp_path, synthetic):
    folder, kept = shutil.copytree(FOLDERS / name, tmp_path / name), pnjax.load_sweep(FOLDERS / name)
    assert cli(*arguments(name, folder))[0] == 0
    assert not synthetic.launches or any("outdated" in row.warning for row in kept)
    assert {(row.scenario, row.blocks, row.ser) for row in pnjax.load_sweep(folder)} >= {
        (row.scenario, row.blocks, row.ser) for row in kept
    }


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if name in QUICK else pytest.mark.slow) for name in COMMANDS]
)
def test_its_command_still_gives_its_counts(name, cli, tmp_path):
    """Another processor may round a symbol on a boundary the other way.

    Where that tips a whole frame, the folder that 0.2.0 wrote on such a processor is kept too.
    """
    assert cli(*arguments(name, tmp_path))[0] == 0
    rows, folders = pnjax.load_sweep(tmp_path), [FOLDERS / name, *FOLDERS.glob(f"{name}.*")]
    assert [] in (found := [departures(rows, pnjax.load_sweep(folder)) for folder in folders]), found


@pytest.mark.parametrize("name", ["uncoded", "long", "nr", "dvbs2"])
def test_a_block_is_drawn_as_it_was(name):
    """Every random stream enters the samples."""
    drawn = pnjax.redraw_block(FOLDERS / name, pnjax.load_sweep(FOLDERS / name)[0], 5)[1]
    samples = jax.device_get(drawn.received)[0]
    assert samples[:: len(samples) // 40] == pytest.approx(np.load(FOLDERS / name / "block_5.npy"), abs=1e-4)
