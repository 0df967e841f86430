"""Runs an experiment on devices. Only the counts leave them."""

import copy
import functools
import re
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from pnjax.cores import side_by_side
from pnjax.errors import InputError
from pnjax.experiments.contract import Counts, Experiment, Model
from pnjax.numerics import random
from pnjax.numerics.arrays import Tree, Values
from pnjax.numerics.checks import checked_count
from pnjax.numerics.xla import CPU_OPTIONS
from pnjax.receiver.tiles import power_of_two_within

MAX_SEED = 2**32 - 1
_MODELS_KEPT = 4
# One tile serves every SNR. It is sized for this one.
_SIZING_SNR_DB = 20.0
_TILES_PER_LAUNCH = {"cpu": 64, "gpu": 4}


class Placement(NamedTuple):
    """Where and in what sizes to run. None leaves the choice to the devices."""

    devices: Sequence[jax.Device] | None = None
    threads: int = 1
    """That share a lone CPU device."""
    batch_blocks: int | None = None
    platform: str | None = None
    """With `memory` (bytes), it plans for another kind of device, to lower the program for it."""
    memory: int | None = None


class Program(NamedTuple):
    """The static part of a launch."""

    tile: int
    mesh: Mesh
    tiles_per_device: int = 1
    depth: int = 1

    def on_each_device(
        self, function: Callable[..., Tree], in_specs: Any, out_specs: Any, *arguments: Any
    ) -> Tree:
        specs = {"in_specs": in_specs, "out_specs": out_specs}
        shard = jax.shard_map(function, mesh=self.mesh, check_vma=False, **specs)
        with jax.default_matmul_precision("highest"):  # covers users' own code too
            return shard(*arguments)


def free_bytes(devices: Sequence[jax.Device]) -> int | None:
    """The memory of the smallest device, or None where the devices do not say, as on a CPU."""
    return min((device.memory_stats() or {}).get("bytes_limit", 0) for device in devices) or None


