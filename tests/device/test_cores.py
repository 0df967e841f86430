"""A large plain call is cut into pieces for the CPU's cores."""

import threading
import time

import jax
import numpy as np
import pytest

import pnjax
from pnjax.device import cores
from pnjax.receiver.inputs import BatchShape
from tests.plain import draw, paper_link


@pytest.mark.parametrize(("blocks", "threads"), [((7, 301), 2), ((3,), 2), ((5,), 4), ((20_001,), 3)])
def test_each_block_comes_back_in_its_place(blocks, threads, float64):
    length = 2**18 // np.prod(blocks)
    values, seen = np.random.default_rng(0).normal(size=(*blocks, length)), set()

    def function(arrays, batch):
        seen.add((threading.get_ident(), batch.shape))
        time.sleep(0.05)  # so that the first thread does not take every piece
        return jax.numpy.asarray(arrays["values"]) + arrays["row"], arrays["values"][:, 0] > 0

    arrays = {"values": values, "row": np.arange(length)}
    sums, signs = cores.over_cores(function, arrays, BatchShape(values.shape, values.dtype), 256, threads)
    assert np.array_equal(sums, values + np.arange(length)) and np.array_equal(signs, values[..., 0] > 0)
    assert len({shape for _, shape in seen}) == 1 < len(seen)


def test_receive_gives_the_same_in_pieces(monkeypatch):
    link, rng = paper_link(order=4, length=31, spacing=5), np.random.default_rng(0)
    blocks, prior = draw(link, 8.0, 6), rng.random((6, 31, 4))
    arguments = pnjax.EKS(0), link, blocks.received, blocks.pilots, rng.uniform(0.1, 0.2, (6, 1)), 1
    at_once = pnjax.receive(*arguments, prior=prior)
    monkeypatch.setattr(cores, "_PIECE_SYMBOLS", 1)
    monkeypatch.setattr(cores, "usable_cores", lambda: 2)
    for ours, theirs in zip(pnjax.receive(*arguments, prior=prior), at_once, strict=True):
        assert isinstance(ours, jax.Array) and ours.dtype == theirs.dtype
        assert np.asarray(ours) == pytest.approx(np.asarray(theirs), rel=1e-4, abs=1e-4)
