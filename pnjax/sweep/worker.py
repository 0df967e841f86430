"""What a Dask worker runs. The scheduler imports this module too, so JAX is imported only when needed."""

from __future__ import annotations

import pickle
import threading
import time
from collections import OrderedDict
from typing import TYPE_CHECKING, NamedTuple

import pnjax
from pnjax.errors import InputError

if TYPE_CHECKING:
    from pnjax.sweep.runners.driver import BatchResult
    from pnjax.sweep.runners.local import Counter

COUNTERS_KEPT = 16

_counters: OrderedDict[str, Counter] = OrderedDict()
_counters_lock = threading.Lock()


class Report(NamedTuple):
    counted: BatchResult
    environment: dict[str, str]
    granule: int
    """The fewest numbers of the batch's method that fill this worker's devices."""
    batch_seconds: float


def version_error(worker: str, found: str | None, wanted: str) -> InputError:
    installed = f"pnjax {found}" if found else "no pnjax"
    return InputError(f"{worker} has {installed}, unlike this sweep; install {wanted} on every worker")


def unchanged(payload: bytes) -> bytes:
    """Makes a workload the result of a task: unlike scattered data, that survives the loss of a worker."""
    return payload


def count_batch(version: str, name: str, payload: bytes, batch: bytes) -> Report:
    """Stays compatible across versions: it takes pickles, and opens them only once the versions agree.

    An empty batch only asks for the granule.
    """
    if version != pnjax.__version__:
        raise version_error("a worker", pnjax.__version__, version)
    from pnjax.sweep.runners.compile_cache import keep_processors_apart, replace_torn_entries
    from pnjax.sweep.runners.local import Counter, timed

    with _counters_lock:
        if not _counters:
            keep_processors_apart()
            replace_torn_entries()
        counter = _counters.pop(name, None) or Counter(pickle.loads(payload))
        _counters[name] = counter
        if len(_counters) > COUNTERS_KEPT:
            _counters.popitem(last=False)
    wanted = pickle.loads(batch)
    granule, started = counter.size_limits(wanted.method)[0], time.perf_counter() - counter.compile_seconds
    pieces = counter.count(wanted)
    counted = timed(wanted, pieces, time.perf_counter() - counter.compile_seconds - started)
    return Report(counted, counter.environment, granule, counter.batch_seconds)
