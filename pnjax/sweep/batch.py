"""The jitted batch of a sweep: it draws, receives and counts, and only the counts leave the device."""

import copy
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec

from pnjax.codes.link import CodedLink, checked_coded_link
from pnjax.errors import InputError, unknown_name
from pnjax.estimators.contract import Estimator
from pnjax.model.constellations import rotational_symmetry
from pnjax.model.link import Link
from pnjax.model.phase import Walk, phase_walk
from pnjax.model.transmit import draw, noise_variance_at
from pnjax.numerics import random
from pnjax.numerics.arrays import Values
from pnjax.numerics.checks import checked_count
from pnjax.numerics.preparation import prepared
from pnjax.numerics.xla import CPU_OPTIONS
from pnjax.receiver.loop import check_receiver
from pnjax.receiver.metrics import BlockCounts, count_block_errors
from pnjax.receiver.simulated import Model, Models, receive_drawn
from pnjax.receiver.tiles import power_of_two_within
from pnjax.receiver.turbo import Turbo, TurboReceiver
from pnjax.receiver.turbo_counts import CodedCounts, count_coded_tile
from pnjax.sweep.runners.devices import free_bytes, select_devices

PRECISIONS = ("float32", "float64")
MAX_SEED = 2**32 - 1
Counts = BlockCounts | CodedCounts
_TILES_PER_LAUNCH = 64
# A tile of this size takes a CPU a few milliseconds, so a narrower one is not worth compiling.
_SMALL_TILE_SYMBOLS = 2**16


class CodedModel(NamedTuple):
    receiver: TurboReceiver
    walk: Walk


class CodedModels(Models):
    def __init__(self, turbo: Turbo, rounds: int, *as_uncoded: Any) -> None:
        self._turbo, self._rounds = turbo, rounds
        super().__init__(*as_uncoded)

    def _prepared(self, noise_variance: float) -> tuple[CodedModel, int]:  # type: ignore[override]
        link = checked_coded_link(self._link)
        where = self._setting.platform, self._dtype, noise_variance, self._memory
        with self.precision():
            receiver = TurboReceiver.of(self._estimator, link, self._turbo, self._rounds, *where)
            walk = prepared(phase_walk, self._dtype, link.oscillator, link.block_length)
        self.group = receiver.group
        return CodedModel(receiver, walk), receiver.tile


class Program(NamedTuple):
    """The static part."""

    rounds: int
    symmetry: int
    tile: int
    tiles_per_device: int
    mesh: Mesh


class Work(NamedTuple):
    key: Values
    first_block: Values
    num_tiles: Values
    noise_variance: Values


def _count_tile(program: Program, model: Model | CodedModel, work: Work, index: Array) -> Counts:
    offsets = index * program.tile + jnp.arange(program.tile, dtype=jnp.int32)
    keys = random.block_keys(work.key, work.first_block, offsets)
    if isinstance(model, CodedModel):
        return count_coded_tile(model.receiver, model.walk, keys, work.noise_variance, program.symmetry)
    truth = draw(keys, model.link, model.walk, work.noise_variance, None)
    fit, decisions = receive_drawn(model, truth, work.noise_variance, program.rounds)
    return count_block_errors(fit, decisions, truth, model.link.pilot_mask, program.symmetry)


