import json
import math
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pnjax.errors import InputError
from pnjax.sweep.statistics.intervals import headline
from pnjax.sweep.statistics.tally import Tally, exact_sum
from tests.sweep.synthetic import READOUT, block_counts, tally_of


@given(st.lists(st.floats(width=32, allow_nan=False, allow_infinity=False), min_size=1, max_size=50))
def test_a_sum_of_float32_values_has_no_rounding(values):
    assert exact_sum(np.array(values)) == sum(map(Fraction, values))


@given(st.sets(st.integers(1, 499), max_size=8), st.randoms())
def test_a_tally_depends_on_neither_batches_nor_their_order(cuts, random):
    counts = block_counts(range(500))
    counts.squared_error = counts.squared_error.astype(np.float64) / 3
    edges = [0, *sorted(cuts), 500]
    parts = [
        Tally.of({name: values[a:b] for name, values in vars(counts).items()}, range(a, b), "symbol_errors")
        for a, b in pairwise(edges)
    ]
    random.shuffle(parts)
    assert sum(parts, Tally()) == tally_of(counts, range(500))


def test_a_tally_matches_plain_sums_and_survives_json():
    counts = block_counts(range(1000, 3000))
    tally = tally_of(counts, range(1000, 3000))
    errors = counts.symbol_errors.tolist()
    assert tally["symbol_errors"].total == sum(errors)
    assert tally["symbol_errors"].squares == sum(count**2 for count in errors)
    assert tally.failed_examples == tuple(1000 + n for n, count in enumerate(errors) if count)[:5]
    assert float(tally["squared_error"].total) == math.fsum(counts.squared_error.tolist())
    assert (tally["slips"].total, tally["flagged"].total) == (counts.slips.sum(), counts.flagged.sum())
    assert Tally.from_json(json.loads(json.dumps(tally.to_json()))) == tally


def test_counts_stay_exact_past_2_to_the_32():
    counts = block_counts(range(5000))
    counts.symbol_errors = np.full(5000, 1_000_001, np.int32)
    tally = tally_of(counts, range(5000))
    assert tally["symbol_errors"].total == 5_000_005_000
    assert tally["symbol_errors"].squares == 5000 * 1_000_001**2

    tally = tally_of(block_counts(range(1001)), range(1001))
    errors, rate = tally["symbol_errors"].total, headline(tally, READOUT).value
    for _ in range(50):
        tally = Tally.from_json((tally + tally).to_json())
    assert (tally.blocks, tally["symbol_errors"].total) == (1001 << 50, int(errors) << 50)
    assert headline(tally, READOUT).value == pytest.approx(rate, rel=1e-15)


def test_a_count_that_is_not_finite_is_never_summed():
    counts = block_counts(range(3))
    counts.squared_error[1] = np.nan
    with pytest.raises(InputError, match="NaN"):
        tally_of(counts, range(3))