class DeviceRunner:
    """Works through numbered items of an experiment, whose model it keeps on the devices."""

    granule: int
    """Launches waste nothing when they begin and end at multiples of this."""

    def __init__(self, experiment: Experiment, placement: Placement) -> None:
        devices = tuple(placement.devices or jax.local_devices())
        self.experiment, self._models = experiment, dict[float, Any]()
        self._target = placement.platform or devices[0].platform, placement.memory or free_bytes(devices)
        with self.precision():
            self._sizing = experiment.prepare(_SIZING_SNR_DB, *self._target)
        self.program = Program(self._sizing.tile, Mesh(np.array(devices), ("devices",)))
        self._batch_blocks, self.block_length = placement.batch_blocks, self._sizing.block_length

    def precision(self) -> AbstractContextManager[object]:
        return jax.enable_x64(self.experiment.precision == "float64")

    def placed(self, tree: Tree, *axes: str) -> Tree:
        with self.precision():
            return jax.device_put(tree, NamedSharding(self.program.mesh, PartitionSpec(*axes)))

    def model_at(self, snr_db: float) -> Any:
        """On the devices, which keep only the latest few."""
        if snr_db not in self._models:
            with self.precision():
                model = self.experiment.prepare(snr_db, *self._target).model
            self._models = dict([*self._models.items()][1 - _MODELS_KEPT :]) | {snr_db: self.placed(model)}
        return self._models[snr_db]

    @property
    def capacity(self) -> int:
        """The most items in one launch."""
        return self.granule

    def launch(self, seed: int, snr_db: float, numbers: range) -> Callable[[], Any]:
        """Starts on these items. The function that it returns waits for their results."""
        raise NotImplementedError

    def halved(self) -> Self:
        """A runner that needs half the memory."""
        if self.program.tile == 1:
            raise InputError(
                "one block does not fit in the device's memory; use shorter blocks or --device cpu"
            )
        smaller = copy.copy(self)
        smaller.program = self.program._replace(tile=self.program.tile // 2)
        smaller._batch_blocks = max(self.capacity // 2, 1)
        return smaller


class Work(NamedTuple):
    key: Values
    first_block: Values
    num_tiles: Values


@functools.partial(jax.jit, static_argnames="program", compiler_options=CPU_OPTIONS)
def count_batch(program: Program, model: Model, work: Work) -> Counts:
    """Counts of shape (tiles_per_device, devices · tile). Tiles are dealt to the devices in turn."""

    devices, depth = program.mesh.size, program.depth

    @jax.jit  # so that finding the shapes does not trace it a second time
    def count_rows(model: Model, work: Work, first_tile: Array, rows_left: Array) -> Counts:
        tiles = first_tile + devices * jnp.arange(depth, dtype=jnp.int32)[:, None]
        offsets = (tiles * program.tile + jnp.arange(program.tile, dtype=jnp.int32)).reshape(-1)
        wanted = [jnp.minimum(rows_left, depth) * program.tile] if depth > 1 else []
        counts = model.count(random.block_keys(work.key, work.first_block, offsets), *wanted)
        return jax.tree.map(lambda values: values.reshape(depth, -1), counts)

    def on_device(model: Model, work: Work) -> Counts:
        device = lax.axis_index("devices")
        rows = (work.num_tiles - device + devices - 1) // devices

        def add_rows(step: Array, counts: Counts) -> Counts:
            new = count_rows(model, work, step * depth * devices + device, rows - step * depth)
            put = functools.partial(lax.dynamic_update_slice_in_dim, start_index=step * depth, axis=0)
            return jax.tree.map(put, counts, new)

        shapes = count_rows.eval_shape(model, work, device, rows)
        shape = program.tiles_per_device, program.tile
        empty = jax.tree.map(lambda each: jnp.zeros(shape, each.dtype), shapes)
        return lax.fori_loop(jnp.int32(0), (rows + depth - 1) // depth, add_rows, empty)

    return program.on_each_device(on_device, PartitionSpec(), PartitionSpec(None, "devices"), model, work)


class Simulator(DeviceRunner):
    """Counts numbered blocks. Neither seed nor count recompiles, nor an SNR unless it changes shapes.

    Blocks are worked in tiles that start at multiples of the tile size. On a CPU that size depends on the
    block length alone, so a block's counts are the same to the bit in any launch, on any number of devices.
    """

    def __init__(self, experiment: Experiment, placement: Placement = Placement()) -> None:  # noqa: B008
        super().__init__(experiment, placement)
        tile, depth, mesh = self._sizing.tile, self._sizing.depth, self.program.mesh
        is_cpu = self._target[0] == "cpu"
        if placement.batch_blocks is not None and not is_cpu:
            tile = min(tile, power_of_two_within(placement.batch_blocks // mesh.size // depth))
        # A spare tile lets a launch begin in the middle of one.
        self.program = Program(tile, mesh, (_TILES_PER_LAUNCH["cpu" if is_cpu else "gpu"] + 1) * depth, depth)
        self._threads = placement.threads if is_cpu and mesh.size == 1 else 1
        if is_cpu and mesh.size * self._threads > 1 and experiment.runs_users_code and self._calls_out():
            self.program, self._threads = self.program._replace(mesh=Mesh(mesh.devices[:1], ("devices",))), 1

    def _calls_out(self) -> bool:
        """To LAPACK or to Python. Neither is safe on every core at once: see `each_block`."""
        with self.precision():
            lowered = count_batch.lower(self.program, self._sizing.model, self.work(0, 0, 1))
        return bool(re.search(r"custom_call @\w*(lapack|callback)", lowered.as_text()))

    @property
    def granule(self) -> int:  # type: ignore[override]
        return self.program.tile * self.program.depth * self.program.mesh.size * self._threads

    @property
    def capacity(self) -> int:
        most = self.granule * (self.program.tiles_per_device // self.program.depth - 1)
        return min(most, self._batch_blocks or most)

    def work(self, seed: int, first_tile: int, num_tiles: int) -> Work:
        key = np.array([0, checked_count("the seed", seed, 0, MAX_SEED)], np.uint32)  # jax.random.key(seed)
        return Work(key, random.block_words(first_tile * self.program.tile), np.int32(num_tiles))

    def launch(self, seed: int, snr_db: float, numbers: range) -> Callable[[], dict[str, np.ndarray]]:
        checked_count("the batch", len(numbers), 1, self.capacity)
        model, tile = self.model_at(snr_db), self.program.tile
        tiles = range(numbers.start // tile, -(-numbers.stop // tile))
        share = -(-len(tiles) // self._threads)
        parts = [tiles[first : first + share] for first in range(0, len(tiles), share)]

        def start(part: range) -> Counts:
            with self.precision():
                return count_batch(self.program, model, self.work(seed, part.start, len(part)))

        def joined(*tables: Array) -> np.ndarray:
            filled = [np.asarray(table).reshape(-1)[: share * tile] for table in tables]
            return np.concatenate(filled)[numbers.start % tile :][: len(numbers)]

        return functools.partial(jax.tree.map, joined, *side_by_side(start, parts))
