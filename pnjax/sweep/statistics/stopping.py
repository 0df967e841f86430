"""When a point has enough blocks.

Stops are decided only at checkpoints: fixed block numbers, 64 apart at first and then eight to each
doubling. So a stop depends on neither batch size nor timing, and overshoots by at most an eighth.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from pnjax.experiments.contract import Readout
from pnjax.numerics.checks import positive_number, whole_number
from pnjax.sweep.statistics.intervals import headline
from pnjax.sweep.statistics.tally import Tally

MAX_BLOCKS = 2**31 - 1
# Stored folders depend on these two.
SMALLEST_CELL = 64
SIGNIFICANT_BITS = 4


def cell_of(block: int, smallest: int = SMALLEST_CELL) -> range:
    """The blocks between the two checkpoints around `block`."""
    size = max(smallest, 1 << max(0, block.bit_length() - SIGNIFICANT_BITS))
    start = block - block % size
    return range(start, start + size)


def split_at_checkpoints(blocks: range) -> Iterator[range]:
    start = blocks.start
    while start < blocks.stop:
        stop = min(cell_of(start).stop, blocks.stop)
        yield range(start, stop)
        start = stop


@dataclass(frozen=True)
class StopRule:
    """A point stops at the first of these that it meets. `skip_below` is a rate that ends its curve."""

    blocks: int
    min_errors: int | None = None
    relative_width: float | None = None
    time_limit: float | None = None
    skip_below: float | None = None
    rare: bool = False
    """Whether the point may switch from counting to splitting. `blocks` then bounds the receiver's runs."""
    skip_on: str = ""
    """The column that `skip_below` is a target for, if that is not the headline."""

    def __post_init__(self) -> None:
        def settle(name: str, value: float) -> None:
            object.__setattr__(self, name, value)

        settle("blocks", whole_number("the number of blocks", self.blocks, 1, MAX_BLOCKS))
        settle("rare", bool(self.rare))
        if self.min_errors is not None:
            settle("min_errors", whole_number("the least number of errors", self.min_errors, 1, 10**15))
        if self.relative_width is not None:
            settle("relative_width", positive_number("the relative width", self.relative_width))
        if self.time_limit is not None:
            settle("time_limit", positive_number("the time limit", self.time_limit))
        if self.skip_below is not None:
            settle("skip_below", positive_number("the target error rate", self.skip_below, below=1))

    @property
    def reads_counts(self) -> bool:
        return self.min_errors is not None or self.relative_width is not None or self.rare

    def progress(self, tally: Tally, readout: Readout) -> dict[str, float]:
        """For each rule that reads the counts, the share of the blocks that it seems to need; 1 meets it."""
        shares = {}
        if self.min_errors is not None:
            shares["errors"] = int(tally[readout.errors].total) / self.min_errors
        if self.relative_width is not None and tally.blocks:
            value, low, high = headline(tally, readout)
            shares["width"] = (self.relative_width * value / (high - low)) ** 2 if high > low else 1.0
        return shares
