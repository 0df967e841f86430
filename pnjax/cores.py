"""The process's CPU cores. It is all that the pure layers know of the machine."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(task: Callable[[int], None], items: Iterable[int], threads: int) -> None:
    """`task` on each item. An error or an interrupt drops the items that have not begun."""
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(task, items))
