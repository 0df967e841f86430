"""Like links share one compiled program."""

import jax
import numpy as np
import pytest

import pnjax
from pnjax.experiments.registry import experiment_for
from tests.plain import FLICKER


def programs(links, estimator, snr_db):
    """How many `jit` would tell apart."""
    models = (experiment_for(link, estimator).prepare(snr_db) for link in links)
    return len(
        {
            (jax.tree.structure(each.model), *map(np.shape, jax.tree.leaves(each.model)), each.tile)
            for each in models
        }
    )


def locked_loop(bandwidth, rate=56e6):
    offsets = np.geomspace(100, rate / 2, 200)
    s = 2j * offsets / bandwidth
    closed = (1 + 1.4 * s) / (1 + 1.4 * s + s**2) / (1 + s / 12)
    inside, vco = 1e-9 * (1 + 2e3 / offsets), 4 / offsets**2 * (1 + 5e4 / offsets) + 4e-15
    return pnjax.Measured(
        offsets, 10 * np.log10(inside * abs(closed) ** 2 + vco * abs(1 - closed) ** 2), rate
    )


@pytest.mark.parametrize(("modulation", "length", "snr_db"), [("1024qam", 101, 36), ("4096qam", 1001, 42)])
def test_twenty_loop_bandwidths_compile_at_most_twice(modulation, length, snr_db):
    pilots = pnjax.uniform_pilots(length, 40)
    links = [pnjax.Link(locked_loop(each), modulation, pilots) for each in np.geomspace(1e4, 1e6, 20)]
    assert programs(links, pnjax.EP(), snr_db) <= 2


@pytest.mark.parametrize("estimator", [pnjax.EP(), pnjax.MAP(), pnjax.EKS()], ids=["ep", "map", "eks"])
def test_neither_a_level_nor_the_pilots_offset_compiles_again(estimator):
    masks = [np.arange(100) % 10 == offset for offset in range(10)]
    links = [pnjax.Link(level * FLICKER, "64qam", mask) for mask in masks for level in (0.1, 0.2)]
    assert programs(links, estimator, 24) == 1
