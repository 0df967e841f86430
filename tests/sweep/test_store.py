import csv
import errno
import json
import os
from dataclasses import replace

import jax
import numpy as np
import pytest

import pnjax
from pnjax.errors import InputError, InputWarning
from pnjax.model.constellations import qam
from pnjax.model.link import uniform_pilots
from pnjax.model.oscillators import Flicker, Wiener
from pnjax.model.spectra import Measured
from pnjax.sweep.api import run_sweep
from pnjax.sweep.store.merging import load_sweep

pytestmark = pytest.mark.usefixtures("synthetic")


@pytest.fixture
def sweep(link, tmp_path):
    def call(**changes):
        settings = {"link": link, "estimators": "map", "snr_db": [5, 15], "blocks": 1000, "out": tmp_path}
        return run_sweep(**settings | changes)

    return call


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_folder_records_what_made_it_in_plain_text(sweep, tmp_path):
    rows = sweep(seed=12)
    settings = json.loads((tmp_path / "sweep.json").read_text())
    (environment,) = settings["environments"]
    (scenario,) = settings["scenarios"].values()
    assert (settings["format"], settings["version"]) == ("pnjax-sweep", 4)
    assert (environment["pnjax"], environment["jax"]) == (pnjax.__version__, jax.__version__)
    assert jax.devices()[0].device_kind in environment["device"]
    assert scenario["settings"]["link"]["oscillator"] == {"kind": "Flicker", "variance": 1e-3, "cutoff": 1e-6}
    assert {point["seed"] for point in settings["points"]} == {12}
    assert all(content.isascii() for content in contents(tmp_path).values())
    assert load_sweep(tmp_path) == rows

    with (tmp_path / "results.csv").open() as stream:
        table = list(csv.DictReader(stream))
    for name in (
        "snr_db",
        "blocks",
        "symbols",
        "symbol_errors",
        "ser",
        "ser_low",
        "ser_high",
        "ber",
        "mse",
        "bcrb",
    ):
        assert [float(line[name]) for line in table] == [getattr(row, name) for row in rows]


@pytest.mark.parametrize(
    ("link_change", "change", "named"),
    [
        ({"oscillator": Flicker(2e-3)}, {}, "variance is 0.001, not 0.002"),
        ({"oscillator": Wiener()}, {}, "oscillator.kind is Flicker, not Wiener"),
        ({"constellation": qam(64)}, {}, "order is 16, not 64"),
        ({"pilot_mask": uniform_pilots(101, 5)}, {}, "pilots is spacing 20, not spacing 5"),
        ({"pilot_mask": uniform_pilots(102, 20)}, {}, "length is 101, not 102"),
        ({"pilot_symbols": "data"}, {}, "pilot_symbols is qpsk, not data"),
        ({}, {"rounds": 1}, "rounds is 3, not 1"),
        ({}, {"precision": "float64"}, "precision is float32, not float64"),
        ({}, {"seed": 1}, "seed 0, not 1"),
        ({}, {"estimators": {"map": "eks"}}, "estimator named 'map': kind is MAP, not EKS"),
    ],
)
def test_different_physics_is_refused_by_name(sweep, link, tmp_path, link_change, change, named):
    sweep()
    before = contents(tmp_path)
    with pytest.raises(InputError, match=named):
        sweep(link=replace(link, **link_change), **change)
    assert contents(tmp_path) == before


def test_a_trace_is_known_by_its_content(sweep, link, synthetic):
    def with_trace(last_level):
        levels = np.append(np.linspace(-60, -110, 19), last_level)
        return replace(link, oscillator=Measured(np.geomspace(1e2, 1e6, 20), levels, 1e6))

    sweep(link=with_trace(-120))
    synthetic.launches.clear()
    sweep(link=with_trace(-120))
    assert not synthetic.launches
    with pytest.raises(InputError, match="levels differs"):
        sweep(link=with_trace(-120.01))


def test_a_second_writer_is_refused(sweep):
    refusals = []

    def second_writer(_):
        with pytest.raises(InputError, match="another process is writing") as refusal:
            sweep()
        refusals.append(refusal)

    assert sweep(progress=second_writer) == sweep(out=None)
    assert refusals


