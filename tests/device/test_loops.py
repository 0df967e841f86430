"""A slow block goes on in a narrow group, and no block's result shows it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import pnjax
from benchmarks.cuda.turns import turns_of
from pnjax.device.loops import for_some, until_done, until_settled
from pnjax.device.target import Target, aimed_at

BLOCKS = 1024
CARD = Target("gpu", busy=4)


@pytest.mark.parametrize("slow", [0, 1, 65, 256, 257, BLOCKS])
def test_a_loop_takes_each_block_its_own_steps_and_a_slow_one_costs_a_sixteenth(slow):
    needed, widths = np.full(BLOCKS, 2), []
    needed[np.random.default_rng(slow).permutation(BLOCKS)[:slow]] = 100

    def step(given, state):
        (rates, shared), (left, total) = given, state
        jax.debug.callback(lambda: widths.append(len(left)))
        return jnp.maximum(left - 1, 0), total + (left > 0) * rates * shared

    rates = np.arange(3.0 * BLOCKS).reshape(3, BLOCKS)
    with aimed_at(CARD):
        first, given = (needed, jnp.zeros(rates.shape)), (jnp.asarray(rates), jnp.full((1, 1), 2))
        left, total = until_done(step, lambda state: state[0] > 0, first, given)
    jax.effects_barrier()
    assert not left.any() and np.array_equal(total, 2 * needed * rates)
    narrow = 98 * (slow + -slow % (BLOCKS // 16))
    assert sum(widths) == 2 * BLOCKS + (narrow if 4 * slow <= BLOCKS else 98 * BLOCKS)


@pytest.mark.parametrize("count", [0, 1, 200, BLOCKS])
def test_work_that_few_blocks_need_is_done_for_few(count):
    chosen, widths = np.random.default_rng(0).permutation(BLOCKS) < count, []

    def doubled(values):
        jax.debug.callback(lambda: widths.append(values.shape[1]))
        return 2 * values

    values = jnp.arange(2.0 * BLOCKS).reshape(2, BLOCKS)
    with aimed_at(CARD):
        found = for_some(doubled, jnp.asarray(chosen), values, -values)
    jax.effects_barrier()
    assert np.array_equal(found, np.where(chosen, 2, -1) * values) and sum(widths) == count + -count % 64


def test_one_frame_that_never_decodes_leaves_the_others_after_their_iterations():
    code = pnjax.nr_ldpc(40, 120)
    llrs = np.full((64, code.n), 4, np.float32)
    llrs[7] = np.random.default_rng(0).normal(size=code.n)
    with aimed_at(CARD):
        traced = jax.jit(lambda llrs: pnjax.decode(code, llrs)).trace(llrs)
        found = pnjax.decode(code, llrs)
    (wide,), (narrow,), (groups,) = turns_of(traced, llrs)[0]
    assert (wide + narrow, groups) == (25, 1) and wide == np.delete(found.iterations, 7).max() < 3
    assert np.flatnonzero(~np.asarray(found.converged)).tolist() == [7] and found.iterations[7] == 25


@pytest.mark.parametrize("target", [None, CARD], ids=["cpu", "gpu"])
def test_a_loop_that_settles_has_a_derivative(target):
    """Each block multiplies its own value by the factor, as often as it has steps."""
    steps, values = np.arange(64) % 5, np.linspace(1, 2, 64)

    def step(factor, values, state):
        return jnp.maximum(state[0] - 1, 0), state[1] * jnp.where(state[0] > 0, factor * values, 1)

    def total(factor):
        first = steps, jnp.ones(64)
        return until_settled(step, lambda state: state[0] > 0, 4, factor, jnp.asarray(values), first)[1].sum()

    with aimed_at(target):
        found = float(total(0.5)), float(jax.grad(total)(0.5))
    assert found == pytest.approx((np.sum((values / 2) ** steps), np.sum(2 * steps * (values / 2) ** steps)))
