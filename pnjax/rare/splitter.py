"""Runs numbered units of splitting for one estimator on one link."""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from pnjax.errors import InputError
from pnjax.estimators.contract import Estimator
from pnjax.model.link import Link
from pnjax.model.transmit import Blocks, noise_variance_at
from pnjax.numerics import random
from pnjax.numerics.arrays import Values
from pnjax.numerics.checks import checked_count
from pnjax.rare.moves import Level
from pnjax.rare.particles import as_drawn, blank_particles
from pnjax.rare.rates import Mass, Unit
from pnjax.rare.stage import CHAINS, FRESH_DRAWS, MOVES, Chains, Means, Program, Stage, run_stage, transposed
from pnjax.rare.stress import Orbits
from pnjax.rare.survey import Plan, survey
from pnjax.receiver.loop import check_receiver
from pnjax.receiver.simulated import Model, Models

LONGEST_BLOCK = 2**15
_MOST_UNITS_ON_A_GPU = 8
# A level bounds the SER while its errors descend from this many founders, in effect.
_FEWEST_FOUNDERS = 4
# The first word of a key. Counted blocks have 0.
_UNITS, _SURVEY = 1, 2


def check_link(link: Link) -> None:
    if not link.num_data:
        raise InputError("every symbol is a pilot, so there is no error rate; leave out --rare")
    if link.block_length > LONGEST_BLOCK:
        raise InputError(
            f"--rare takes blocks of up to {LONGEST_BLOCK:,} symbols, not {link.block_length:,}; its time "
            "grows with their length, so use a block of a few pilot spacings"
        )


