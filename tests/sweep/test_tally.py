import json
import math
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pnjax.sweep.statistics.intervals import symbol_error_rate
from pnjax.sweep.statistics.tally import Tally, exact_sum, tally_blocks
from tests.sweep.synthetic import SHAPE, block_counts


@given(st.lists(st.floats(width=32, allow_nan=False, allow_infinity=False), min_size=1, max_size=50))
def test_a_sum_of_float32_values_has_no_rounding(values):
    assert exact_sum(np.array(values)) == sum(map(Fraction, values))


@given(st.sets(st.integers(1, 499), max_size=8), st.randoms())
def test_a_tally_depends_on_neither_batches_nor_their_order(cuts, random):
    counts = block_counts(range(500))
    counts.squared_error = counts.squared_error.astype(np.float64) / 3
    edges = [0, *sorted(cuts), 500]
    parts = [tally_blocks(counts, slice(a, b), a, SHAPE) for a, b in pairwise(edges)]
    random.shuffle(parts)
    assert sum(parts, Tally()) == tally_blocks(counts, slice(None), 0, SHAPE)


def test_a_tally_matches_plain_sums_and_survives_json():
    counts = block_counts(range(1000, 3000))
    tally = tally_blocks(counts, slice(None), 1000, SHAPE)
    errors = counts.symbol_errors.tolist()
    assert tally.symbol_errors.total == sum(errors)
    assert tally.symbol_errors.squares == sum(count**2 for count in errors)
    assert tally.failed_examples == tuple(1000 + n for n, count in enumerate(errors) if count)[:5]
    assert float(tally.squared_error.total) == math.fsum(counts.squared_error.tolist())
    assert (tally.slips, tally.flagged) == (counts.slips.sum(), counts.flagged.sum())
    assert Tally.from_json(json.loads(json.dumps(tally.to_json()))) == tally


def test_counts_stay_exact_past_2_to_the_32():
    counts = block_counts(range(5000))
    counts.symbol_errors = np.full(5000, 1_000_001, np.int32)
    tally = tally_blocks(counts, slice(None), 0, SHAPE)
    assert tally.symbol_errors.total == 5_000_005_000
    assert tally.symbol_errors.squares == 5000 * 1_000_001**2

    tally = tally_blocks(block_counts(range(1001)), slice(None), 0, SHAPE)
    errors, rate = tally.symbol_errors.total, symbol_error_rate(tally, SHAPE).value
    for _ in range(50):
        tally = Tally.from_json((tally + tally).to_json())
    assert (tally.blocks, tally.symbol_errors.total) == (1001 << 50, int(errors) << 50)
    assert symbol_error_rate(tally, SHAPE).value == pytest.approx(rate, rel=1e-15)


def test_a_block_that_is_not_finite_is_flagged_and_counts_as_a_guess():
    counts = block_counts(range(3))
    counts.flagged[:] = False
    counts.squared_error[:] = 1, np.nan, 1
    counts.information_loss[:] = 1, 1, np.inf
    tally = tally_blocks(counts, slice(None), 40, SHAPE)
    assert (tally.blocks, tally.flagged_examples) == (3, (41, 42))
    assert float(tally.squared_error.total) == pytest.approx(2 + 101 * math.pi**2 / 3)
    assert tally.information_loss == 2 + 95 * 4
