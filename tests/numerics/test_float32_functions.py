import jax
import numpy as np
import pytest

from pnjax.numerics import trig
from pnjax.numerics.logarithm import log
from tests.plain import wrap


def test_float32_sines_hold_over_thousands_of_radians():
    phase = np.random.default_rng(0).uniform(-5000, 5000, 10_000).astype(np.float32)
    cos, sin = jax.jit(trig.cos_sin)(phase)
    assert np.abs(cos + 1j * sin - np.exp(1j * phase.astype(float))).max() < 2e-6


def test_float32_angles_hold_in_every_octant():
    real, imag = np.random.default_rng(0).normal(size=(2, 10_000)).astype(np.float32)
    assert np.abs(wrap(jax.jit(trig.angle)(real, imag) - np.arctan2(imag, real))).max() < 1e-6


def test_unwrap_matches_numpy():
    phase = wrap(np.cumsum(np.random.default_rng(0).normal(size=(300, 2)), axis=0))
    assert np.asarray(jax.jit(trig.unwrap)(phase)) == pytest.approx(np.unwrap(phase, axis=0), abs=1e-4)


def test_the_float32_logarithm_holds_over_its_range_and_keeps_a_nan():
    x = np.append(np.geomspace(1e-30, 1e30, 10_001), np.nan).astype(np.float32)
    expected = pytest.approx(np.log(x.astype(float)), rel=3e-7, abs=1e-7, nan_ok=True)
    assert np.asarray(jax.jit(log)(x)) == expected
