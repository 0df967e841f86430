"""Times contenders in turn, each at the best of its settings."""

import functools
import multiprocessing
import os
import time
import uuid
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from pnjax.device.forms import COMPILER_OPTIONS

Call = Callable[[], Any]
SHORTEST_TURN = 0.5
CORES = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else range(os.cpu_count())


@dataclass
class Contender:
    name: str
    settings: dict[str, Call]
    """Ways to do the same work. The fastest is the one that is timed."""
    quality: Callable[[Any], str]
    blocks: int
    target: float | None = None
    """How many times as fast as this the first contender should be."""


def seconds(call: Call, at_least: float = 0.0) -> tuple[float, Any]:
    """The mean time of a call, repeated for `at_least` seconds so that a quick one is not all warm-up."""
    started, count = time.perf_counter(), 0
    while not count or time.perf_counter() - started < at_least:
        result, count = jax.block_until_ready(call()), count + 1
    return (time.perf_counter() - started) / count, result


def _best_setting(contender: Contender) -> tuple[Call, dict[str, Any]]:
    trials = []
    for setting, call in contender.settings.items():
        first, result = seconds(call)
        warm = min(seconds(call, SHORTEST_TURN / 2)[0] for _ in range(2))
        row = {"setting": setting, "compile_s": max(first - warm, 0), "quality": contender.quality(result)}
        trials.append((warm, call, {"name": contender.name, **row}))
    return min(trials, key=lambda trial: trial[0])[1:]


def race(contenders: list[Contender], turns: int) -> list[dict[str, Any]]:
    """A row for each contender. Its ratio is the median, over the turns, of its time over the first's."""
    calls, rows = zip(*map(_best_setting, contenders), strict=True)
    times = np.array([[seconds(call, SHORTEST_TURN)[0] for call in calls] for _ in range(turns)])
    times /= [contender.blocks for contender in contenders]
    for row, contender, own in zip(rows, contenders, times.T, strict=True):
        low, middle, high = np.percentile(own / times[:, 0], [25, 50, 75])
        row.update(us_per_block=1e6 * np.median(own), ratio=middle, quartiles=[low, high])
        row.update(target=contender.target)
    return list(rows)


def on_every_device(function: Callable[..., Any], *arrays: Any) -> Call:
    """`function` of arrays with the blocks on axis 0, which are dealt to the devices beforehand."""
    mesh, split = Mesh(np.array(jax.devices()), ("devices",)), PartitionSpec("devices")
    spread = jax.shard_map(function, mesh=mesh, in_specs=split, out_specs=split, check_vma=False)
    sharded = jax.jit(spread, compiler_options=COMPILER_OPTIONS)
    placed = jax.device_put(arrays, NamedSharding(mesh, split))
    return lambda: sharded(*placed)


class Workers:
    """A process for each core, tied to it, so that serial code gets the whole machine too."""

    def __init__(self, stack: ExitStack) -> None:
        context = multiprocessing.get_context("spawn")
        self.pools = [
            stack.enter_context(ProcessPoolExecutor(1, context, _settle, (core,))) for core in CORES
        ]

    def sharing(self, function: Callable[..., Any], *arrays: Any) -> Call:
        """Each process gets its share of the blocks beforehand, so only the results travel in a turn."""
        name = uuid.uuid4()
        shares = zip(*(np.array_split(array, len(CORES)) for array in arrays), strict=True)
        for pool, share in zip(self.pools, shares, strict=True):
            pool.submit(_keep, name, function, share).result()

        def call() -> np.ndarray:
            return np.concatenate([job.result() for job in [pool.submit(_run, name) for pool in self.pools]])

        return call


_KEPT: dict[Any, Call] = {}


def _settle(core: int) -> None:
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_enable_compilation_cache", False)
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {core})


def _keep(name: Any, function: Callable[..., Any], share: Any) -> None:
    _KEPT[name] = functools.partial(function, *share)


def _run(name: Any) -> np.ndarray:
    return np.asarray(_KEPT[name]())


@functools.partial(jax.jit, static_argnums=(0, 1), compiler_options={"xla_cpu_prefer_vector_width": 512})
def _in_chunks(one_block: Callable[..., Any], size: int, *arrays: Any) -> Any:
    return lax.map(lambda block: one_block(*block), arrays, batch_size=size)


def in_chunks(one_block: Callable[..., Any], size: int, *arrays: Any) -> Any:
    """`jit(vmap(one_block))`, on this many blocks at a time."""
    return _in_chunks(one_block, size, *arrays)


def vmapped(one_block: Callable[..., Any], *arrays: Any) -> dict[str, Call]:
    """The whole batch at once, and chunks that fit the cache."""
    placed = jax.device_put(arrays)
    sizes = {"whole": len(arrays[0]), "chunks of 256": 256}
    return {name: functools.partial(in_chunks, one_block, sizes[name], *placed) for name in sizes}


def vmapped_on_each_core(workers: Workers, one_block: Callable[..., Any], *arrays: Any) -> dict[str, Call]:
    """In processes, because batched LAPACK calls from several CPU devices can deadlock."""
    return {
        f"a process a core, chunks of {size}": workers.sharing(
            functools.partial(in_chunks, one_block, size), *arrays
        )
        for size in (16, 256)
    }
