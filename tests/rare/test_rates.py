import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pnjax.rare.rates import (
    BELOW_REACH,
    MIXED,
    TOO_SHORT,
    TRIAL_BLOCKS,
    UNMIXED,
    Counted,
    Mass,
    Replicate,
    counting_is_cheaper,
    rare_rates,
)


def replicate_of(shares, number=0, bound=1e-6):
    """A replicate whose ancestors have these shares of the SER."""
    shares = np.asarray(shares, float)
    ser, ber = (Mass(s.sum(), (s**2).sum(), s.max(initial=0)) for s in (shares, shares / 4))
    return Replicate(number, 1000, Mass(bound, bound**2 / 10, bound / 5), ser, ber)


def even_replicates(count, ancestors=40):
    return [replicate_of([1e-12] * ancestors, number) for number in range(count)]


def test_a_mass_sums_its_chains_by_ancestor():
    mass = Mass.by_ancestor(np.array([0, 0, 3, 5]), np.array([1.0, 3.0, 8.0, 0.0]))
    assert mass == (3, 5, 2) and mass.ancestors == 9 / 5 and Mass().ancestors == 0


def test_equal_ancestors_get_the_exact_poisson_interval():
    rates = rare_rates(even_replicates(4))
    limits = stats.chi2.ppf([0.025, 0.975], [320, 322]) / 2 * 1e-12 / 4
    assert rates.verdict == MIXED and (rates.runs, rates.replicates, rates.examples) == (
        4000,
        4,
        (0, 1, 2, 3),
    )
    np.testing.assert_allclose(rates.ser, [4e-11, *limits], rtol=1e-9)
    np.testing.assert_allclose(rates.ber, np.array(rates.ser) / 4, rtol=1e-9)
    assert rates.progress(0.4) > 1 > rates.progress(0.2)


def test_replicates_that_disagree_widen_the_interval_whatever_their_ancestors_say():
    agreeing = rare_rates(even_replicates(40, 1000)).ser
    disagreeing = rare_rates(even_replicates(20, 500) + even_replicates(20, 1500)).ser
    assert disagreeing.high - disagreeing.low > 10 * (agreeing.high - agreeing.low)


@given(st.lists(st.lists(st.floats(1e-20, 1e-3), max_size=30), min_size=1, max_size=12), st.randoms())
def test_storing_and_reordering_replicates_changes_nothing(shares, random):
    replicates = [replicate_of(row, number) for number, row in enumerate(shares)]
    stored = [Replicate.from_json(json.loads(json.dumps(replicate))) for replicate in replicates]
    random.shuffle(stored)
    rates = rare_rates(replicates)
    assert rare_rates(stored) == rates
    assert all(0 <= rate.low <= rate.value <= rate.high <= 1 for rate in rates[:2])


@pytest.mark.parametrize(
    ("replicates", "verdict"),
    [
        (even_replicates(3), TOO_SHORT),
        ([*even_replicates(7), replicate_of([1e-9])], UNMIXED),
        (even_replicates(100, ancestors=1), UNMIXED),
        ([replicate_of([])] * 8, UNMIXED),
        ([*even_replicates(7), replicate_of([])._replace(ser=None, ber=None)], UNMIXED),
    ],
    ids=[
        "few replicates",
        "one ancestor outweighs all",
        "collapsed replicates",
        "all died out",
        "one seed fell short",
    ],
)
def test_a_run_that_cannot_be_trusted_gets_only_a_bound(replicates, verdict):
    rates = rare_rates(replicates)
    assert rates.verdict == verdict and rates.progress(10) < 1
    assert all(rate.low == 0 and rate.high > 1e-6 for rate in rates[:2])


def test_a_point_below_reach_ends_at_once_with_its_bound():
    replicate = Replicate(0, 1000, Mass(1e-19, 1e-39, 2e-20))
    rates = rare_rates([Replicate.from_json(json.loads(json.dumps(replicate)))])
    assert (rates.verdict, rates.examples, rates.ser[:2]) == (BELOW_REACH, (), (0, 0))
    assert 1e-19 < rates.ser.high < 3e-19 and rates.progress(0.01) == 1


@pytest.mark.parametrize(
    ("errors", "failed", "worst", "verdict"),
    [(0, 0, 0, MIXED), (1, 1, 1, MIXED), (2, 2, 1, UNMIXED), (40, 1, 40, UNMIXED)],
)
def test_counted_failures_that_contradict_the_replicates_overrule_them(errors, failed, worst, verdict):
    symbols = int(0.02 / rare_rates(even_replicates(8)).ser.high)
    rates = rare_rates(even_replicates(8), Counted(symbols, errors, failed, worst, 1e-4))
    assert rates.verdict == verdict and (rates.ser[1:] == (0, 1e-4)) == (verdict == UNMIXED)


@pytest.mark.parametrize("burst", [1, 3, 60])
@pytest.mark.parametrize("expected_failures", [0.03, 1, 20])
def test_the_chance_of_the_counts_is_never_understated(burst, expected_failures):
    generator, trials, alarms = np.random.default_rng(0), 2000, 0
    for failed in generator.poisson(expected_failures, trials):
        sizes = generator.geometric(1 / burst, failed)
        counted = Counted(10**6, sizes.sum(), failed, sizes.max(initial=0))
        alarms += counted.chance(expected_failures * burst / 10**6) < 0.05
    assert alarms <= 0.05 * trials + 3 * np.sqrt(0.05 * trials)


def test_intervals_cover_skewed_ancestors_under_the_stop_rule():
    generator, covered, trials = np.random.default_rng(0), 0, 400
    for _ in range(trials):
        replicates = []
        while not replicates or rare_rates(replicates).progress(0.4) < 1:
            replicates += [
                replicate_of(generator.lognormal(-0.72, 1.2, generator.poisson(40)) * 1e-12) for _ in range(2)
            ]
        ser = rare_rates(replicates).ser
        covered += ser.low <= 4e-11 <= ser.high
    assert covered / trials > 0.95 - 3 * np.sqrt(0.95 * 0.05 / trials)


@pytest.mark.parametrize(
    ("blocks", "failures", "burst", "width", "most_runs", "counts"),
    [
        (TRIAL_BLOCKS - 1, 0, 1, 0.4, 1e9, True),
        (TRIAL_BLOCKS, 0, 1, 0.4, 1e9, False),
        (TRIAL_BLOCKS, 0, 1, 0.4, 1e5, True),
        (TRIAL_BLOCKS, 2, 1, 0.4, 1e9, True),
        (TRIAL_BLOCKS, 2, 1, 0.05, 1e9, False),
        (TRIAL_BLOCKS, 1, 80, 0.4, 1e9, False),
        (TRIAL_BLOCKS, 30, 1, None, 1e9, True),
        (TRIAL_BLOCKS, 2, 1, None, 1e9, False),
        (900_000, 85, 1, 0.4, 1e9, True),
    ],
)
def test_counting_goes_on_where_it_is_cheaper(blocks, failures, burst, width, most_runs, counts):
    assert counting_is_cheaper(blocks, failures * burst, failures * burst**2, width, most_runs) is counts
