import jax
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from scipy import stats

import pnjax
from pnjax.model.phase import phase_walk
from pnjax.numerics import random
from tests.plain import FLICKER, draw, mean_and_error, paper_link, wrap

LOCKED = pnjax.Measured([1e2, 1e4, 3e4, 1e5], [-80, -80, -110, -120], symbol_rate=1e6)


@pytest.fixture(scope="module")
def blocks():
    return draw(paper_link(), 16.0, 4096)


def test_the_generator_is_jaxs_threefry():
    key, counters = np.array([7, 2**31 + 5], np.uint32), np.arange(8, dtype=np.uint32) * 123_456_789
    ours = random.threefry((key[:1], key[1:]), (counters[:4], counters[4:]))
    assert np.array_equal(np.concatenate(ours), threefry_2x32(key, counters))


@pytest.mark.parametrize("lag", [0, 1, 10, 90])
def test_the_increments_have_the_oscillators_autocorrelation(blocks, lag):
    increments = np.diff(blocks.phase.astype(float))
    mean, error = mean_and_error((increments[:, lag:] * increments[:, : 100 - lag]).mean(axis=1))
    assert mean == pytest.approx(FLICKER.acf(100)[lag], abs=4 * error)


@pytest.mark.parametrize("oscillator", [FLICKER, LOCKED, pnjax.AR([1.2, -0.8], 1e-4)])
@pytest.mark.parametrize("length", [101, 1500])
def test_the_draw_has_the_exact_covariance(oscillator, length, float64):
    walk = phase_walk(oscillator, length)
    paths = np.asarray(walk.walk(np.eye(walk.num_normals), length))
    acf = oscillator.acf(length - 1)
    expected = np.cumsum(2 * np.cumsum(acf) - acf[0])
    assert (paths[1:] ** 2).sum(axis=1) == pytest.approx(expected, rel=1e-3)


def test_the_first_phase_is_uniform_and_the_noise_is_normal(blocks):
    assert stats.kstest(wrap(blocks.phase[:, 0]), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 1e-3
    noise = (blocks.received - blocks.symbols * np.exp(1j * blocks.phase)).ravel()
    assert blocks.noise_variance == pytest.approx(10**-1.6)
    for part in (noise.real, noise.imag):
        assert stats.kstest(part / np.sqrt(10**-1.6 / 2), "norm").pvalue > 1e-3
    assert abs(np.corrcoef(noise.real, noise.imag)[0, 1]) < 4 / np.sqrt(len(noise))


def test_pilots_are_qpsk_and_data_are_uniform(blocks):
    mask = paper_link().pilot_mask
    assert np.array_equal(blocks.pilots, blocks.symbols * mask)
    assert blocks.pilots[:, mask] ** 4 == pytest.approx(-1, abs=1e-5)
    labels = blocks.labels[:, ~mask]
    assert np.allclose(blocks.symbols[:, ~mask], pnjax.qam(16).points[labels], atol=1e-6)
    assert stats.chisquare(np.bincount(labels.ravel())).pvalue > 1e-3


def test_a_block_depends_on_its_number_alone(blocks):
    alone = pnjax.transmit(jax.random.key(0), paper_link(), 16.0, 1, first_block=1234)
    assert np.allclose(alone.received[0], blocks.received[1234], atol=1e-5)
    far = pnjax.transmit(jax.random.key(0), paper_link(), 16.0, 1, first_block=2**32 + 1234)
    assert not np.array_equal(far.labels, alone.labels)


def test_shaping_and_pilots_from_the_constellation():
    prior = np.array([0.1, 0.2, 0.7])
    link = pnjax.Link(FLICKER, pnjax.Constellation([1, 2j, -3]), pnjax.uniform_pilots(101, 2), "data")
    blocks = pnjax.transmit(jax.random.key(0), link, 16.0, 100, prior=prior)
    assert np.allclose(blocks.symbols, link.constellation.points[blocks.labels], atol=1e-6)
    assert stats.chisquare(np.bincount(np.ravel(blocks.labels)), 10_100 * prior).pvalue > 1e-3
