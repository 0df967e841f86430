"""From a range of blocks to its spans, on this process's devices."""

import platform
import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import jax
import jaxlib
import numpy as np

import pnjax
from pnjax.estimators.contract import Estimator
from pnjax.model.link import Link
from pnjax.sweep.batch import BlockCounts, Simulator
from pnjax.sweep.runners.devices import select_devices
from pnjax.sweep.runners.driver import Batch, Counted
from pnjax.sweep.statistics.stopping import split_at_checkpoints
from pnjax.sweep.statistics.tally import MAX_SUMMED, BlockShape, tally_blocks
from pnjax.sweep.store.ledger import Span
from pnjax.sweep.store.record import PointKey


@dataclass(frozen=True)
class Workload:
    """One estimator on one link: all that a worker needs, apart from seed, SNR and block numbers."""

    link: Link
    estimator: Estimator
    shape: BlockShape
    rounds: int
    precision: str
    device: str | None
    batch_size: int | None


def _is_out_of_memory(error: Exception) -> bool:
    return "RESOURCE_EXHAUSTED" in str(error)


class Counter:
    """Runs a workload, and halves its launches whenever the device runs out of memory."""

    def __init__(self, workload: Workload) -> None:
        devices = select_devices(workload.device)
        self._shape = workload.shape
        self._simulator = Simulator(
            workload.link,
            workload.estimator,
            rounds=workload.rounds,
            precision=workload.precision,
            devices=devices,
            batch_blocks=workload.batch_size,
        )
        self._compiled: Simulator | None = None
        self.compile_seconds = 0.0
        self.environment = {
            "pnjax": pnjax.__version__,
            "jax": jax.__version__,
            "jaxlib": jaxlib.__version__,
            "numpy": np.__version__,
            "python": platform.python_version(),
            "device": f"{len(devices)} x {devices[0].device_kind} on {platform.machine()}",
        }

    @property
    def size_limits(self) -> tuple[int, int]:
        return self._simulator.granule, min(self._simulator.capacity, MAX_SUMMED)

    def begin(self, batch: Batch) -> Callable[[], list[Span]]:
        """Launch a batch within the size limits. The function returned waits for its spans."""
        simulator, point, blocks = self._simulator, batch.point, batch.blocks

        def recover(error: Exception) -> list[Span]:
            if not _is_out_of_memory(error):
                raise error
            if self._simulator is simulator:  # else an earlier batch has already paid for this shortage
                self._simulator = simulator.halved()
            return self.count(batch)

        def finish() -> list[Span]:
            try:
                counts = pending.result()
            except RuntimeError as error:
                return recover(error)
            return self._spans(counts, blocks)

        started = time.perf_counter()
        try:
            pending = simulator.launch(point.seed, point.snr_db, blocks.start, len(blocks))
        except RuntimeError as error:
            spans = recover(error)
            return lambda: spans
        if self._compiled is not simulator:
            self._compiled = simulator
            self.compile_seconds += time.perf_counter() - started
        return finish

    def count(self, batch: Batch) -> list[Span]:
        """The spans of a batch of any size."""
        spans: list[Span] = []
        waiting: deque[Callable[[], list[Span]]] = deque()
        remaining = batch.blocks
        while remaining or waiting:
            if remaining and len(waiting) < 2:
                capacity = self.size_limits[1]
                waiting.append(self.begin(Batch(batch.point, remaining[:capacity])))
                remaining = remaining[capacity:]
            else:
                spans += waiting.popleft()()
        return spans

    def _spans(self, counts: BlockCounts, blocks: range) -> list[Span]:
        spans = []
        for piece in split_at_checkpoints(blocks):
            part = slice(piece.start - blocks.start, piece.stop - blocks.start)
            spans.append(Span(piece.start, piece.stop, tally_blocks(counts, part, piece.start, self._shape)))
        return spans


def timed(batch: Batch, spans: list[Span], seconds: float) -> Counted:
    """Shares a batch's time among its spans."""
    each_block = max(seconds, 0.0) / len(batch.blocks)
    return Counted(batch, [replace(span, seconds=each_block * span.tally.blocks) for span in spans])


class LocalRunner:
    """Keeps one batch queued behind the running one, so that the device never waits for the host."""

    batch_seconds = 0.25

    def __init__(self, workloads: Mapping[tuple[str, str], Workload]) -> None:
        self._counters = {name: Counter(workload) for name, workload in workloads.items()}
        self._waiting: deque[tuple[Batch, Callable[[], list[Span]]]] = deque()
        self._busy_since = 0.0
        self.environments = [next(iter(self._counters.values())).environment]

    def _counter(self, point: PointKey) -> Counter:
        return self._counters[point.scenario, point.estimator]

    def slots(self) -> int:
        return 2

    def size_limits(self, point: PointKey) -> tuple[int, int]:
        return self._counter(point).size_limits

    def submit(self, batch: Batch) -> None:
        if not self._waiting:
            self._busy_since = time.perf_counter()
        counter = self._counter(batch.point)
        compiling_before = counter.compile_seconds
        self._waiting.append((batch, counter.begin(batch)))
        self._busy_since += counter.compile_seconds - compiling_before

    def collect(self) -> Counted:
        batch, finish = self._waiting.popleft()
        spans = finish()
        since, self._busy_since = self._busy_since, time.perf_counter()
        return timed(batch, spans, self._busy_since - since)
