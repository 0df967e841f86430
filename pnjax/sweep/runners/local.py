"""From a range of blocks to its spans, on this process's devices."""

import functools
import platform
import re
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import jax
import jaxlib
import numpy as np

import pnjax
from pnjax.errors import InputError
from pnjax.rare.splitter import Splitter
from pnjax.receiver.turbo_counts import CodedCounts
from pnjax.sweep.batch import BlockCounts, Simulator
from pnjax.sweep.runners.devices import free_bytes, select_devices
from pnjax.sweep.runners.driver import Batch, Counted, Pieces
from pnjax.sweep.statistics.stopping import split_at_checkpoints
from pnjax.sweep.statistics.tally import MAX_SUMMED, Tally, tally_blocks, tally_frames
from pnjax.sweep.store.ledger import Span
from pnjax.sweep.store.record import PointKey
from pnjax.sweep.store.units import TimedUnit
from pnjax.sweep.workload import Workload, Workloads

# JAX raises a ValueError for a shortage once a program has run, and a RuntimeError before.
_DEVICE_ERRORS = (RuntimeError, ValueError, MemoryError)
_SHORTAGE = re.compile(
    r"RESOURCE_EXHAUSTED|out.of.memory|ALLOC_FAILED|bad_alloc|Failed to create cuFFT batched plan",
    re.IGNORECASE,
)


def _is_out_of_memory(error: Exception) -> bool:
    return isinstance(error, MemoryError) or bool(_SHORTAGE.search(str(error)))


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
            longest_run=workload.longest_run,
            turbo=workload.turbo,
        )
        self._splitter = functools.cache(
            lambda: Splitter(
                workload.link,
                workload.estimator,
                rounds=workload.rounds,
                precision=workload.precision,
                devices=devices,
                memory=free_bytes(devices),
            )
        )
        self.unit_granule = self._splitter().width if workload.rare else 1
        self._has_split = False
        self._launched: set[tuple[Simulator, float]] = set()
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
        return self._simulator.granule, self._simulator.capacity

    def begin(self, batch: Batch) -> Callable[[], Pieces]:
        """Launch a batch within the size limits. The function returned waits for its spans or units."""
        return self._begin_units(batch) if batch.is_split else self._begin_blocks(batch)

    def count(self, batch: Batch) -> Pieces:
        """The spans or units of a batch of any size."""
        return self._begin_units(batch)() if batch.is_split else self._count_blocks(batch)

    def _begin_units(self, batch: Batch) -> Callable[[], list[TimedUnit]]:
        """Splitting steers each stage from the last one's results, so nothing runs ahead."""
        splitter, point = self._splitter(), batch.point

        def units(numbers: range) -> list[TimedUnit]:
            try:
                splitter.plan(point.seed, point.snr_db)
                return [TimedUnit(unit) for unit in splitter.units(point.seed, point.snr_db, numbers)]
            except _DEVICE_ERRORS as error:
                if not _is_out_of_memory(error):
                    raise
                raise InputError(
                    "splitting does not fit in the device's memory; use shorter blocks"
                ) from None

        if not self._has_split:  # the first survey compiles
            started, self._has_split = time.perf_counter(), True
            units(range(0))
            self.compile_seconds += time.perf_counter() - started
        return lambda: units(batch.blocks)

    def _begin_blocks(self, batch: Batch) -> Callable[[], list[Span]]:
        simulator, point, blocks = self._simulator, batch.point, batch.blocks

        def recover(error: Exception) -> list[Span]:
            if not _is_out_of_memory(error):
                raise error
            if self._simulator is simulator:  # else an earlier batch has already paid for this shortage
                self._simulator = simulator.halved()
            return self._count_blocks(batch)

        def finish() -> list[Span]:
            try:
                counts = pending.result()
            except _DEVICE_ERRORS as error:
                return recover(error)
            return self._spans(counts, blocks)

        started = time.perf_counter()
        try:
            pending = simulator.launch(point.seed, point.snr_db, blocks.start, len(blocks))
        except _DEVICE_ERRORS as error:
            spans = recover(error)
            return lambda: spans
        if (simulator, point.snr_db) not in self._launched:  # an SNR may need its own preparation
            self._launched.add((simulator, point.snr_db))
            self.compile_seconds += time.perf_counter() - started
        return finish

    def _count_blocks(self, batch: Batch) -> list[Span]:
        spans: list[Span] = []
        waiting: deque[Callable[[], list[Span]]] = deque()
        remaining = batch.blocks
        while remaining or waiting:
            if remaining and len(waiting) < 2:
                capacity = self.size_limits[1]
                waiting.append(self._begin_blocks(Batch(batch.point, remaining[:capacity])))
                remaining = remaining[capacity:]
            else:
                spans += waiting.popleft()()
        return spans

    def _spans(self, counts: BlockCounts | CodedCounts, blocks: range) -> list[Span]:
        spans = []
        for piece in split_at_checkpoints(blocks):
            tally = Tally()
            for first in piece[::MAX_SUMMED]:
                part = slice(first - blocks.start, min(first + MAX_SUMMED, piece.stop) - blocks.start)
                if isinstance(counts, CodedCounts):
                    tally += tally_frames(counts, part, first, self._shape)
                else:
                    tally += tally_blocks(counts, part, first, self._shape)
            spans.append(Span(piece.start, piece.stop, tally))
        return spans


def timed(batch: Batch, pieces: Pieces, seconds: float) -> Counted:
    """Shares a batch's time among its spans or units."""
    each = max(seconds, 0.0) / len(batch.blocks)
    sizes = [piece.tally.blocks if isinstance(piece, Span) else 1 for piece in pieces]
    return Counted(
        batch, [replace(piece, seconds=each * size) for piece, size in zip(pieces, sizes, strict=True)]
    )


class LocalRunner:
    """Keeps one batch queued behind the running one, so that the device never waits for the host."""

    batch_seconds = 0.25

    def __init__(self, workloads: Workloads) -> None:
        self._counters = {name: Counter(workload) for name, workload in workloads.items()}
        self._waiting: deque[tuple[Batch, Callable[[], Pieces]]] = deque()
        self._busy_since = 0.0
        self.environments = [next(iter(self._counters.values())).environment]

    def _counter(self, point: PointKey) -> Counter:
        return self._counters[point.scenario, point.estimator]

    def slots(self) -> int:
        return 2

    def size_limits(self, point: PointKey, is_split: bool) -> tuple[int, int]:
        counter = self._counter(point)
        return (counter.unit_granule, counter.unit_granule) if is_split else counter.size_limits

    def submit(self, batch: Batch) -> None:
        if not self._waiting:
            self._busy_since = time.perf_counter()
        counter = self._counter(batch.point)
        compiling_before = counter.compile_seconds
        self._waiting.append((batch, counter.begin(batch)))
        self._busy_since += counter.compile_seconds - compiling_before

    def collect(self) -> Counted:
        batch, finish = self._waiting.popleft()
        pieces = finish()
        since, self._busy_since = self._busy_since, time.perf_counter()
        return timed(batch, pieces, self._busy_since - since)