class Splitter:
    """A unit depends on the seed, the SNR and its number alone.

    On a CPU it is the same to the bit in any launch, on any number of devices. `width` units run side by
    side, and fewer take as long.
    """

    def __init__(
        self,
        link: Link,
        estimator: Estimator,
        *,
        rounds: int = 3,
        precision: str = "float32",
        devices: Sequence[jax.Device] | None = None,
        platform: str | None = None,
        memory: int | None = None,
    ) -> None:
        """`platform` and `memory` (bytes) say what kind of device to plan for."""
        check_receiver(estimator, link, rounds)
        check_link(link)
        devices = tuple(devices or jax.local_devices())
        platform, mesh = platform or devices[0].platform, Mesh(np.array(devices), ("devices",))
        self._link, self._dtype = link, np.dtype(precision)
        self._models = Models(link, estimator, self._dtype, mesh, platform, memory)
        self._orbits = Orbits.of(np.asarray(link.constellation.points), self._dtype)
        self._plans: dict[tuple[int, float], Plan] = {}
        self.program = Program(int(rounds), self._models.tile, mesh)
        on_a_gpu = min(max(self.program.tile // CHAINS, 1), _MOST_UNITS_ON_A_GPU)
        self.width = len(devices) * (1 if platform == "cpu" else on_a_gpu)

    def _first_chains(self, snr_db: float, purpose: int, seed: int, numbers: Sequence[int]) -> Chains:
        """Empty ones, for up to `width` units."""
        checked_count("the seed", seed, 0, 2**32 - 1)
        checked = np.array([checked_count("the unit", number, 0, 2**32 - 1) for number in numbers], np.uint32)
        chain: Values = np.tile(np.arange(CHAINS, dtype=np.uint32), self.width)
        units: Values = np.repeat(np.resize(checked, self.width), CHAINS)
        keys = random.threefry((np.full_like(chain, purpose), np.full_like(chain, seed)), (units, chain))
        particles = transposed(blank_particles(self._models.at(snr_db), len(chain), self._dtype))
        chains = Chains(particles, chain.astype(np.int32), np.stack(keys, axis=1))
        with self._models.precision():
            return jax.device_put(chains, NamedSharding(self.program.mesh, PartitionSpec("devices")))

    def _stage(self, snr_db: float, level: Level, number: int, moves: int) -> Stage:
        real, variance = self._dtype.type, noise_variance_at(snr_db)
        return Stage(
            jax.tree.map(real, level), np.uint32(number), np.int32(moves), real(variance), self._orbits
        )

    def _advance(
        self, snr_db: float, level: Level, number: int, moves: int, chains: Chains
    ) -> tuple[Chains, Means]:
        with self._models.precision():
            stage = self._stage(snr_db, level, number, moves)
            chains, means = run_stage(self.program, self._models.at(snr_db), stage, chains)
        return chains, Means(*(np.asarray(mean, float).reshape(-1, CHAINS) for mean in means))

    def sample_arguments(self, snr_db: float) -> tuple[Program, Model, Stage, Chains]:
        """Of `run_stage`, to lower it for another device."""
        stage = self._stage(snr_db, Level(2.0, 1.0), 1, MOVES)
        return self.program, self._models.at(snr_db), stage, self._first_chains(snr_db, _UNITS, 0, [0])

    def plan(self, seed: int, snr_db: float) -> Plan:
        if (seed, snr_db) not in self._plans:
            chains, advance = (
                self._first_chains(snr_db, _SURVEY, seed, [0]),
                functools.partial(self._advance, snr_db),
            )
            self._plans[seed, snr_db] = survey(advance, chains, self._link.num_data)
        return self._plans[seed, snr_db]

    def _descend(self, seed: int, snr_db: float, numbers: Sequence[int]) -> tuple[list[Unit], Chains]:
        chains, plan = self._first_chains(snr_db, _UNITS, seed, numbers), self.plan(seed, snr_db)
        weights, runs = np.full((self.width, 1), 1 / self._link.num_data), 0
        bounds = [Mass(1.0)] * self.width
        for number, level in enumerate(plan.levels):
            founders, moves = np.asarray(chains.founder).reshape(-1, CHAINS), MOVES if number else FRESH_DRAWS
            chains, means = self._advance(snr_db, level, number, moves, chains)
            symbols = list(map(Mass.by_founder, founders, weights * means.symbol_errors))
            bits = weights * means.bit_errors / self._link.constellation.bits_per_symbol
            bounds = [
                new if new.founders >= _FEWEST_FOUNDERS else old
                for old, new in zip(bounds, symbols, strict=True)
            ]
            weights, runs = weights * means.weight.mean(axis=1, keepdims=True), runs + moves * CHAINS
        units = []
        for row, number in enumerate(numbers):
            masses = (symbols[row], Mass.by_founder(founders[row], bits[row])) if plan.reaches_link else ()
            units.append(Unit(int(number), runs + (plan.runs if number == 0 else 0), bounds[row], *masses))
        return units, chains

    def units(self, seed: int, snr_db: float, numbers: Sequence[int]) -> list[Unit]:
        launches = (numbers[first : first + self.width] for first in range(0, len(numbers), self.width))
        return [unit for launch in launches for unit in self._descend(seed, snr_db, launch)[0]]

    def failing_block(self, seed: int, snr_db: float, unit: int) -> Blocks:
        """A block of the link itself on which the receiver fails, as a batch of one. It reruns the unit."""
        units, chains = self._descend(seed, snr_db, [unit])
        if not units[0].found_failure:
            raise InputError(f"unit {unit} found no failing block at {snr_db:g} dB; take another example")
        # The largest family holds the commonest way of failing.
        founders = np.asarray(chains.founder)[:CHAINS]
        row = np.argmax(founders == np.bincount(founders).argmax())
        block = transposed(jax.tree.map(lambda leaf: np.asarray(leaf)[row : row + 1], chains.particles))
        with self._models.precision():
            variance = jnp.asarray(noise_variance_at(snr_db), self._dtype)
            drawn = as_drawn(jax.device_get(self._models.at(snr_db)), block, variance)
            symbols, samples = lax.complex(*drawn.symbols).T, lax.complex(*drawn.received).T
            pilots = jnp.where(self._link.pilot_mask[None], symbols, 0)
            return Blocks(samples, symbols, drawn.phase.T, pilots, variance, drawn.labels.T)
