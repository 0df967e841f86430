"""How a batch of numbered blocks is laid out in launches of whole tiles."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh

from pnjax.device.machine import free_bytes
from pnjax.device.target import Target, aimed_at
from pnjax.device.tiles import busy_blocks, power_of_two_within
from pnjax.numerics.arrays import Values

Runs = Sequence[range]
"""Of block numbers, in order. Those of a shard have gaps between them."""
Tables = dict[str, Array]
_SMALL_GPU_TILES, MOST_PACKED_RUNS = 8, 256
# Cheap tiles need many to pay for a launch. Very short blocks have fewer, or their counts would fill memory.
_CPU_TILES, _FEWEST_CPU_TILES = 256, 64
# A GPU's small tile may take long for its launches alone, and must not keep batches from reaching the large.
BATCH_SECONDS = {"cpu": 0.25, "gpu": 10.0}


class Work(NamedTuple):
    key: Values
    first_block: Values
    num_tiles: Values
    runs: Values
    """Where in the launch each begins, and below that how many blocks are left out before it."""


class Program(NamedTuple):
    """The static part of a launch."""

    tile: int
    mesh: Mesh
    tiles_per_device: int = 1
    depth: int = 1
    most_runs: int = 1
    """Several lie end to end in the tiles. A lone one has tiles that begin at multiples of their size."""

    @property
    def row_blocks(self) -> int:
        return self.tile * self.mesh.size

    @property
    def blocks(self) -> int:
        return self.row_blocks * self.tiles_per_device

    def _covering(self, run: range) -> range:
        step = self.tile if self.most_runs == 1 else 1
        return range(run.start - run.start % step, run.stop + -run.stop % step)

    def launches(self, runs: Runs, threads: int) -> list[list[range]]:
        covers = list(map(self._covering, runs))
        share = -(-size_of(covers) // (threads * self.tile)) * self.tile
        return list(cut(covers, min(share, self.blocks), self.most_runs))

    def picked(self, runs: Runs, launches: Sequence[Runs], tables: Sequence[Tables]) -> dict[str, np.ndarray]:
        """The entries of the `runs`, from the tables of their `launches`. Empty rows are not copied."""
        sizes, covers = list(map(size_of, launches)), list(map(self._covering, runs))
        placed = zip(itertools.accumulate(map(len, covers), initial=0), runs, covers, strict=False)
        wanted = [(start + run.start - cover.start, len(run)) for start, run, cover in placed]

        def filled(table: Array, size: int) -> np.ndarray:
            shares = (np.asarray(table.addressable_data(device)) for device in range(self.mesh.size))
            rows = -(-size // self.row_blocks)
            return np.concatenate([share[:rows] for share in shares], axis=1).ravel()[:size]

        def column(*own: Array) -> np.ndarray:
            entries = np.concatenate(list(map(filled, own, sizes)))
            return np.concatenate([entries[first : first + size] for first, size in wanted])

        return {name: column(*(each[name] for each in tables)) for name in tables[0]}

    def work(self, seed: int, runs: Runs) -> Work:
        *starts, size = itertools.accumulate(map(len, runs), initial=0)
        places = [(start, run.start - runs[0].start - start) for run, start in zip(runs, starts, strict=True)]
        table = np.array(places + places[-1:] * (self.most_runs - len(runs)), np.int32).T
        key, first = np.array([(0, seed), divmod(runs[0].start, 2**32)], np.uint32)  # as jax.random.key(seed)
        return Work(key, first, np.int32(-(-size // self.tile)), table)

    def offsets(self, work: Work, places: Array) -> Array:
        """Of the blocks at these places of a launch, from its first."""
        if self.most_runs > 1:
            own = jnp.searchsorted(work.runs[0], places, "right", method="scan_unrolled") - 1
            places += work.runs[1, own]
        return places.ravel()


class Placement(NamedTuple):
    """Where and in what sizes to run. None leaves the choice to the devices."""

    devices: Any = None
    threads: int = 1
    """That share a lone CPU device."""
    batch_blocks: int | None = None
    target: Any = None
    """A `Target` of the other kind runs its forms on these devices."""

    def settled(self) -> "Placement":
        devices = tuple(self.devices or jax.local_devices())
        target = self.target or aimed_at.value or Target(devices[0].platform, free_bytes(devices))
        threads = self.threads if target.platform == "cpu" and len(devices) == 1 else 1
        return Placement(devices, threads, self.batch_blocks, target)

    @property
    def is_on_several_cores(self) -> bool:
        return self.devices[0].platform == "cpu" and len(self.devices) * self.threads > 1

    def programs(self, most: int, depth: int, length: int) -> list[Program]:
        """A GPU has a small tile, which just keeps it busy, and a large one for batches that fill half of it.

        A CPU's one tile depends on the link alone, so a block's counts are the same to the bit in any launch.
        """
        mesh = Mesh(np.array(self.devices), ("devices",))
        if self.target.platform == "cpu":
            tiles = min(max(4 * length, _FEWEST_CPU_TILES), _CPU_TILES)
            return [Program(most, mesh, tiles * depth, depth)]
        most = min(most, power_of_two_within((self.batch_blocks or 2**63) // mesh.size))
        large, small = Program(most, mesh, most_runs=MOST_PACKED_RUNS), busy_blocks(length, self.target)
        return [large._replace(tile=small, tiles_per_device=_SMALL_GPU_TILES)] * (small < most) + [large]


def size_of(runs: Runs) -> int:
    return sum(map(len, runs))


def cut(runs: Iterable[range], most_blocks: int, most_runs: int = MOST_PACKED_RUNS) -> Iterator[list[range]]:
    """The runs in groups that keep within both limits."""
    group, room = list[range](), most_blocks
    for run in runs:
        while run:
            group.append(run[:room])
            run, room = run[room:], room - len(group[-1])
            if not room or len(group) == most_runs:
                yield group
                group, room = [], most_blocks
    if group:
        yield group