@functools.partial(jax.jit, static_argnames="program", compiler_options=CPU_OPTIONS)
def count_batch(program: Program, model: Model | CodedModel, work: Work) -> Counts:
    """Counts of shape (tiles_per_device, devices · tile). Tiles are dealt to the devices in turn."""
    num_devices, shape = program.mesh.size, (program.tiles_per_device, program.tile)

    def on_device(model: Model | CodedModel, work: Work) -> Counts:
        device = lax.axis_index("devices")

        def add_tile(row: Array, counts: Counts) -> Counts:
            tile = _count_tile(program, model, work, row * num_devices + device)
            return jax.tree.map(lambda table, values: table.at[row].set(values), counts, tile)

        real = work.noise_variance.dtype
        empty: Any = BlockCounts(
            *(jnp.zeros(shape, kind) for kind in ("int32", "int32", real, real, "int32", bool))
        )
        if isinstance(model, CodedModel):
            empty = CodedCounts(empty, *[empty.symbol_errors] * (len(CodedCounts._fields) - 1))
        return lax.fori_loop(0, (work.num_tiles - device + num_devices - 1) // num_devices, add_tile, empty)

    whole, by_column = PartitionSpec(), PartitionSpec(None, "devices")
    shard = jax.shard_map(on_device, mesh=program.mesh, in_specs=whole, out_specs=by_column, check_vma=False)
    with jax.default_matmul_precision("highest"):  # covers users' own estimators too
        return shard(model, work)


class PendingCounts(NamedTuple):
    """A launch that may still be running."""

    tables: Counts
    wanted: slice

    def result(self) -> Counts:
        return jax.tree.map(lambda table: np.asarray(table).reshape(-1)[self.wanted], self.tables)


def _narrowed(blocks: int, devices: int, block_length: int) -> int:
    """The widest tile, down to a small one, that `blocks` fill on every device."""
    return power_of_two_within(max(blocks // devices, _SMALL_TILE_SYMBOLS // block_length))


class Simulator:
    """Counts the errors of one estimator on numbered blocks. Neither seed nor count recompiles, and an
    SNR does only where it gives long blocks other windows.

    Blocks are worked in tiles that start at multiples of the tile size. On a CPU that size depends on the
    block length alone, so a block's counts are the same to the bit in any launch, on any number of devices.
    Only where `longest_run` blocks would not fill a large tile on each device is the tile narrowed.
    """

    def __init__(
        self,
        link: Link,
        estimator: Estimator,
        *,
        rounds: int = 3,
        turbo: Turbo | None = None,
        precision: str = "float32",
        devices: Sequence[jax.Device] | None = None,
        batch_blocks: int | None = None,
        longest_run: int | None = None,
        platform: str | None = None,
        memory: int | None = None,
    ) -> None:
        """`platform` and `memory` (bytes) plan for another kind of device, to lower the program for it."""
        check_receiver(estimator, link, rounds)
        if precision not in PRECISIONS:
            raise unknown_name("precision", precision, PRECISIONS)
        if batch_blocks is not None:
            checked_count("the batch size", batch_blocks, 1, 2**30)
        devices = tuple(devices or select_devices())
        platform, mesh = platform or devices[0].platform, Mesh(np.array(devices), ("devices",))
        self._dtype, is_cpu = np.dtype(precision), platform == "cpu"
        where = self._dtype, mesh, platform, memory or free_bytes(devices)
        if isinstance(link, CodedLink):
            self._models: Models = CodedModels(turbo or Turbo(), int(rounds), link, estimator, *where)
        else:
            self._models = Models(link, estimator, *where)
        tile = self._models.tile
        if batch_blocks is not None and not is_cpu:
            tile = min(tile, power_of_two_within(batch_blocks // len(devices)))
        if longest_run is not None and not (is_cpu and tile * link.block_length <= _SMALL_TILE_SYMBOLS):
            # Frames are received in groups, so a tile of whole groups changes no bit of their counts.
            group = self._models.group if is_cpu and isinstance(self._models, CodedModels) else 1
            tile = min(tile, max(_narrowed(longest_run, len(devices), link.block_length), group))
        symmetry = rotational_symmetry(np.asarray(link.constellation.points))
        # One spare tile lets a launch begin in the middle of one.
        rows = (_TILES_PER_LAUNCH if is_cpu else 4) + 1
        self.program = Program(int(rounds), symmetry, tile, rows, mesh)
        self._batch_blocks = batch_blocks

    def model_at(self, snr_db: float) -> Model | CodedModel:
        return self._models.at(snr_db)

    @property
    def granule(self) -> int:
        """Launches waste nothing when they begin and end at multiples of this: a tile for each device."""
        return self.program.tile * self.program.mesh.size

    @property
    def capacity(self) -> int:
        most = self.granule * (self.program.tiles_per_device - 1)
        return min(most, self._batch_blocks or most)

    def halved(self) -> "Simulator":
        """A simulator that needs half the memory."""
        if self.program.tile == 1:
            raise InputError(
                "one block does not fit in the device's memory; use shorter blocks or --device cpu"
            )
        smaller = copy.copy(self)
        smaller.program = self.program._replace(tile=self.program.tile // 2)
        smaller._batch_blocks = max(self.capacity // 2, 1)
        return smaller

    def work(self, seed: int, snr_db: float, first_block: int, num_blocks: int) -> Work:
        checked_count("the batch", num_blocks, 1, self.capacity)
        skipped = first_block % self.program.tile
        return Work(
            np.array([0, checked_count("the seed", seed, 0, MAX_SEED)], np.uint32),  # jax.random.key(seed)
            random.block_words(first_block - skipped),
            np.int32(-(-(skipped + num_blocks) // self.program.tile)),
            self._dtype.type(noise_variance_at(snr_db)),
        )

    def launch(self, seed: int, snr_db: float, first_block: int, num_blocks: int) -> PendingCounts:
        """Start on these blocks, and return without waiting for them."""
        with self._models.precision():
            work = self.work(seed, snr_db, first_block, num_blocks)
            tables = count_batch(self.program, self.model_at(snr_db), work)
        skipped = first_block % self.program.tile
        return PendingCounts(tables, slice(skipped, skipped + num_blocks))
