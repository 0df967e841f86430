"""Which blocks of one point are counted, and which are still missing."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from pnjax.rare.rates import MIXED
from pnjax.sweep.statistics.intervals import headline
from pnjax.sweep.statistics.stopping import StopRule, cell_of, split_at_checkpoints
from pnjax.sweep.statistics.tally import BlockShape, Tally
from pnjax.sweep.store.units import TimedUnit, UnitLedger


@dataclass(frozen=True, eq=False)
class Span:
    """The tally of blocks `start` to `stop - 1`, which never lie across a checkpoint."""

    start: int
    stop: int
    tally: Tally
    seconds: float = 0.0

    def followed_by(self, later: "Span") -> "Span":
        return Span(self.start, later.stop, self.tally + later.tally, self.seconds + later.seconds)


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
        covered, chain = next(
            link for link in reversed(chains) if not link[1] or link[1][-1].stop <= span.start
        )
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
    """The stored spans of one point, read under one stop rule.

    Spans past the budget, or that overlap better ones, are set aside: they stay stored, and are not counted.
    A rare rule may end the counting at a checkpoint, and the point is then its `units`' alone.
    """

    def __init__(
        self, spans: Iterable[Span], rule: StopRule, shape: BlockShape, units: Iterable[TimedUnit] = ()
    ) -> None:
        self.rule, self.shape = rule, shape
        self.units, self.is_split = UnitLedger(units, rule), False
        distinct = {(span.start, span.stop): span for span in spans}.values()
        candidates = defaultdict(list)
        for span in distinct:
            if span.stop <= rule.blocks:
                candidates[cell_of(span.start).start].append(span)
        chosen = {start: most_blocks_without_overlap(found) for start, found in candidates.items()}
        used = {span for found in chosen.values() for span in found}
        self._aside = [span for span in distinct if span not in used]
        self._cells = {start: _joined(found) for start, found in chosen.items()}
        self.blocks = sum(span.tally.blocks for span in used)
        self.seconds = sum(span.seconds for span in used)
        self.settled = Tally()  # of the blocks from 0 to the last checkpoint reached without a gap
        self.progress = 0.0  # toward the nearest rule that reads the counts, as of that checkpoint
        self._met: str | None = None
        self._advance()

    def add(self, piece: Span | TimedUnit) -> None:
        """Take in a span of blocks that `missing` named, or a unit."""
        if isinstance(piece, TimedUnit):
            self.units.stored[piece.unit.number] = piece
        else:
            cell = cell_of(piece.start).start
            self._cells[cell] = _joined([*self._cells.get(cell, []), piece])
            self.blocks += piece.tally.blocks
            self.seconds += piece.seconds
        self._advance()

    def _advance(self) -> None:
        while self._met is None and not self.is_split:
            cell = cell_of(self.settled.blocks)
            found = self._cells.get(cell.start, [])
            if not found or (found[0].start, found[0].stop) != (cell.start, min(cell.stop, self.rule.blocks)):
                return
            self.settled += found[0].tally
            shares = self.rule.progress(self.settled, self.shape)
            self.progress = max(shares.values(), default=0.0)
            if self.progress >= 1:
                self._met = next(name for name, share in shares.items() if share >= 1)
            elif self.settled.blocks == self.rule.blocks:
                self._met = "blocks"
            else:
                self.is_split = self.rule.turns_to_splitting(self.settled)
        if self.is_split:
            self.units.advance(self.settled.blocks, headline(self.settled, self.shape)[1:])
            self._met, self.progress = self.units.met, self.units.progress

    @property
    def is_weighted(self) -> bool:
        """Whether the point reports its units, and not its counts."""
        return self.is_split and bool(self.units.stored)

    @property
    def share_of_time(self) -> float:
        return (self.seconds + self.is_split * self.units.seconds) / (self.rule.time_limit or math.inf)

    @property
    def runs(self) -> int:
        """Of the receiver."""
        return self.blocks + self.is_split * sum(timed.unit.runs for timed in self.units.stored.values())

    def error_rate(self) -> float:
        """What the point has shown its SER or FER to be, or to be under."""
        if not self.is_weighted:
            return headline(self.counted(), self.shape).value
        rates = self.units.rates()
        return rates.ser.value if rates.verdict == MIXED else rates.ser.high

    @property
    def stop(self) -> str | None:
        """The rule that the point has met, if any."""
        return self._met or ("time" if self.share_of_time >= 1 else None)

    def counted(self) -> Tally:
        """What the point reports. Blocks that were run ahead of its stop are left out."""
        if self._met or self.is_split:
            return self.settled
        return sum((span.tally for found in self._cells.values() for span in found), Tally())

    def spans(self) -> list[Span]:
        return [span for start in sorted(self._cells) for span in self._cells[start]] + self._aside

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
