"""The host's share of tallying one large tile, which caps a sweep's rate whatever the device.

python benchmarks/tally.py
"""

import statistics
from unittest import mock

import jax
import numpy as np
from contest import seconds

import pnjax
from pnjax.experiments.registry import experiment_for
from pnjax.sweep.statistics import device_tally
from pnjax.sweep.store.ledger import Span

BLOCKS, LENGTH, TURNS = 2**21, 101, 5


def main() -> None:
    link, rng = (
        pnjax.Link(pnjax.Flicker(), "16qam", pnjax.uniform_pilots(LENGTH, 20)),
        np.random.default_rng(0),
    )
    readout = experiment_for(link, pnjax.MAP()).describe().readout
    counts = {
        name: rng.poisson(1, BLOCKS).astype(np.int32) for name in ("symbol_errors", "bit_errors", "slips")
    }
    counts |= {name: rng.random(BLOCKS, np.float32) for name in ("squared_error", "information_loss")}
    on_device = {name: jax.numpy.asarray(values)[None] for name, values in counts.items()}

    def tally(given):
        # A point's first tile is the dearest, since it has the most checkpoints.
        return [span.tally for span in Span.all_of(given, [range(BLOCKS)], readout)]

    sums, kept = device_tally._sums, []
    with mock.patch.object(device_tally, "_sums", lambda *given: kept.append(sums(*given)) or kept[0]):
        assert tally(on_device) == tally(counts)
    # The device's own sums are ready, so that only the host's work is timed.
    with mock.patch.object(device_tally, "_sums", lambda *_: kept[0]):
        times = [
            [seconds(lambda c=each: tally(c), 0.3)[0] for each in (counts, on_device)] for _ in range(TURNS)
        ]
    for name, own in zip(
        ("from each block's counts", "from the device's sums"), zip(*times, strict=True), strict=True
    ):
        print(f"{name}: {BLOCKS * LENGTH / statistics.median(own):.2g} symbols a second")
    print(f"ratio: {statistics.median(host / device for host, device in times):.1f}")


if __name__ == "__main__":
    main()
