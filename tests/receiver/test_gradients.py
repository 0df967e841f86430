"""Gradients against central differences, in float64."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import pnjax
from tests.plain import FLICKER, draw, paper_link

LENGTH, BLOCKS = 21, 2
MASK = pnjax.uniform_pilots(LENGTH, 5)
MIX = np.random.default_rng(0).normal(size=(BLOCKS, LENGTH))

pytestmark = pytest.mark.usefixtures("float64")


def assert_gradient(function, point, rel=1e-4):
    run, point = jax.jit(jax.value_and_grad(function)), np.array(point)
    steps = 1e-4 * np.eye(len(point))
    differences = np.array([(run(point + step)[0] - run(point - step)[0]) / 2e-4 for step in steps])
    assert np.abs(differences).min() > 0
    assert np.asarray(run(point)[1]) == pytest.approx(
        differences, rel=rel, abs=1e-7 * np.abs(differences).max()
    )


def coloured(logs):
    flicker, cutoff, wiener, floor = jnp.exp(logs)
    return pnjax.Flicker(flicker, cutoff) + pnjax.Wiener(wiener) + pnjax.PowerLaw(k0=floor)


LOGS = np.log([1e-3, 1e-4, 1e-4, 1e-4])


def blocks_of(link, snr_db):
    return pnjax.transmit(jax.random.key(0), link, snr_db, BLOCKS)


def test_through_the_bound():
    assert_gradient(lambda x: pnjax.bcrb(coloured(x[:4]), MASK * x[4], x[5]).mean(), [*LOGS, 0.9, 0.1])


def test_through_the_long_block_bound():
    mask = 1.0 * pnjax.uniform_pilots(2061, 20)
    assert_gradient(lambda x: pnjax.bcrb(pnjax.Flicker(jnp.exp(x[0])), mask, x[1]).mean(), [-7, 0.1])


@pytest.mark.parametrize("estimator", [pnjax.MAP("cholesky"), pnjax.MAP(), pnjax.EKS(2)], ids=repr)
def test_through_transmit_and_estimate(estimator):
    def loss(x):
        link = pnjax.Link(coloured(x[:4]), pnjax.qam(16), MASK)
        blocks = blocks_of(link, x[4])
        fit = pnjax.estimate(
            estimator, link.oscillator, blocks.received, blocks.pilots, blocks.noise_variance
        )
        return jnp.sum(MIX * jnp.sin(fit.phase - blocks.phase))

    assert_gradient(loss, [*LOGS, 16.0])


def test_to_the_coefficients_that_the_smoother_assumes():
    blocks = draw(paper_link(length=LENGTH, spacing=5), 16.0, BLOCKS)

    def loss(x):
        estimator = pnjax.EKS(model=pnjax.AR(x[:2], jnp.exp(x[2])))
        fit = pnjax.estimate(estimator, FLICKER, blocks.received, blocks.pilots, blocks.noise_variance)
        return jnp.mean(1 - jnp.cos(fit.phase - blocks.phase))

    assert_gradient(loss, [0.7, 0.2, -8.0])


@pytest.mark.parametrize("estimator", [pnjax.MAP(), pnjax.EP()], ids=repr)
@pytest.mark.slow
def test_through_receive_to_the_constellation(estimator):
    def loss(x):
        points = jnp.array([1, 1j, -1, -1j]).at[0].set(x[2] + 1j * x[3])
        link = pnjax.Link(pnjax.Flicker(jnp.exp(x[0])), pnjax.Constellation(points), MASK)
        blocks = blocks_of(link, x[1])
        out = pnjax.receive(estimator, link, blocks.received, blocks.pilots, blocks.noise_variance)
        return jnp.sum(MIX * (jnp.tanh(out.llrs / 8).sum(axis=-1) + jnp.sin(out.phase)))

    assert_gradient(loss, [-7.0, 8.0, 1.1, 0.2])


@pytest.mark.parametrize("estimator", [pnjax.MAP(), pnjax.EP()], ids=repr)
@pytest.mark.slow
def test_finite_where_a_sample_lies_exactly_on_a_point(estimator):
    link = paper_link(length=LENGTH, spacing=5)
    symbols = draw(link, 16.0, BLOCKS).symbols.astype(np.complex64)

    def loss(received, variance):
        out = pnjax.receive(estimator, link, received, symbols * MASK, variance)
        return jnp.sum(jnp.tanh(out.llrs / 30)) + jnp.sum(MIX * out.phase)

    gradients = jax.jit(jax.grad(loss, (0, 1)))(symbols, 0.02)
    assert all(np.isfinite(gradient).all() and np.any(gradient != 0) for gradient in gradients)


def test_finite_where_a_soft_symbol_is_zero():
    def loss(soft):
        phases = [
            pnjax.estimate(e, FLICKER, np.exp(0.1j * MIX), soft, 0.1).phase
            for e in (pnjax.MAP(), pnjax.EKS())
        ]
        return jnp.sum(MIX * sum(phases)) + pnjax.bcrb(FLICKER, soft, 0.1).sum()

    gradient = jax.jit(jax.grad(loss))(MASK + 0j)
    assert np.isfinite(gradient).all() and np.all(gradient[~MASK] != 0)


def test_maps_derivative_stores_no_iterations():
    def stored(max_iterations):
        def phase(received):
            return pnjax.estimate(
                pnjax.MAP(max_iterations=max_iterations), FLICKER, received, MASK, 0.1
            ).phase

        pullback = jax.eval_shape(lambda received: jax.vjp(phase, received)[1], MIX + 0j)
        return sum(leaf.size for leaf in jax.tree.leaves(pullback))

    assert 0 < stored(5) == stored(5000)


@pytest.mark.parametrize("estimator", [pnjax.MAP(), pnjax.EKS(2), pnjax.PLL()], ids=repr)
def test_a_trace_in_float32_leaves_nothing_behind_for_one_in_float64(estimator):
    def traced():
        def phase(cutoff):
            return pnjax.estimate(
                estimator, pnjax.Flicker(1e-3, cutoff), np.ones(LENGTH), 1.0 * MASK, 0.1
            ).phase

        return jax.jit(phase).trace(1e-4)

    with jax.enable_x64(False):
        single = traced()
    assert traced().lower().out_info.dtype == np.float64
    assert single.out_info.dtype == np.float32
