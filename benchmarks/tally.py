"""The host's share of tallying a GPU's large tiles, which caps a sweep's rate whatever the device.

python benchmarks/tally.py
"""

import functools
import itertools
import statistics
from unittest import mock

import jax
import numpy as np
from contest import seconds

import pnjax
from pnjax.experiments.contract import SCALINGS
from pnjax.experiments.registry import experiment_for
from pnjax.sweep.statistics import device_tally
from pnjax.sweep.store.ledger import Span

TILE, LENGTH, TURNS = 2**20, 101, 5
LINK = pnjax.Link(pnjax.Flicker(), "16qam", pnjax.uniform_pilots(LENGTH, 20))
READOUT = experiment_for(LINK, pnjax.MAP()).describe().readout


def tallies(counts, tiles):
    """Of a point whose every tile has these counts. The first has nearly all of its checkpoints."""
    runs = (range(first, first + TILE) for first in range(0, tiles * TILE, TILE))
    return [span.tally for run in runs for span in Span.all_of(counts, [run], READOUT)]


def row(counts, tiles):
    on_device = {name: jax.numpy.asarray(values)[None] for name, values in counts.items()}
    sums, kept = device_tally._sums, []
    with mock.patch.object(device_tally, "_sums", lambda *given: kept.append(sums(*given)) or kept[-1]):
        assert tallies(on_device, tiles) == tallies(counts, tiles)
    # The device's own sums are ready, so that only the host's work is timed.
    ready, calls = (
        itertools.cycle(kept),
        [functools.partial(tallies, each, tiles) for each in (counts, on_device)],
    )
    with mock.patch.object(device_tally, "_sums", lambda *_: next(ready)):
        times = np.array([[seconds(call, 0.3)[0] for call in calls] for _ in range(TURNS)])
    rates = " | ".join(f"{rate:.2g}" for rate in tiles * TILE * LENGTH / np.median(times, axis=0))
    return f"| {tiles} | {rates} | {statistics.median(times[:, 0] / times[:, 1]):.1f} |"


def main():
    rng, names = np.random.default_rng(0), ("symbol_errors", "bit_errors", "slips")
    counts = {name: rng.poisson(1, TILE).astype(np.int32) for name in names}
    tried = [name for name, scaling in SCALINGS.items() if 1e-3 < scaling < 8]  # as at 16 dB
    counts |= {name: np.zeros(TILE, np.float32) for name in SCALINGS} | {"scaled_blocks": np.ones(TILE, bool)}
    counts |= {name: rng.random(TILE, np.float32) for name in ("squared_error", "wrong_llrs", *tried)}
    print("| tiles | symbols a second, from each block's counts | from the device's sums | ratio |")
    print("|---" * 4 + "|", *(row(counts, tiles) for tiles in (1, 10, 30)), sep="\n")


if __name__ == "__main__":
    main()
