import math
from dataclasses import replace

import numpy as np
import pytest

from pnjax.experiments.contract import Column, Readout
from pnjax.sweep.statistics.stopping import StopRule
from pnjax.sweep.statistics.summary import scenario_names, summarize_sweep
from pnjax.sweep.store.ledger import Ledger, Span
from tests.sweep.synthetic import READOUT, rows_with

FRAMES = Readout({"fer": Column("rate", "frame_errors")}, "fer")


def test_the_crossing_and_penalty_of_exponential_curves():
    def curve(label, shift, **more):
        return rows_with(label, {snr: 10 ** (-(snr - shift) / 3) for snr in (14, 8, 12, 10, 16)}, **more)

    ours, reference = summarize_sweep(curve("map", 2.5) + curve("ideal", 0.25, algorithm="Perfect"), 1e-3)
    assert (ours.snr_db, reference.snr_db) == pytest.approx((11.5, 9.25))
    assert (ours.penalty_db, reference.penalty_db) == pytest.approx((2.25, 0))
    assert (ours.snr_low_db, ours.snr_high_db) == pytest.approx(
        (11.5 - 3 * math.log10(2), 11.5 + 3 * math.log10(2))
    )
    margin = math.sqrt(2) * 3 * math.log10(2)  # these rows say nothing of shared blocks
    assert (ours.penalty_low_db, ours.penalty_high_db) == pytest.approx((2.25 - margin, 2.25 + margin))
    assert ours.ebn0_db == pytest.approx(11.5 - 6)


def test_the_reference_of_another_scenario_gives_no_penalty():
    curve = {0: 1e-2, 2: 1e-4}
    rows = rows_with("map", curve) + rows_with("perfect", curve, algorithm="Perfect", scenario="other")
    assert [summary.penalty_db for summary in summarize_sweep(rows)] == [None, 0]


@pytest.mark.parametrize(
    ("curve", "note"),
    [
        ({0: 0.1, 2: 0.01}, "not reached by 2 dB"),
        ({0: 1e-4, 2: 1e-5}, "already passed at 0 dB; needs a lower SNR"),
        ({0: 9e-4, 2: 1e-5}, "needs a lower SNR"),
        ({0: 0.0, 2: 0.0}, "needs a lower SNR"),
        ({0: 0.1, 2: 0.0}, "no errors at 2 dB"),
        ({0: None}, "no data symbols"),
    ],
)
def test_nothing_is_extrapolated(curve, note):
    (summary,) = summarize_sweep(rows_with("map", curve), 1e-3)
    assert summary.snr_db is None
    assert note in summary.note


def test_scenarios_are_named_by_what_differs():
    (row,) = rows_with("map", {0: 0.1})
    shared, names = scenario_names([row, replace(row, scenario="b", modulation="64qam")])
    assert list(names.values()) == ["16qam", "64qam"]
    assert "flicker" in shared and "qam" not in shared
    assert len(set(scenario_names([row, replace(row, scenario="b")])[1].values())) == 2


def paired_rows(generator, blocks, shared, burst):
    """Blocks fail below a threshold SNR of their own, which the receiver raises by 0.5 dB or draws anew."""
    thresholds = 10 + generator.exponential(0.5, (2, blocks))
    ours = 0.5 + np.where(generator.random(blocks) < shared, *thresholds)
    sizes, rows = generator.geometric(1 / burst, blocks).clip(max=95), []
    for name, own in (("Ours", ours), ("Perfect", thresholds[0])):
        for snr_db in np.arange(10.6, 15, 0.7):
            spans = Span.all_of({"symbol_errors": sizes * (own > snr_db)}, [range(blocks)], READOUT)
            ledger = Ledger(spans, StopRule(blocks), READOUT)
            cells = {(0, start): cell for start, cell in ledger.errors_by_cell().items()}
            rows += rows_with(name, {snr_db: 1}, algorithm=name, _cells=cells, **ledger.figures([]))
    return rows


@pytest.mark.parametrize(
    ("blocks", "shared", "burst"), [(2048, 1, 1), (2048, 1, 4), (2048, 0.8, 1), (2048, 0, 1)]
)
@pytest.mark.slow
def test_the_penaltys_interval_covers_and_is_narrowed_by_shared_blocks(blocks, shared, burst):
    generator, trials = np.random.default_rng(0), 150
    found = [
        summarize_sweep(paired_rows(generator, blocks, shared, burst), 0.1 * burst / 95)
        for _ in range(trials)
    ]
    covered = sum(ours.penalty_low_db <= 0.5 <= ours.penalty_high_db for ours, _ in found)
    assert covered >= 0.95 * trials - 2 * math.sqrt(0.05 * 0.95 * trials)
    unpaired = np.mean([math.hypot(*(each.snr_high_db - each.snr_low_db for each in pair)) for pair in found])
    ratio = np.mean([ours.penalty_high_db - ours.penalty_low_db for ours, _ in found]) / unpaired
    assert ratio < 0.85 if shared else 0.9 < ratio < 1.05


def frame_rows(generator, blocks, penalty, scatter):
    """Frames are lost below a threshold SNR of their own. Ours lie `penalty` higher, give or take."""
    own, rows = generator.normal(size=(2, blocks)), []
    ours = penalty + np.sqrt(1 - scatter**2) * own[0] + scatter * own[1]
    for name, thresholds in (("Ours", ours), ("Perfect", own[0])):
        for snr_db in np.arange(-2, 4.0):
            spans = Span.all_of({"frame_errors": 1 * (thresholds > snr_db)}, [range(blocks)], FRAMES)
            ledger = Ledger(spans, StopRule(blocks), FRAMES)
            figures = ledger.figures([]) | {"_cells": ledger.errors_by_cell(), "headline": "fer"}
            rows += rows_with(name, {snr_db: 1}, algorithm=name, **figures)
    return rows


@pytest.mark.parametrize(
    ("blocks", "penalty", "scatter", "widest"),
    [
        (32, 0.1, 0.05, 0.8),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [
                (32, 0.5, 0.3, 1.4),
                (32, 1, 0.9, 2.2),
                (128, 0.1, 0.05, 0.3),
                (128, 0.5, 0.3, 0.6),
                (1024, 0.1, 0.05, 0.1),
            ]
        ),
    ],
)
def test_a_small_runs_penalty_is_narrow_and_covers(blocks, penalty, scatter, widest):
    generator, trials = np.random.default_rng(0), 200
    found = [
        summarize_sweep(frame_rows(generator, blocks, penalty, scatter), target_fer=0.3)[0]
        for _ in range(trials)
    ]
    limits = np.array([(each.penalty_low_db, each.penalty_high_db) for each in found], float)
    missed = (penalty < limits[:, 0]) | (penalty > limits[:, 1])
    assert missed.mean() <= 0.05 and np.median(np.diff(limits)) < widest
