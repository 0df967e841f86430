"""A sweep's quick mean of the bound, against a plain inverse of the information."""

import numpy as np
import pytest

import pnjax
from pnjax.receiver.bounds import mean as module
from pnjax.receiver.bounds.mean import mean_bound
from tests import links, oscillators, plain
from tests.plain import FLICKER


@pytest.fixture
def without_fallback(monkeypatch):
    monkeypatch.setattr(module, "bcrb", None)


@pytest.mark.parametrize("seed", range(8))
def test_any_layout_of_a_short_block_is_exact(seed, without_fallback, monkeypatch):
    monkeypatch.setattr(module, "_ENTRIES_AT_ONCE", 1000)
    rng, oscillator = np.random.default_rng(seed), links.random_link(seed)[1].oscillator
    known = rng.random(rng.integers(2, 200)) < rng.choice([0.02, 0.3, 1.0])
    known[rng.integers(len(known))] = True
    for variance in (10.0, 1e-2, 1e-5):
        expected = plain.bound(oscillator, 2 / variance * known).mean()
        assert mean_bound(oscillator, known, variance) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("oscillator", [FLICKER, oscillators.SPUR, pnjax.Wiener(1e-7)])
@pytest.mark.parametrize(("first", "spacing"), [(0, 1), (3, 4)])
def test_a_long_block_is_extrapolated_from_shorter_ones(
    oscillator, first, spacing, without_fallback, monkeypatch
):
    monkeypatch.setattr(module, "LONGEST_EXACT", 0)
    monkeypatch.setattr(module, "_FIRST_LATTICE", 32)
    known = np.arange(701) % spacing == first
    for variance in (1.0, 1e-3):
        expected = plain.bound(oscillator, 2 / variance * known).mean()
        assert mean_bound(oscillator, known, variance) == pytest.approx(expected, rel=3e-3)


def test_what_would_lose_its_digits_goes_to_the_full_bound():
    """A line of unknown slope through 3 pilots, at 120 dB: far below the rounding of the phase's variance."""
    oscillator, known = pnjax.CarrierOffset(1e-2), pnjax.uniform_pilots(41, 20)
    with pytest.raises(pnjax.InputError, match="digits"):
        module._sum_of_bounds(module._acf(oscillator, 41), known, 1e-12)
    assert 0 < mean_bound(oscillator, known, 1e-12) < 1e-10
