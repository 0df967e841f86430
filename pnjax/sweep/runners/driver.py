"""Feeds batches to a runner until every point has stopped."""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from pnjax.sweep.statistics.stopping import cell_of
from pnjax.sweep.store.ledger import Ledger, Shard, Span
from pnjax.sweep.store.record import PointKey
from pnjax.sweep.store.rows import is_skipped
from pnjax.sweep.store.units import TimedUnit

FASTEST_GROWTH = 4
LONGEST_LOOKAHEAD = 8

Pieces = Sequence[Span | TimedUnit]


class Batch(NamedTuple):
    point: PointKey
    blocks: range
    is_split: bool = False
    """Whether the numbers are those of units of splitting."""


class Counted(NamedTuple):
    batch: Batch
    pieces: Pieces


class Runner(Protocol):
    """Where batches run."""

    batch_seconds: float
    environments: list[dict[str, str]]

    def slots(self) -> int:
        """How many batches to keep under way."""

    def size_limits(self, point: PointKey, is_split: bool) -> tuple[int, int] | None:
        """The smallest batch that fills every device, and the largest possible; None until they are known."""

    def submit(self, batch: Batch) -> None: ...

    def collect(self) -> Counted | None:
        """A finished batch, or None if there is none after a short wait."""


@dataclass
class Task:
    """This run's work on one point."""

    key: PointKey
    ledger: Ledger
    shard: Shard
    lower_snrs: Sequence[Ledger] = ()
    under_way: int = 0
    counted_now: int = 0
    next_unit: int = 0
    unissued: deque[range] = field(init=False)
    wanted: int = field(init=False)

    def __post_init__(self) -> None:
        self.unissued = deque(self.ledger.missing(self.shard))
        self.wanted = sum(map(len, self.unissued))

    @property
    def is_over(self) -> bool:
        has_work = self.ledger.is_split or self.unissued
        nothing_left = self.ledger.stop or not has_work or is_skipped(self.ledger, self.lower_snrs)
        return bool(nothing_left) and not self.under_way

    @property
    def share_done(self) -> float:
        ledger = self.ledger
        of_budget = ledger.runs / ledger.rule.blocks if ledger.is_split else self.counted_now / self.wanted
        return min(1.0, max(of_budget, ledger.progress, ledger.share_of_time))

    def _horizon(self, granule: int) -> int:
        """The block number beyond which work would probably be wasted."""
        ledger = self.ledger
        if not ledger.rule.reads_counts:
            return ledger.rule.blocks
        needed = ledger.settled.blocks / max(ledger.progress, 1 / LONGEST_LOOKAHEAD)
        checkpoint = cell_of(max(int(needed), ledger.settled.blocks)).stop
        return checkpoint + -checkpoint % granule

    def take(self, size: int, granule: int) -> range | None:
        """The next blocks or units to run, or None if that depends on batches still under way."""
        if self.ledger.stop or not (self.ledger.is_split or self.unissued):
            return None
        if self.ledger.rule.skip_below is not None and (
            not all(lower.stop for lower in self.lower_snrs) or is_skipped(self.ledger, self.lower_snrs)
        ):
            return None
        return self._units(size, granule) if self.ledger.is_split else self._blocks(size, granule)

    def _units(self, size: int, granule: int) -> range | None:
        units = self.ledger.units
        horizon = units.horizon(self.ledger.settled.blocks)
        numbers = units.next_missing(self.next_unit, size - size % granule)
        if numbers.start >= horizon:
            return None
        needed = horizon - numbers.start
        numbers = numbers[: needed + -needed % granule]
        self.next_unit = numbers.stop
        return numbers

    def _blocks(self, size: int, granule: int) -> range | None:
        gap = self.unissued[0]
        stop = gap.start + size
        if stop - stop % granule > gap.start:
            stop -= stop % granule
        stop = min(stop, gap.stop, self._horizon(granule))
        if stop <= gap.start:
            return None
        self.unissued.popleft()
        if stop < gap.stop:
            self.unissued.appendleft(range(stop, gap.stop))
        return range(gap.start, stop)


class Driver:
    """Sizes batches by time, so that slow estimators still report often and fast ones waste little."""

    def __init__(self, tasks: Sequence[Task], runner: Runner) -> None:
        self._tasks = {task.key: task for task in tasks}
        self._open = [task for task in tasks if not task.is_over]
        self._runner = runner
        self._sizes: dict[tuple[tuple[str, str, int], bool], int] = defaultdict(int)
        self._under_way = 0

    @property
    def points_left(self) -> int:
        return len(self._open)

    def run(self, on_step: Callable[[Task], None]) -> None:
        """`on_step` gets the foremost open point at the start, after each batch and while waiting."""
        while self._open:
            self._fill_slots()
            foremost = self._open[0]
            on_step(foremost)
            if counted := self._runner.collect():
                self._count(counted)
            if not self._open:
                on_step(foremost)

    def _fill_slots(self) -> None:
        slots = self._runner.slots()
        for task in self._open:
            is_split = task.ledger.is_split
            if (limits := self._runner.size_limits(task.key, is_split)) is None:
                return
            granule, capacity = limits
            size = min(max(self._sizes[task.key.curve, is_split], granule), capacity)
            while self._under_way < slots and (blocks := task.take(size, granule)):
                self._runner.submit(Batch(task.key, blocks, is_split))
                task.under_way += 1
                self._under_way += 1
            if self._under_way >= slots:
                return

    def _count(self, counted: Counted) -> None:
        task = self._tasks[counted.batch.point]
        for piece in counted.pieces:
            task.ledger.add(piece)
        task.counted_now += len(counted.batch.blocks)
        task.under_way -= 1
        self._under_way -= 1
        self._resize(task, counted.batch, sum(piece.seconds for piece in counted.pieces))
        if task.is_over:
            self._open = [other for other in self._open if not other.is_over]

    def _resize(self, task: Task, batch: Batch, seconds: float) -> None:
        aim = min(self._runner.batch_seconds, (task.ledger.rule.time_limit or math.inf) / 8)
        fitting = int(len(batch.blocks) * aim / max(seconds, aim / FASTEST_GROWTH))
        kind = task.key.curve, batch.is_split
        # A quick batch may have been small for another reason, so only a slow one lowers the size.
        self._sizes[kind] = fitting if seconds > aim else max(self._sizes[kind], fitting)
