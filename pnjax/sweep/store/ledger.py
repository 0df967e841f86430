"""Which blocks of one point are counted, and which are still missing."""

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pnjax.device.launches import Runs
from pnjax.experiments.contract import Json, Readout
from pnjax.sweep.statistics.device_tally import device_tallies
from pnjax.sweep.statistics.figures import figures_of
from pnjax.sweep.statistics.intervals import headline
from pnjax.sweep.statistics.stopping import StopRule, cell_of, split_at_checkpoints
from pnjax.sweep.statistics.tally import Tally, host_tallies

COUNT = "count"
_LONGEST_LOOKAHEAD = 8
# Up to here there are too few cells to show how two curves err together, so each block's errors are kept.
_LISTED_BLOCKS = 1024
Piece = Any
"""What a method stores of a point: a `Span` of blocks, or whatever another has in its place."""


@dataclass(frozen=True, eq=False)
class Span:
    """The tally of blocks `start` to `stop - 1`, which never lie across a checkpoint."""

    start: int
    stop: int
    tally: Tally
    seconds: float = 0.0
    errors: tuple[int, ...] = ()
    """Each block's, for the first few."""
    is_current = True

    @classmethod
    def all_of(cls, counts: Mapping[str, Any], runs: Runs, readout: Readout) -> Iterator["Span"]:
        """From an entry for each block of the runs, on the host or still on the devices."""
        cells, first = [cell for run in runs for cell in split_at_checkpoints(run)], 0
        is_on_host = isinstance(next(iter(counts.values())), np.ndarray)
        tallies = (host_tallies if is_on_host else device_tallies)(counts, cells, readout.errors)
        for cell, tally in zip(cells, tallies, strict=True):
            listed = np.asarray(counts.get(readout.errors, ()) if cell.start < _LISTED_BLOCKS else ()).ravel()
            yield cls(cell.start, cell.stop, tally, errors=tuple(map(int, listed[first : first + len(cell)])))
            first += len(cell)

    @property
    def identity(self) -> object:
        return range(self.start, self.stop)

    @property
    def size(self) -> int:
        return self.tally.blocks

    def to_json(self) -> Json:
        listed = {"errors": self.errors} if self.errors else {}
        return {"start": self.start, "stop": self.stop} | self.tally.to_json() | listed

    @classmethod
    def from_json(cls, stored: Json) -> "Span":
        errors = tuple(stored.get("errors", ()))
        return cls(stored["start"], stored["stop"], Tally.from_json(stored), stored["seconds"], errors)

    def followed_by(self, later: "Span") -> "Span":
        errors = self.errors + later.errors if self.errors and later.errors else ()
        return Span(self.start, later.stop, self.tally + later.tally, self.seconds + later.seconds, errors)


class Reading(NamedTuple):
    """Results of different readings are never added, and each has a row."""

    method: str = COUNT
    revision: int = 1


