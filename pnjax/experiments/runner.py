"""Runs an experiment on devices. Only the counts leave them."""

import copy
import functools
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import NamedSharding, PartitionSpec

from pnjax.device.cores import on_each_device, side_by_side
from pnjax.device.forms import COMPILER_OPTIONS
from pnjax.device.launches import Placement, Program, Work, cut, size_of
from pnjax.device.target import aimed_at
from pnjax.device.tiles import run_if_small
from pnjax.errors import InputError
from pnjax.experiments.contract import Counts, Experiment, Model, PreparedModel
from pnjax.numerics import random
from pnjax.numerics.arrays import Tree, Values
from pnjax.numerics.checks import checked_count

MAX_SEED = 2**32 - 1
_MODELS_KEPT = 4
# One tile serves every SNR. It is sized for this one.
_SIZING_SNR_DB = 20.0


class DeviceRunner:
    """Works through numbered items of an experiment, whose model it keeps on the devices."""

    def __init__(self, experiment: Experiment, placement: Placement) -> None:
        self.experiment, self.placement, self._models = experiment, placement.settled(), dict[float, Any]()
        self._sizing = self._prepared(_SIZING_SNR_DB)
        self.block_length, self._most_blocks = self._sizing.block_length, self._sizing.tile

    @contextmanager
    def settings(self, memory: int | None = None) -> Iterator[None]:
        """The precision and the target. Only sizing needs the `memory`, which would otherwise retrace."""
        target = self.placement.target._replace(memory=memory)
        with jax.enable_x64(self.experiment.precision == "float64"), aimed_at(target):
            yield

    def _prepared(self, snr_db: float) -> PreparedModel:
        with self.settings(self.placement.target.memory):
            return self.experiment.prepare(snr_db)

    @property
    def programs(self) -> list[Program]:
        return self.placement.programs(self._most_blocks, self._sizing.depth, self.block_length)

    @property
    def granule(self) -> int:
        """Launches waste nothing when they begin and end at multiples of this."""
        raise NotImplementedError

    @property
    def capacity(self) -> int:
        """The most items in one batch."""
        raise NotImplementedError

    def placed(self, tree: Tree, *axes: str) -> Tree:
        with self.settings():
            return jax.device_put(tree, NamedSharding(self.programs[0].mesh, PartitionSpec(*axes)))

    def model_at(self, snr_db: float) -> Any:
        """On the devices, which keep only the latest few."""
        if snr_db not in self._models:
            model = self._prepared(snr_db).model
            self._models = dict([*self._models.items()][1 - _MODELS_KEPT :]) | {snr_db: self.placed(model)}
        return self._models[snr_db]

    def program_for(self, items: int) -> Program:
        return self.programs[-1 if 2 * items > self.capacity else 0]

    def launch(self, seed: int, snr_db: float, *runs: range) -> Callable[[], Any]:
        """Starts on these items. The function that it returns waits for their results."""
        raise NotImplementedError

    def halved(self) -> Self:
        """A runner that needs half the memory."""
        if self.programs[-1].tile == 1:
            raise InputError("one block does not fit in the device's memory; use a shorter one or the CPU")
        smaller = copy.copy(self)
        smaller._most_blocks = self.programs[-1].tile // 2
        return smaller


@functools.partial(jax.jit, static_argnames="program", compiler_options=COMPILER_OPTIONS)
def count_batch(program: Program, model: Model, work: Work) -> Counts:
    """Counts of shape (tiles_per_device, devices · tile). Tiles are dealt to the devices in turn."""

    devices, depth = program.mesh.size, program.depth

    @jax.jit  # so that finding the shapes does not trace it a second time
    def count_rows(model: Model, work: Work, first_tile: Array, rows_left: Array) -> Counts:
        tiles = first_tile + devices * jnp.arange(depth, dtype=jnp.int32)[:, None]
        offsets = program.offsets(work, tiles * program.tile + jnp.arange(program.tile, dtype=jnp.int32))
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

    specs = PartitionSpec(), PartitionSpec(None, "devices")
    return on_each_device(program.mesh, on_device, specs, model, work)


class Simulator(DeviceRunner):
    """Counts numbered blocks. Neither seed nor count recompiles, nor an SNR unless it changes shapes."""

    def __init__(self, experiment: Experiment, placement: Placement = Placement()) -> None:  # noqa: B008
        super().__init__(experiment, placement)
        if experiment.runs_users_code and self.placement.is_on_several_cores and self._calls_out():
            self.placement = self.placement._replace(devices=self.placement.devices[:1], threads=1)

    @property
    def granule(self) -> int:
        return self.programs[0].row_blocks * self.programs[0].depth * self.placement.threads

    @property
    def capacity(self) -> int:
        return min(self.programs[-1].blocks * self.placement.threads, self.placement.batch_blocks or 2**63)

    def _calls_out(self) -> bool:
        """To LAPACK or to Python. Neither is safe on every core at once: see `each_block`."""
        with self.settings():
            work = self.programs[0].work(0, [range(1)])
            lowered = count_batch.lower(self.programs[0], self._sizing.model, work)
        return bool(re.search(r"custom_call @\w*(lapack|callback)", lowered.as_text()))

    def launch(self, seed: int, snr_db: float, *runs: range) -> Callable[[], dict[str, Values]]:
        """An entry for each block. Those of a large tile stay on the devices, at the start of one row."""
        program = self.program_for(checked_count("the batch", size_of(runs), 1, self.capacity))
        model, seed = self.model_at(snr_db), checked_count("the seed", seed, 0, MAX_SEED)
        launches, threads = program.launches(runs, self.placement.threads), self.placement.threads
        start = functools.partial(run_if_small, count_batch, program, model)
        with self.settings():
            tables = side_by_side(start, [program.work(seed, own) for own in launches], threads)
        if program != self.programs[0]:
            return lambda: jax.block_until_ready(tables[0])
        return functools.partial(program.picked, runs, launches, tables)

    def counts(self, seed: int, snr_db: float, blocks: range) -> dict[str, np.ndarray]:
        """On the host, for any number of blocks."""
        waits = [self.launch(seed, snr_db, *runs) for runs in cut([blocks], self.capacity)]
        parts = [wait() for wait in waits]
        return jax.tree.map(lambda *columns: np.concatenate(columns, axis=None)[: len(blocks)], *parts)
