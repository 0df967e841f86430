import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from benchmarks.interval_coverage import coverage, population
from pnjax.model.constellations import qam
from pnjax.model.link import Link, uniform_pilots
from pnjax.model.oscillators import Flicker
from pnjax.sweep.statistics.intervals import mean_share
from pnjax.sweep.statistics.tally import BlockSums

TRIALS = 1500  # the standard error of a 95 % coverage is then 0.6 %, so 93 % is over three of them away
REQUIRED = 0.93


@given(st.integers(1, 5000), st.floats(0, 1))
def test_blocks_that_are_all_right_or_all_wrong_get_the_clopper_pearson_interval(blocks, share):
    failed = round(share * blocks)
    _, low, high = mean_share(BlockSums.of(95 * (np.arange(blocks) < failed)), blocks, 95)
    assert (low, high) == pytest.approx(tuple(stats.binomtest(failed, blocks).proportion_ci()), rel=1e-6)


def test_no_errors_gives_an_upper_limit_that_allows_for_whole_blocks_failing():
    assert mean_share(BlockSums(), 10**9, 95) == pytest.approx(
        (0, 0, -math.log(0.025) / 10**9), rel=1e-6, abs=0
    )


@given(st.lists(st.integers(0, 95), min_size=1, max_size=60), st.sampled_from([0, 1, 10**9]))
def test_an_interval_is_finite_and_holds_its_estimate(errors, clean_blocks):
    value, low, high = mean_share(BlockSums.of(np.array(errors)), len(errors) + clean_blocks, 95)
    assert 0 <= low <= value <= high <= 1
    assert low < high


def test_a_large_sample_gets_the_width_of_the_normal_interval():
    errors = np.random.default_rng(0).negative_binomial(0.3, 0.2, 200_000)
    _, low, high = mean_share(BlockSums.of(errors), len(errors), 95)
    assert high - low == pytest.approx(2 * 1.96 * stats.sem(errors / 95), rel=0.02)


@pytest.mark.parametrize("failed_blocks", [2, 5, 20, 200])
@pytest.mark.parametrize(
    "bursts",
    [stats.randint(1, 2), stats.geom(0.2), stats.zipfian(2, 95), stats.randint(60, 96)],
    ids=["single", "geometric", "power law", "slips"],
)
def test_coverage_with_rare_bursts_of_a_known_law(bursts, failed_blocks):
    errors = np.zeros(2_000_000, np.int32)
    errors[:2000] = bursts.ppf((np.arange(2000) + 0.5) / 2000)
    assert coverage(errors, 95, failed_blocks, TRIALS) >= REQUIRED


@pytest.mark.parametrize("blocks", [10, 30, 100])
def test_coverage_of_the_mse_when_rare_slips_carry_much_of_it(blocks):
    generator = np.random.default_rng(0)
    squares = generator.gamma(2, 0.08, 100_000)
    squares[:3000] = generator.uniform(2, 4, 3000)
    assert coverage(squares, math.pi**2, blocks, TRIALS) >= REQUIRED


@pytest.mark.parametrize(("snr_db", "failed_blocks"), [(30, 100), (40, 5)])
@pytest.mark.slow
def test_coverage_at_256_qam_where_a_binomial_interval_fails(snr_db, failed_blocks):
    figures = population(Link(Flicker(), qam(256), uniform_pilots(101, 20)), "map", snr_db, 8000)
    for values, ceiling in figures.values():
        assert coverage(values, ceiling, failed_blocks, TRIALS) >= REQUIRED

    errors, symbols = figures["SER"]
    blocks = round(failed_blocks / np.mean(errors > 0))
    totals = np.random.default_rng(0).choice(errors, (TRIALS, blocks)).sum(axis=1)
    low, high = stats.binom.interval(0.95, blocks * symbols, errors.mean() / symbols)
    assert np.mean((low <= totals) & (totals <= high)) < 0.8