class Shard(NamedTuple):
    """Part `number` of `total`, from 0."""

    number: int = 0
    total: int = 1

    def part_of(self, cell: range) -> range:
        # Cutting each cell, not the budget, keeps a shard's blocks its own when the budget grows.
        return cell[len(cell) * self.number // self.total : len(cell) * (self.number + 1) // self.total]


WHOLE = Shard()


def most_blocks_without_overlap(spans: Iterable[Span]) -> list[Span]:
    """The spans, in order, that cover the most blocks and none twice (weighted interval scheduling)."""
    chains: list[tuple[int, list[Span]]] = [(0, [])]
    for span in sorted(spans, key=lambda span: (span.stop, span.start)):
        fitting = (link for link in reversed(chains) if not link[1] or link[1][-1].stop <= span.start)
        covered, chain = next(fitting)
        if covered + span.tally.blocks > chains[-1][0]:
            chains.append((covered + span.tally.blocks, [*chain, span]))
    return chains[-1][1]


def _joined(spans: Iterable[Span]) -> list[Span]:
    joined: list[Span] = []
    for span in sorted(spans, key=lambda span: span.start):
        if joined and joined[-1].stop == span.start:
            joined[-1] = joined[-1].followed_by(span)
        else:
            joined.append(span)
    return joined


class Ledger:
    """The stored pieces of one point, read under one stop rule.

    Spans past the budget, or that overlap better ones, are set aside: they stay stored, and are not counted.
    """

    def __init__(self, pieces: Iterable[Piece], rule: StopRule, readout: Readout) -> None:
        self.rule, self.readout = rule, readout
        self.method = COUNT  # of the work that is still to do
        distinct = {piece.identity: piece for piece in pieces}.values()
        candidates = defaultdict(list)
        for span in distinct:
            if isinstance(span, Span) and span.stop <= rule.blocks:
                candidates[cell_of(span.start).start].append(span)
        chosen = {start: most_blocks_without_overlap(found) for start, found in candidates.items()}
        used = {span for found in chosen.values() for span in found}
        self._aside = [piece for piece in distinct if piece not in used]
        self._cells = {start: _joined(found) for start, found in chosen.items()}
        self.runs = sum(span.size for span in used)  # of the receiver
        self.seconds = sum(span.seconds for span in used)
        self.settled = Tally()  # of the blocks from 0 to the last checkpoint reached without a gap
        self.progress = 0.0  # toward the nearest rule that reads the counts, as of that checkpoint
        self._met: str | None = None
        self._unissued, self._claimed = deque[range](), range(0)
        self._advance()

    def add(self, piece: Piece) -> None:
        """Takes in the result of work that `take` gave out."""
        cell = cell_of(piece.start).start
        self._cells[cell] = _joined([*self._cells.get(cell, []), piece])
        self.runs, self.seconds = self.runs + piece.size, self.seconds + piece.seconds
        self._advance()

    def _advance(self) -> None:
        while self._met is None and self.method == COUNT:
            cell = cell_of(self.settled.blocks)
            found = self._cells.get(cell.start, [])
            if not found or (found[0].start, found[0].stop) != (cell.start, min(cell.stop, self.rule.blocks)):
                return
            self.settled += found[0].tally
            shares = self.rule.progress(self.settled, self.readout)
            self.progress = max(shares.values(), default=0.0)
            if self.progress >= 1:
                self._met = next(name for name, share in shares.items() if share >= 1)
            elif self.settled.blocks == self.rule.blocks:
                self._met = "blocks"
            else:
                self.method = self._next_method()

    def _next_method(self) -> str:
        return COUNT

    @property
    def share_of_time(self) -> float:
        return self.seconds / (self.rule.time_limit or math.inf)

    @property
    def share_done(self) -> float:
        of_claim = (self.runs - self._claimed.start) / max(len(self._claimed), 1)
        return min(1.0, max(of_claim, self.progress, self.share_of_time))

    @property
    def stop(self) -> str | None:
        """The rule that the point has met, if any."""
        return self._met or ("time" if self.share_of_time >= 1 else None)

    def counted(self) -> Tally:
        """Blocks that were run ahead of the stop are left out."""
        if self._met or self.method != COUNT:
            return self.settled
        return sum((span.tally for found in self._cells.values() for span in found), Tally())

    def reported(self) -> tuple[Reading, int]:
        """What kind of result the point reports, and how much work stands behind it."""
        return Reading(), self.counted().blocks

    def error_rate(self) -> float:
        """What the point has shown its headline to be, or to be under."""
        return headline(self.counted(), self.readout).value

    def figures(self, other_seeds: Sequence[Any]) -> Json:
        """The measured columns. A block's number needs its seed, so the examples are this one's."""
        others = (replace(other.counted(), failed_examples=(), flagged_examples=()) for other in other_seeds)
        return figures_of(sum(others, self.counted()), self.readout)

    def errors_by_cell(self) -> dict[int, tuple[int, int]]:
        """The blocks and the errors behind the counted headline, by the first block of each group."""
        end, cells = self.settled.blocks if self._met else math.inf, dict[int, tuple[int, int]]()
        for span in (span for start, spans in self._cells.items() if start < end for span in spans):
            whole = {span.start: (span.size, int(span.tally[self.readout.errors].total))}
            cells |= {span.start + n: (1, errors) for n, errors in enumerate(span.errors)} or whole
        return cells

    def pieces(self) -> list[Piece]:
        return [span for start in sorted(self._cells) for span in self._cells[start]] + self._aside

    def claim(self, shard: Shard) -> None:
        """Makes this shard's missing blocks the work to give out."""
        self._unissued = deque(self.missing(shard))
        self._claimed = range(self.runs, self.runs + sum(map(len, self._unissued)))

    @property
    def has_work(self) -> bool:
        return bool(self._unissued) and not self.stop

    def take(self, size: int, granule: int) -> Runs:
        """The next numbers to run. There are none if that depends on work still under way."""
        horizon, runs = self.rule.blocks, []
        if self.rule.reads_counts:  # work beyond this checkpoint would probably be wasted
            needed = self.settled.blocks / max(self.progress, 1 / _LONGEST_LOOKAHEAD)
            checkpoint = cell_of(max(int(needed), self.settled.blocks)).stop
            horizon = checkpoint + -checkpoint % granule
        while self._unissued and size:
            gap = self._unissued.popleft()
            stop = gap.start + size
            if gap.start < stop - stop % granule and stop < gap.stop:
                stop -= stop % granule
            runs.append(gap[: max(min(stop, horizon) - gap.start, 0)])
            size -= len(runs[-1])
            if rest := gap[len(runs[-1]) :]:
                self._unissued.appendleft(rest)
                break
        return list(filter(None, runs))

    def missing(self, shard: Shard = WHOLE) -> list[range]:
        """The shard's blocks within the budget that are not yet counted, as few ranges as possible."""
        ranges: list[range] = []
        for gap in self._gaps(shard):
            if gap and ranges and ranges[-1].stop == gap.start:
                ranges[-1] = range(ranges[-1].start, gap.stop)
            elif gap:
                ranges.append(gap)
        return ranges

    def _gaps(self, shard: Shard) -> Iterator[range]:
        for piece in split_at_checkpoints(range(self.settled.blocks, self.rule.blocks)):
            cell = cell_of(piece.start)
            own = shard.part_of(cell)
            start, stop = own.start, min(own.stop, piece.stop)
            for span in self._cells.get(cell.start, []):
                yield range(start, min(span.start, stop))
                start = max(start, span.stop)
            yield range(start, stop)
