from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pnjax.studies.paper.verdicts import Claim, Observed, ratio_of_error_rates, ratio_of_means


def at_most_two(*figures):
    return Claim(
        "It is small", "size", {str(index): Observed(*each) for index, each in enumerate(figures)}, highest=2
    )


@pytest.mark.parametrize(
    ("figures", "verdict"),
    [
        ([(1, 0.01), (1.9, 0.01)], "holds"),
        ([(1, 0.01), (1, 0.01), (2.01, 0.01)], "holds"),
        ([(1, 0.01), (3, 0.01)], "holds in part"),
        ([(2, 0.01), (3, 0.01)], "does not hold"),
        ([(1, 0.01), (3, 1)], "undecided"),
        ([(1.99, 0.01)], "undecided"),
    ],
)
def test_the_verdict_follows_the_intervals(figures, verdict):
    assert at_most_two(*figures).verdict == verdict


def test_a_true_claim_is_seldom_contradicted_by_chance_however_many_its_points():
    draws = 2 * np.exp(0.05 * np.random.default_rng(0).standard_normal((1000, 20)))
    claims = [at_most_two(*((value, 0.05) for value in values)) for values in draws]
    wrong = np.mean([bool(claim.points_that("contradicts")) for claim in claims])
    assert wrong == pytest.approx(0.025, abs=4 * np.sqrt(0.025 / 1000))


def test_the_error_of_a_ratio_allows_for_shared_blocks():
    generator = np.random.default_rng(0)
    shared, own = generator.exponential(size=(2, 2000, 500))
    ratios = [ratio_of_means(first + 0.2 * second, first) for first, second in zip(shared, own, strict=True)]
    values, errors = np.transpose(ratios)
    assert values.mean() == pytest.approx(1.2, abs=4 * values.std() / np.sqrt(2000))
    assert errors.mean() == pytest.approx(np.log(values).std(), rel=4 / np.sqrt(2 * 2000))


@given(st.integers(2, 5000), st.lists(st.integers(1, 95), max_size=9))
def test_a_few_failed_blocks_decide_nothing_however_bad(clean_blocks, bursts):
    errors = np.array([0] * clean_blocks + bursts)
    for pair in [(errors, 0 * errors), (0 * errors, errors)]:
        claim = Claim("It is worse", "ratio", {"only": ratio_of_error_rates(*pair)}, lowest=1)
        assert claim.verdict == "undecided"


def test_many_failed_blocks_against_none_decide():
    figure = ratio_of_error_rates(np.arange(1000) % 20 == 0, np.zeros(5000, int))
    assert Claim("It is worse", "ratio", {"only": figure}, lowest=1).verdict == "holds"


@pytest.mark.parametrize(
    ("values", "verdict"), [([1, 1, 3], "holds"), ([1, 2, 3], "undecided"), ([1, 1, 3, 3], "does not hold")]
)
def test_a_claim_about_most_points_bears_exceptions(values, verdict):
    claim = replace(at_most_two(*((value, 0.01) for value in values)), allows_exceptions=True)
    assert claim.verdict == verdict
