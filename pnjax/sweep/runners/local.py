"""From a batch to the pieces that are stored, on this process's devices."""

import re
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from pnjax.device.cores import usable_threads
from pnjax.device.launches import BATCH_SECONDS, cut
from pnjax.device.machine import environment_of, select_devices
from pnjax.experiments.runner import DeviceRunner
from pnjax.sweep.methods import METHODS
from pnjax.sweep.plan import Workload, Workloads
from pnjax.sweep.runners.compile_cache import make_room_for_programs
from pnjax.sweep.runners.driver import Batch, BatchResult, Pieces
from pnjax.sweep.store.ledger import Piece
from pnjax.sweep.store.record import PointKey

# JAX raises a ValueError for a shortage once a program has run, and a RuntimeError before.
_DEVICE_ERRORS = (RuntimeError, ValueError, MemoryError)
_SHORTAGE = re.compile(r"(?i)RESOURCE_EXHAUSTED|out.of.memory|ALLOC_FAILED|bad_alloc|Failed to create cuFFT")


def _is_out_of_memory(error: Exception) -> bool:
    return isinstance(error, MemoryError) or bool(_SHORTAGE.search(str(error)))


class Counter:
    """Runs a workload, and halves its launches whenever the device runs out of memory."""

    def __init__(self, workload: Workload, threads: int = 1) -> None:
        devices, self._workload = select_devices(workload.device), workload
        self._placement = workload.placement._replace(devices=devices, threads=threads).settled()
        self._runners: dict[str, DeviceRunner] = {}
        self._launched: set[object] = set()
        self.compile_seconds = 0.0
        self.environment = environment_of(devices)
        self.batch_seconds = BATCH_SECONDS[self._placement.target.platform]

    def _runner(self, method: str) -> DeviceRunner:
        if method not in self._runners:
            self._runners[method] = METHODS[method].runner(self._workload.experiment, self._placement)
        return self._runners[method]

    def size_limits(self, method: str) -> tuple[int, int]:
        return self._runner(method).granule, self._runner(method).capacity

    def begin(self, batch: Batch) -> Callable[[], Pieces]:
        """Launches a batch. The function that it returns waits for its pieces."""
        runner, (point, runs, method) = self._runner(batch.method), batch
        if len(list(cut(runs, runner.capacity))) > 1:
            return lambda: self.count(batch)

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
            return list(METHODS[method].piece.all_of(results, runs, self._workload.readout))

        started = time.perf_counter()
        kind = runner, point.snr_db, runner.program_for(batch.size)  # an SNR may need its own preparation
        if is_new := kind not in self._launched:
            make_room_for_programs()
        try:
            wait = runner.launch(point.seed, point.snr_db, *runs)
        except _DEVICE_ERRORS as error:
            pieces = recover(error)
            return lambda: pieces
        if is_new:
            self._launched.add(kind)
            self.compile_seconds += time.perf_counter() - started
        return finish

    def count(self, batch: Batch) -> Pieces:
        """The pieces of a batch of any size."""
        pieces: list[Piece] = []
        waiting = deque[Callable[[], Pieces]]()
        for runs in cut(batch.runs, self._runner(batch.method).capacity):
            waiting.append(self.begin(batch._replace(runs=runs)))
            pieces += waiting.popleft()() if len(waiting) > 1 else []
        for finish in waiting:
            pieces += finish()
        return pieces


def timed(batch: Batch, pieces: Pieces, seconds: float) -> BatchResult:
    """Shares a batch's time among its pieces."""
    each = max(seconds, 0.0) / max(batch.size, 1)
    return BatchResult(batch, [replace(piece, seconds=each * piece.size) for piece in pieces])


class LocalRunner:
    """Keeps one batch queued behind the running one, so that the device never waits for the host.

    It works in a thread of its own. A signal reaches only the main one, and never while that is in XLA.
    """

    def __init__(self, workloads: Workloads) -> None:
        self._counters = {name: Counter(workload, usable_threads({})) for name, workload in workloads.items()}
        self._waiting: deque[tuple[Batch, Callable[[], Pieces], float]] = deque()
        self._busy_since = 0.0
        first = next(iter(self._counters.values()))
        self.environments, self.batch_seconds = [first.environment], first.batch_seconds
        self._thread = ThreadPoolExecutor(1)

    def close(self) -> None:
        self._thread.shutdown(wait=False)

    def _counter(self, point: PointKey) -> Counter:
        return self._counters[point.scenario, point.estimator]

    def slots(self) -> int:
        return 2

    def size_limits(self, point: PointKey, method: str) -> tuple[int, int]:
        return self._thread.submit(self._counter(point).size_limits, method).result()

    def submit(self, batch: Batch) -> None:
        if not self._waiting:
            self._busy_since = time.perf_counter()
        counter = self._counter(batch.point)
        started, compiling_before = time.perf_counter(), counter.compile_seconds
        finish = self._thread.submit(counter.begin, batch).result()
        # A GPU's loops hold the launching thread, so that time is this batch's and not the one's before it.
        launching = time.perf_counter() - started
        self._waiting.append((batch, finish, launching - (counter.compile_seconds - compiling_before)))
        self._busy_since += launching

    def collect(self) -> BatchResult:
        batch, finish, launching = self._waiting.popleft()
        pieces = self._thread.submit(finish).result()
        since, self._busy_since = self._busy_since, time.perf_counter()
        return timed(batch, pieces, launching + self._busy_since - since)
