import math
from dataclasses import replace

import pytest

from pnjax.sweep.statistics.summary import scenario_names, summarize_sweep
from tests.sweep.synthetic import rows_with


def test_the_crossing_and_penalty_of_exponential_curves():
    def curve(label, shift, **more):
        return rows_with(label, {snr: 10 ** (-(snr - shift) / 3) for snr in (14, 8, 12, 10, 16)}, **more)

    ours, reference = summarize_sweep(curve("map", 2.5) + curve("ideal", 0.25, algorithm="Perfect"), 1e-3)
    assert (ours.snr_db, reference.snr_db) == pytest.approx((11.5, 9.25))
    assert (ours.penalty_db, reference.penalty_db) == pytest.approx((2.25, 0))
    assert (ours.snr_low_db, ours.snr_high_db) == pytest.approx(
        (11.5 - 3 * math.log10(2), 11.5 + 3 * math.log10(2))
    )
    assert ours.ebn0_db == pytest.approx(11.5 - 6)


def test_the_reference_of_another_scenario_gives_no_penalty():
    curve = {0: 1e-2, 2: 1e-4}
    rows = rows_with("map", curve) + rows_with("perfect", curve, algorithm="Perfect", scenario="other")
    assert [summary.penalty_db for summary in summarize_sweep(rows)] == [None, 0]


@pytest.mark.parametrize(
    ("curve", "note"),
    [
        ({0: 0.1, 2: 0.01}, "not reached by 2 dB"),
        ({0: 1e-4, 2: 1e-5}, "already passed at 0 dB"),
        ({0: 9e-4, 2: 1e-5}, "needs a point below 0 dB"),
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
