"""From a range of blocks to its spans, on this process's devices."""

import platform
import re
import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import jax
import jaxlib
import numpy as np

import pnjax
from pnjax.estimators.contract import Estimator, Setting
from pnjax.model.link import Link
from pnjax.model.transmit import noise_variance_at
from pnjax.receiver.api import caveat, prepare
from pnjax.receiver.loop import check_receiver
from pnjax.sweep.batch import BlockCounts, Simulator
from pnjax.sweep.runners.devices import select_devices
from pnjax.sweep.runners.driver import Batch, Counted
from pnjax.sweep.statistics.stopping import split_at_checkpoints
from pnjax.sweep.statistics.tally import MAX_SUMMED, BlockShape, Tally, tally_blocks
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
    longest_run: int | None = None
    """The most consecutive blocks that the sweep will ask for."""

    def caveat(self, snr_db: float) -> str:
        """What the estimator says against its fit to the link. It needs no device, and refuses bad input."""
        check_receiver(self.estimator, self.link, self.rounds)
        setting = Setting.of(self.link, "cpu", uniform_noise=True)
        with jax.enable_x64(self.precision == "float64"):
            state, _ = prepare(self.estimator, setting, np.dtype(self.precision), noise_variance_at(snr_db))
        return caveat(self.estimator, state) or ""


Workloads = Mapping[tuple[str, str], Workload]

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
        )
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
            tally = Tally()
            for first in piece[::MAX_SUMMED]:
                part = slice(first - blocks.start, min(first + MAX_SUMMED, piece.stop) - blocks.start)
                tally += tally_blocks(counts, part, first, self._shape)
            spans.append(Span(piece.start, piece.stop, tally))
        return spans


def timed(batch: Batch, spans: list[Span], seconds: float) -> Counted:
    """Shares a batch's time among its spans."""
    each_block = max(seconds, 0.0) / len(batch.blocks)
    return Counted(batch, [replace(span, seconds=each_block * span.tally.blocks) for span in spans])


class LocalRunner:
    """Keeps one batch queued behind the running one, so that the device never waits for the host."""

    batch_seconds = 0.25

    def __init__(self, workloads: Workloads) -> None:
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
