"""The process's CPU cores. It is all that the pure layers know of the machine."""

import functools
import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(task: Callable[[int], None], items: Iterable[int], threads: int) -> None:
    """`task` on each item. An error or an interrupt drops the items that have not begun."""
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(task, items))


@functools.cache
def _thread(number: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(1)


def side_by_side(task: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`task` on each item, in a lasting thread for each. XLA runs one thread's calls in turn."""
    others = [_thread(number).submit(task, item) for number, item in enumerate(items[1:])]
    return [task(items[0]), *(other.result() for other in others)]
