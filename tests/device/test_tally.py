"""The sums on a device are the host's to the last bit."""

import jax
import numpy as np
import pytest

from pnjax.errors import InputError
from pnjax.sweep.store.ledger import Span
from tests.sweep.synthetic import READOUT

BLOCKS = 4096


def tallies(counts, runs):
    on_device = {name: jax.numpy.asarray(values)[None] for name, values in counts.items()}
    return [[span.tally for span in Span.all_of(each, runs, READOUT)] for each in (on_device, counts)]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("seed", range(6))
def test_any_values_in_any_runs(seed, dtype, float64):
    rng = np.random.default_rng(seed)
    edges = (
        rng.choice([0, 10**4, 2**31 - 5000]) + np.sort(rng.permutation(BLOCKS)[: 2 + 2 * seed**3])
    ).tolist()
    widest = np.finfo(dtype).maxexp // (2 if dtype == np.float64 else 1) - 40
    counts = {
        "symbol_errors": (rng.integers(0, 2**20, BLOCKS) * (rng.random(BLOCKS) < 0.3**seed)).astype(np.int32),
        "squared_error": np.ldexp(rng.normal(size=BLOCKS), rng.integers(-widest, widest, BLOCKS)).astype(
            dtype
        ),
        "information_loss": -rng.random(BLOCKS).astype(dtype),
        "slips": np.zeros(BLOCKS, np.int32),
        "flagged": rng.random(BLOCKS) < 0.01,
    }
    found, expected = tallies(counts, list(map(range, edges[::2], edges[1::2])))
    assert found == expected and sum(each["squared_error"].nonzero for each in found) == sum(
        edges[1::2]
    ) - sum(edges[::2])


@pytest.mark.parametrize("bad", [np.nan, -np.inf])
def test_a_count_that_is_not_finite_is_refused_unless_no_run_holds_it(bad):
    counts = {"squared_error": np.float32([1, 2, bad])}
    assert tallies(counts, [range(2)])[0][0]["squared_error"].total == 3
    with pytest.raises(InputError):
        list(
            Span.all_of(
                {"squared_error": jax.numpy.asarray(counts["squared_error"])[None]}, [range(3)], READOUT
            )
        )
