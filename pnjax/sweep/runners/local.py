"""From a batch to the pieces that are stored, on this process's devices."""

import re
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace

from pnjax.experiments.runner import DeviceRunner
from pnjax.receiver.spread import usable_threads
from pnjax.sweep.methods import METHODS
from pnjax.sweep.plan import Workload, Workloads
from pnjax.sweep.runners.compile_cache import make_room_for_programs
from pnjax.sweep.runners.devices import environment_of, select_devices
from pnjax.sweep.runners.driver import Batch, BatchResult, Pieces
from pnjax.sweep.store.ledger import Piece
from pnjax.sweep.store.record import PointKey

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

    def __init__(self, workload: Workload, threads: int = 1) -> None:
        devices, self._workload = select_devices(workload.device), workload
        self._placement = workload.placement._replace(devices=devices, threads=threads)
        self._runners: dict[str, DeviceRunner] = {}
        self._launched: set[tuple[DeviceRunner, float]] = set()
        self.compile_seconds = 0.0
        self.environment = environment_of(devices)

    def _runner(self, method: str) -> DeviceRunner:
        if method not in self._runners:
            self._runners[method] = METHODS[method].runner(self._workload.experiment, self._placement)
        return self._runners[method]

    def size_limits(self, method: str) -> tuple[int, int]:
        return self._runner(method).granule, self._runner(method).capacity

    def begin(self, batch: Batch) -> Callable[[], Pieces]:
        """Launches a batch within the size limits. The function that it returns waits for its pieces."""
        runner, (point, numbers, method) = self._runner(batch.method), batch

        def recover(error: Exception) -> Pieces:
            if not _is_out_of_memory(error):
                raise error
            if self._runners[method] is runner:  # else an earlier batch has already paid for this shortage
                self._runners[method] = runner.halved()
            return self.count(batch)

        def finish() -> Pieces:
            try:
                results = wait()
            except _DEVICE_ERRORS as error:
                return recover(error)
            return list(METHODS[method].piece.all_of(results, numbers, self._workload.readout))

        started = time.perf_counter()
        if is_new := (runner, point.snr_db) not in self._launched:  # an SNR may need its own preparation
            make_room_for_programs()
        try:
            wait = runner.launch(point.seed, point.snr_db, numbers)
        except _DEVICE_ERRORS as error:
            pieces = recover(error)
            return lambda: pieces
        if is_new:
            self._launched.add((runner, point.snr_db))
            self.compile_seconds += time.perf_counter() - started
        return finish

    def count(self, batch: Batch) -> Pieces:
        """The pieces of a batch of any size."""
        pieces: list[Piece] = []
        waiting, remaining = deque[Callable[[], Pieces]](), batch.numbers
        while remaining or waiting:
            if remaining and len(waiting) < 2:
                capacity = self._runner(batch.method).capacity
                waiting.append(self.begin(batch._replace(numbers=remaining[:capacity])))
                remaining = remaining[capacity:]
            else:
                pieces += waiting.popleft()()
        return pieces


def timed(batch: Batch, pieces: Pieces, seconds: float) -> BatchResult:
    """Shares a batch's time among its pieces."""
    each = max(seconds, 0.0) / max(len(batch.numbers), 1)
    return BatchResult(batch, [replace(piece, seconds=each * piece.size) for piece in pieces])


class LocalRunner:
    """Keeps one batch queued behind the running one, so that the device never waits for the host."""

    batch_seconds = 0.25

    def __init__(self, workloads: Workloads) -> None:
        self._counters = {name: Counter(workload, usable_threads({})) for name, workload in workloads.items()}
        self._waiting: deque[tuple[Batch, Callable[[], Pieces]]] = deque()
        self._busy_since = 0.0
        self.environments = [next(iter(self._counters.values())).environment]

    def _counter(self, point: PointKey) -> Counter:
        return self._counters[point.scenario, point.estimator]

    def slots(self) -> int:
        return 2

    def size_limits(self, point: PointKey, method: str) -> tuple[int, int]:
        return self._counter(point).size_limits(method)

    def submit(self, batch: Batch) -> None:
        if not self._waiting:
            self._busy_since = time.perf_counter()
        counter = self._counter(batch.point)
        compiling_before = counter.compile_seconds
        self._waiting.append((batch, counter.begin(batch)))
        self._busy_since += counter.compile_seconds - compiling_before

    def collect(self) -> BatchResult:
        batch, finish = self._waiting.popleft()
        pieces = finish()
        since, self._busy_since = self._busy_since, time.perf_counter()
        return timed(batch, pieces, self._busy_since - since)
