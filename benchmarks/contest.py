"""Times contenders in turn, each at the best of its settings."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

Call = Callable[[], Any]


@dataclass
class Contender:
    name: str
    settings: dict[str, Call]
    """Ways to do the same work. The fastest is the one that is timed."""
    quality: Callable[[Any], str]
    blocks: int
    target: float | None = None
    """How many times as fast as this the first contender should be."""


def seconds(call: Call) -> tuple[float, Any]:
    started = time.perf_counter()
    result = jax.block_until_ready(call())
    return time.perf_counter() - started, result


def _best_setting(contender: Contender) -> tuple[Call, dict[str, Any]]:
    trials = []
    for setting, call in contender.settings.items():
        first, result = seconds(call)
        warm = min(seconds(call)[0] for _ in range(2))
        row = {"setting": setting, "compile_s": max(first - warm, 0), "quality": contender.quality(result)}
        trials.append((warm, call, {"name": contender.name, **row}))
    return min(trials, key=lambda trial: trial[0])[1:]


def race(contenders: list[Contender], turns: int) -> list[dict[str, Any]]:
    """A row for each contender. Its ratio is the median, over the turns, of its time over the first's."""
    calls, rows = zip(*map(_best_setting, contenders), strict=True)
    times = np.array([[seconds(call)[0] for call in calls] for _ in range(turns)])
    times /= [contender.blocks for contender in contenders]
    for row, contender, own in zip(rows, contenders, times.T, strict=True):
        low, middle, high = np.percentile(own / times[:, 0], [25, 50, 75])
        row.update(us_per_block=1e6 * np.median(own), ratio=middle, quartiles=[low, high])
        row.update(target=contender.target)
    return list(rows)


def on_every_device(function: Callable[..., Any], *arrays: Any) -> Call:
    """`function` of arrays with the blocks on axis 0, which are dealt to the devices beforehand."""
    mesh, split = Mesh(np.array(jax.devices()), ("devices",)), PartitionSpec("devices")
    sharded = jax.jit(jax.shard_map(function, mesh=mesh, in_specs=split, out_specs=split, check_vma=False))
    placed = jax.device_put(arrays, NamedSharding(mesh, split))
    return lambda: sharded(*placed)


def batched_settings(one_block: Callable[..., Any], *arrays: Any) -> Iterator[tuple[str, Call]]:
    """`jit(vmap(one_block))` as it is, and on every device in chunks that fit the cache."""
    whole, placed = jax.jit(jax.vmap(one_block)), jax.device_put(arrays)
    yield "one device", lambda: whole(*placed)
    for size in (32, 256):

        def chunked(*arrays: Any, size: int = size) -> Any:
            return lax.map(lambda block: one_block(*block), arrays, batch_size=size)

        yield f"every device, chunks of {size}", on_every_device(chunked, *arrays)
