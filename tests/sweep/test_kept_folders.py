"""Folders of format 2 and later. They pin the random streams and every stage that moves a count.

If a test here fails after a change that was meant to move counts, raise the revision of what was changed.
"""

import csv
import shutil

import jax
import numpy as np
import pytest

import pnjax
from pnjax.sweep.store.folder import read_folder
from pnjax.sweep.store.tables import csv_text
from tests.plain import paper_link
from tests.sweep.kept import COMMANDS, FOLDERS, KEPT, arguments

pytestmark = pytest.mark.filterwarnings("ignore:.*outdated", "ignore:these counts come from")
# The others compile a receiver that no quick test shares.
QUICK = ("long",)
# Rounding can tip a whole frame, which moves these by as much as one frame holds.
OF_THE_LAST_PASS = ("frame_errors", "message_errors", "passes", "iterations", "squared_error", "slips")


def folder_name(path):
    return f"{path.parent.name}/{path.name}"


def table(text):
    return list(csv.DictReader(text.splitlines()))


def same(new, old):
    try:
        return float(new) == pytest.approx(float(old), rel=1e-12)
    except ValueError:
        return new == old


def sums_of(folder):
    """The counts of each point, by a key that holds the revisions."""
    record = read_folder(folder)
    return {key: ledger.counted() for key in record.points for ledger in record.readings(key).values()}


def departures(now, then):
    """Beyond what another processor's rounding does: one symbol, one frame, or 0.5 % of a sum."""
    found = [] if now.blocks == then.blocks else ["blocks"]
    for name in then.counts.keys() | {"symbol_errors", "bit_errors", "frame_errors", "slips"}:
        new, old = now[name if name in now.counts else name.replace("_loss", "_loss_0")], then[name]
        tips = name in OF_THE_LAST_PASS and "passes" in then.counts
        room = 1 if name.endswith("_errors") or name == "slips" else 5e-3 * old.total
        if abs(new.total - old.total) > max(room, tips * max(new.peak, old.peak, old.total / then.blocks)):
            found.append(name)
    return found


def test_another_processors_rounding_is_no_departure_and_another_decoder_is():
    here, there = sums_of(FOLDERS / "nr"), sums_of(FOLDERS / "nr.other_processor")
    assert here != there and [departures(here[key], there[key]) for key in here] == [[], []]
    assert departures(*here.values())


@pytest.mark.parametrize("folder", KEPT, ids=folder_name)
def test_its_counts_give_every_cell_of_the_table_that_it_holds(folder):
    kept = table((folder / "results.csv").read_text())
    for new, old in zip(table(csv_text(pnjax.load_sweep(folder))), kept, strict=True):
        assert {column for column in old if not same(new[column], old[column])} <= {"warning"}
        assert new["warning"] == old["warning"] or "outdated" in new["warning"]
        assert new["gmi_scaling"] == old.get("gmi_scaling", "none" if old["gmi"] else "")


@pytest.mark.parametrize("folder", KEPT, ids=folder_name)
def test_its_command_finds_nothing_left_to_do_and_keeps_every_row(folder, cli, tmp_path, synthetic):
    copy, kept = shutil.copytree(folder, tmp_path / "copy"), pnjax.load_sweep(folder)
    assert cli(*arguments(folder.name, copy))[0] == 0
    assert not synthetic.launches or any("outdated" in row.warning for row in kept)
    assert {(row.scenario, row.blocks, row.ser, row.gmi) for row in pnjax.load_sweep(copy)} >= {
        (row.scenario, row.blocks, row.ser, row.gmi) for row in kept
    }


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if name in QUICK else pytest.mark.slow) for name in COMMANDS]
)
def test_its_command_still_gives_its_counts(name, cli, tmp_path):
    assert cli(*arguments(name, tmp_path))[0] == 0
    kept = [sums_of(folder) for folder in KEPT if folder.name == name]
    for key, tally in sums_of(tmp_path).items():
        found = [departures(tally, sums[key]) for sums in kept if key in sums]
        assert found, "nothing is kept of this revision; keep a folder of the next release beside the others"
        assert not any(found), found
    if name == "rare":
        assert pnjax.load_sweep(tmp_path)[0].ser == pytest.approx(
            pnjax.load_sweep(FOLDERS / name)[0].ser, rel=5e-3
        )


def test_blocks_that_hold_the_best_scaling_give_the_gmi_once_there_are_any(cli, tmp_path):
    old = shutil.copytree(FOLDERS.with_name("format_3") / "perfect", tmp_path / "old")
    assert "LLRs unscaled" in cli("plot", old)[1]
    (row,) = pnjax.run_sweep(paper_link(), "perfect", 10, blocks=128, out=old)
    assert (row.gmi_scaling, row.warning) == (
        "best",
        "",
    ) and row.gmi_low < 3.164 < row.gmi_high  # 16-QAM's, at 10 dB


@pytest.mark.parametrize("name", ["uncoded", "long", "nr", "dvbs2"])
def test_a_block_is_drawn_as_it_was(name):
    """Every random stream enters the samples."""
    drawn = pnjax.redraw_block(FOLDERS / name, pnjax.load_sweep(FOLDERS / name)[0], 5)[1]
    samples = jax.device_get(drawn.received)[0]
    assert samples[:: len(samples) // 40] == pytest.approx(np.load(FOLDERS / name / "block_5.npy"), abs=1e-4)


def test_a_block_whose_signals_have_changed_is_not_drawn():
    old = FOLDERS.with_name("format_3") / "dft-s-ofdm"
    with pytest.raises(pnjax.InputError, match="another revision of the DFT-s-OFDM signals"):
        pnjax.redraw_block(old, pnjax.load_sweep(old)[0], 5)