@pytest.mark.filterwarnings("ignore::pnjax.errors.InputWarning")
def test_a_write_torn_anywhere_costs_only_its_own_blocks(sweep, tmp_path, synthetic):
    expected = sweep()
    counts = tmp_path / "counts.jsonl"
    whole = counts.read_bytes()
    for cut in np.random.default_rng(0).integers(0, len(whole), 15).tolist() + [0, len(whole) - 2]:  # noqa: RUF005
        counts.write_bytes(whole[:cut] + b"\0\xff" * (cut % 3))
        (tmp_path / ".counts.jsonl.draft").write_bytes(whole[: cut // 2])
        kept = sum(row.blocks for row in load_sweep(tmp_path))
        synthetic.launches.clear()
        assert sweep() == expected
        assert sum(len(blocks) for _, _, blocks in synthetic.launches) == 2000 - kept
    assert kept == 2000 - 40


def test_a_changed_digit_is_caught_and_its_blocks_are_run_again(sweep, tmp_path):
    expected = sweep()
    counts = tmp_path / "counts.jsonl"
    counts.write_text(counts.read_text().replace('"symbol_errors":["', '"symbol_errors":["1', 1))
    damaged = counts.read_text().splitlines()[1]
    with pytest.warns(InputWarning, match="1 damaged line"):
        assert sweep() == expected
    assert (tmp_path / "damaged.jsonl").read_text().splitlines() == [damaged]


def test_a_shorter_run_gets_its_own_rows_and_the_folder_keeps_the_longer(sweep, tmp_path):
    longer = sweep()
    assert sweep(blocks=300) == sweep(blocks=300, out=None) != longer == load_sweep(tmp_path)
    assert sweep(min_errors=50) == sweep(min_errors=50, out=None) != longer == load_sweep(tmp_path)


def test_a_run_that_was_abandoned_gives_way_to_one_that_finishes(sweep, tmp_path):
    def interrupt(progress):
        if progress.blocks > 100:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sweep(blocks=10**9, progress=interrupt, batch_size=64)
    assert sweep(blocks=10**6, min_errors=3000) == load_sweep(tmp_path)


@pytest.mark.parametrize("writes_that_fit", [0, 1, 2, 3, 6])
def test_a_full_disk_loses_nothing_that_was_stored(sweep, tmp_path, monkeypatch, writes_that_fit):
    sweep(blocks=300)
    room = iter(range(writes_that_fit))

    def fsync(descriptor):
        if next(room, None) is None:
            os.ftruncate(descriptor, 10)
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as full:
        full.setattr("os.fsync", fsync)
        full.setattr("pnjax.sweep.run.SAVE_EVERY_SECONDS", 0)
        full.setattr("pnjax.sweep.run.SAVING_SHARE", np.inf)
        with pytest.raises(OSError, match=r"No space left.*same command again"):
            sweep(batch_size=100)
    assert all(row.blocks >= 300 for row in load_sweep(tmp_path))
    assert not list(tmp_path.glob("*.draft"))
    assert sweep() == sweep(out=None)


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda text: text.replace('"version": 4', '"version": 5'), "format version 5.*upgrade"),
        (lambda text: text[:200], "not the settings file"),
        (lambda text: "[]", "not the settings file"),
        (lambda text: text.replace('"variance": 0.001', '"variance": 0.002'), "edited"),
    ],
)
def test_unreadable_settings_are_refused_and_left_alone(sweep, tmp_path, edit, cause):
    sweep()
    settings = tmp_path / "sweep.json"
    settings.write_text(edit(settings.read_text()))
    before = contents(tmp_path)
    with pytest.raises(InputError, match=cause):
        sweep()
    assert contents(tmp_path) == before


def test_files_of_others_are_not_overwritten(sweep, tmp_path):
    (tmp_path / "results.csv").write_text("precious")
    with pytest.raises(InputError, match="use another folder"):
        sweep()
    with pytest.raises(InputError, match="is a file"):
        sweep(out=tmp_path / "results.csv")
    with pytest.raises(InputError, match=r"has no sweep\.json"):
        load_sweep(tmp_path)
    assert contents(tmp_path) == {"results.csv": b"precious"}


def test_going_on_under_another_version_is_noted_and_recorded(sweep, tmp_path, monkeypatch):
    sweep()
    monkeypatch.setattr(pnjax, "__version__", "99.0")
    with pytest.warns(InputWarning, match="99.0"):
        sweep(blocks=1100)
    assert len(json.loads((tmp_path / "sweep.json").read_text())["environments"]) == 2


def test_a_label_cannot_become_a_spreadsheet_formula(sweep, tmp_path):
    sweep(estimators={'=SUM(1,"2")\nx': "map"}, snr_db=-3)
    for name in ("summary.csv", "results.csv"):
        with (tmp_path / name).open(newline="") as stream:
            (line,) = csv.DictReader(stream)
        assert line["estimator"] == '\'=SUM(1,"2")\nx'
    assert line["snr_db"] == "-3.0"
