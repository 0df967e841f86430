"""Feeds batches to a runner until every point has stopped."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from pnjax.device.launches import BATCH_SECONDS, Runs, size_of
from pnjax.sweep.statistics.stopping import StopRule
from pnjax.sweep.store.ledger import COUNT, Ledger, Piece, Reading
from pnjax.sweep.store.record import PointKey
from pnjax.sweep.store.rows import is_skipped

# From one batch to the next, on a CPU or under a time limit. A GPU may go straight to its large tile.
_FASTEST_GROWTH = 4

Pieces = Sequence[Piece]


class Batch(NamedTuple):
    point: PointKey
    runs: Runs
    method: str = COUNT

    @property
    def size(self) -> int:
        return size_of(self.runs)


class BatchResult(NamedTuple):
    batch: Batch
    pieces: Pieces


class Runner(Protocol):
    """Where batches run."""

    batch_seconds: float
    environments: list[dict[str, str]]

    def slots(self) -> int:
        """How many batches to keep under way."""

    def size_limits(self, point: PointKey, method: str) -> tuple[int, int] | None:
        """The smallest batch that fills every device, and the largest possible; None until they are known."""

    def submit(self, batch: Batch) -> None: ...

    def collect(self) -> BatchResult | None:
        """A finished batch, or None if there is none after a short wait."""


@dataclass
class Task:
    """This run's work on one point."""

    key: PointKey
    ledger: Ledger
    lower_snrs: Sequence[Ledger]
    earlier: Mapping[StopRule, list[tuple[Reading, int]]]
    """What the point reported under other rules, before this run."""
    under_way: int = 0
    has_counted: bool = False

    @property
    def has_work(self) -> bool:
        return self.ledger.has_work and not is_skipped(self.ledger, self.lower_snrs)

    @property
    def is_over(self) -> bool:
        return not (self.has_work or self.under_way)

    def take(self, size: int, granule: int) -> Runs:
        """The next numbers to run. There are none if that depends on batches still under way."""
        is_ready = self.has_work and all(lower.stop for lower in self.lower_snrs)
        return self.ledger.take(size, granule) if is_ready else []

    def rules_to_keep(self) -> list[StopRule]:
        """This run's, and each earlier one until this run has finished with at least as much to show."""
        reading, amount = self.ledger.reported() if self.earlier and self.ledger.stop else (None, 0)
        earlier = self.earlier.items()
        kept = (rule for rule, had in earlier if any(old != reading or more > amount for old, more in had))
        return [self.ledger.rule, *kept]


class Driver:
    """Sizes batches by time, so that slow estimators still report often and fast ones waste little."""

    def __init__(self, tasks: Sequence[Task], runner: Runner) -> None:
        self._tasks = {task.key: task for task in tasks}
        self._open = [task for task in tasks if not task.is_over]
        self._runner = runner
        self._sizes: dict[tuple[tuple[str, str, int], str], int] = defaultdict(int)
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
            method = task.ledger.method
            if (limits := self._runner.size_limits(task.key, method)) is None:
                return
            granule, capacity = limits
            size = min(max(self._sizes[task.key.curve, method], granule), capacity)
            while self._under_way < slots and (runs := task.take(size, granule)):
                self._runner.submit(Batch(task.key, runs, method))
                task.under_way += 1
                self._under_way += 1
            if self._under_way >= slots:
                return

    def _count(self, counted: BatchResult) -> None:
        task = self._tasks[counted.batch.point]
        for piece in counted.pieces:
            task.ledger.add(piece)
        task.has_counted = True
        task.under_way -= 1
        self._under_way -= 1
        self._resize(task, counted.batch, sum(piece.seconds for piece in counted.pieces))
        if task.is_over:
            self._open = [other for other in self._open if not other.is_over]

    def _resize(self, task: Task, batch: Batch, seconds: float) -> None:
        limit = task.ledger.rule.time_limit
        aim = min(self._runner.batch_seconds, (limit or math.inf) / 8)
        shortest = (aim if limit else min(aim, BATCH_SECONDS["cpu"])) / _FASTEST_GROWTH
        fitting = int(batch.size * aim / max(seconds, shortest))
        kind = task.key.curve, batch.method
        # A quick batch may have been small for another reason, so only a slow one lowers the size.
        self._sizes[kind] = fitting if seconds > aim else max(self._sizes[kind], fitting)
