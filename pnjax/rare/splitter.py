"""Runs numbered units of splitting for one estimator on one link."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from pnjax.errors import InputError
from pnjax.estimators.contract import Estimator, Setting
from pnjax.model.link import Link
from pnjax.model.phase import phase_walk
from pnjax.model.transmit import Blocks, noise_variance_at
from pnjax.numerics import random
from pnjax.numerics.checks import checked_count
from pnjax.numerics.preparation import prepared
from pnjax.rare.moves import Sizes
from pnjax.rare.particles import Model, as_drawn, blank_particles
from pnjax.rare.rates import Mass, Unit
from pnjax.rare.stage import Chains, Level, Means, Program, Stage, run_stage, transposed
from pnjax.rare.stress import Orbits
from pnjax.receiver.api import prepare
from pnjax.receiver.loop import check_receiver

LONGEST_BLOCK = 2**15
CHAINS = 128
MOVES = 64
_SURVEY_MOVES = 32
_MOST_LEVELS = 48
_LOWEST_SER = 1e-18
_MOST_UNITS_ON_A_GPU = 8
# The shares of blocks that fail at the first ceiling, and of one level's states that lie under the next.
_FIRST_SHARE, _KEPT_SHARE = 0.1, 0.25
_MOST_STRESS_DB = 256.0
_HOLDS_ACCEPTED, _JIGGLES_ACCEPTED = 0.6, 0.33
# A level bounds the SER while its errors descend from this many founders, in effect.
_FEWEST_FOUNDERS = 4
# The first word of a key. Counted blocks have 0.
_UNITS, _SURVEY, _SEARCH = 1, 2, 3


class Plan(NamedTuple):
    """The levels of one point. They come from a run of their own, so every unit is unbiased."""

    levels: tuple[Level, ...]
    runs: int

    @property
    def reaches_link(self) -> bool:
        return bool(self.levels[-1].next_ceiling_db <= 0)


class Splitter:
    """A unit depends on the seed, the SNR and its number alone, and none of those recompiles.

    On a CPU it is the same to the bit in any launch, on any number of devices.
    """

    def __init__(
        self,
        link: Link,
        estimator: Estimator,
        *,
        rounds: int = 3,
        precision: str = "float32",
        devices: Sequence[Any] | None = None,
        platform: str | None = None,
    ) -> None:
        """`platform` plans for another kind of device than `devices`, to lower the program for it."""
        check_receiver(estimator, link, rounds)
        check_link(link)
        devices = tuple(devices or jax.local_devices())
        platform = platform or devices[0].platform
        self._link, self._dtype = link, np.dtype(precision)
        mesh = Mesh(np.array(devices), ("devices",))
        with self._precision():
            state, tile = prepare(estimator, Setting.of(link, platform, uniform_noise=True), self._dtype)
            walk = prepared(phase_walk, self._dtype, link.oscillator, link.block_length)
            orbits = Orbits.of(np.asarray(link.constellation.points), self._dtype)
            model = Model(link.for_compiled_code(self._dtype), estimator, state, walk, orbits)
            self.model = jax.device_put(model, NamedSharding(mesh, PartitionSpec()))
        units_per_device = 1 if platform == "cpu" else min(max(tile // CHAINS, 1), _MOST_UNITS_ON_A_GPU)
        self.program = Program(int(rounds), CHAINS, tile, mesh)
        self.width = units_per_device * len(devices)
        """How many units run side by side. Fewer take as long."""
        self._plans: dict[tuple[int, float], Plan] = {}

    def _precision(self) -> Any:
        return jax.enable_x64(self._dtype == np.float64)

    def first_chains(self, purpose: int, seed: int, numbers: Sequence[int]) -> Chains:
        """Empty chains for up to `width` units."""
        checked_count("the seed", seed, 0, 2**32 - 1)
        units = np.repeat(np.resize(np.array(numbers, np.uint32), self.width), CHAINS)
        chain = np.tile(np.arange(CHAINS, dtype=np.uint32), self.width)
        key: Any = np.full_like(chain, purpose), np.full_like(chain, seed)
        keys: Any = np.stack(random.threefry(key, (units, chain)), axis=1)  # type: ignore[arg-type]
        particles = transposed(blank_particles(self.model, len(chain), self._dtype))
        chains = Chains(particles, chain.astype(np.int32), keys)  # type: ignore[arg-type]
        with self._precision():
            return jax.device_put(chains, NamedSharding(self.program.mesh, PartitionSpec("devices")))

    def stage(self, snr_db: float, level: Level, number: int, moves: int) -> Stage:
        """Stage 0 draws its blocks afresh."""
        real, variance = self._dtype.type, noise_variance_at(snr_db)
        counts = np.uint32(number), np.int32(moves), np.bool_(number == 0)
        return Stage(jax.tree.map(real, level), *counts, real(variance))

    def _advance(self, stage: Stage, chains: Chains) -> tuple[Chains, Means]:
        """The means have a row for each unit."""
        with self._precision():
            chains, means = run_stage(self.program, self.model, stage, chains)
        return chains, Means(*(np.asarray(mean, float).reshape(-1, CHAINS) for mean in means))

    def _first_ceiling(self, seed: int, snr_db: float) -> tuple[float, int]:
        """The stress at which failures are common, by doubling and then bisection, and the runs spent."""
        low, high, tries = 0.0, math.inf, 0
        while high - low > 0.5 and low < _MOST_STRESS_DB:
            stress = (low + high) / 2 if high < math.inf else max(2 * low, 4.0)
            stage = self.stage(snr_db, Level(stress, stress, least_db=stress), 0, 1)
            means = self._advance(stage, self.first_chains(_SEARCH, seed, [tries]))[1]
            is_common = np.mean(means.weight[0] > 0) > _FIRST_SHARE
            low, high, tries = (low, stress, tries + 1) if is_common else (stress, high, tries + 1)
        return min(high, _MOST_STRESS_DB), tries * CHAINS

    def plan(self, seed: int, snr_db: float) -> Plan:
        """Surveys the point, once: a short unit that places each ceiling, and sizes the moves, as it goes."""
        if (seed, snr_db) in self._plans:
            return self._plans[seed, snr_db]
        ceiling, runs = self._first_ceiling(seed, snr_db)
        levels, chains = [Level(ceiling, ceiling)], self.first_chains(_SURVEY, seed, [0])
        step, reach, weight = 0.4, 10.0, 1 / self._link.num_data
        while True:
            number, ceiling = len(levels) - 1, levels[-1].next_ceiling_db
            moves = _SURVEY_MOVES if number else MOVES
            chains, means = self._advance(self.stage(snr_db, levels[-1], number, moves), chains)
            runs, ser = runs + moves * CHAINS, weight * means.symbol_errors[0].mean()
            if ceiling <= 0 or ser < _LOWEST_SER or len(levels) == _MOST_LEVELS:
                return self._plans.setdefault((seed, snr_db), Plan(tuple(levels), runs))
            weight *= means.weight[0].mean()
            if number:
                step = min(step * math.exp(2 * (means.jiggles_accepted[0].mean() - _JIGGLES_ACCEPTED)), 2)
                reach *= math.exp(3 * (_HOLDS_ACCEPTED - means.holds_accepted[0].mean()))
                reach = min(max(reach, 0.5), 3 * self._link.block_length)
            stresses = np.asarray(chains.particles.stress_db, float)[:CHAINS]
            is_last = np.mean(stresses <= 0) > _KEPT_SHARE / 2
            lower = 0.0 if is_last else float(np.quantile(stresses, _KEPT_SHARE))
            levels.append(Level(ceiling, lower, Sizes(step, ceiling - stresses.mean(), reach)))

    def _descend(self, seed: int, snr_db: float, numbers: Sequence[int]) -> tuple[list[Unit], Chains]:
        plan, chains = self.plan(seed, snr_db), self.first_chains(_UNITS, seed, numbers)
        weights = np.full((self.width, 1), 1 / self._link.num_data)
        bounds = [Mass(1.0, 0.0, 0.0)] * self.width
        for number, level in enumerate(plan.levels):
            founders = np.asarray(chains.founder).reshape(-1, CHAINS)
            chains, means = self._advance(self.stage(snr_db, level, number, MOVES), chains)
            symbols = list(map(Mass.by_founder, founders, weights * means.symbol_errors))
            bits = weights * means.bit_errors / self._link.constellation.bits_per_symbol
            bounds = [
                new if new.founders >= _FEWEST_FOUNDERS else old
                for old, new in zip(bounds, symbols, strict=True)
            ]
            weights = weights * means.weight.mean(axis=1, keepdims=True)
        units = []
        for row, number in enumerate(numbers):
            runs = len(plan.levels) * MOVES * CHAINS + (plan.runs if number == 0 else 0)
            masses = (symbols[row], Mass.by_founder(founders[row], bits[row])) if plan.reaches_link else ()
            units.append(Unit(number, runs, bounds[row], *masses))
        return units, chains

    def units(self, seed: int, snr_db: float, numbers: Sequence[int]) -> list[Unit]:
        for number in numbers:
            checked_count("the unit", number, 0, 2**32 - 1)
        launches = (numbers[first : first + self.width] for first in range(0, len(numbers), self.width))
        return [unit for launch in launches for unit in self._descend(seed, snr_db, launch)[0]]

    def failing_block(self, seed: int, snr_db: float, unit: int) -> Blocks:
        """A block of the link itself on which the receiver fails, as a batch of one. It reruns the unit."""
        units, chains = self._descend(seed, snr_db, [checked_count("the unit", unit, 0, 2**32 - 1)])
        if not units[0].found_failure:
            raise InputError(f"unit {unit} found no failing block at {snr_db:g} dB; take another example")
        # The largest family holds the commonest way of failing.
        founders = np.asarray(chains.founder)[:CHAINS]
        row = np.argmax(founders == np.bincount(founders).argmax())
        block = transposed(jax.tree.map(lambda leaf: np.asarray(leaf)[row : row + 1], chains.particles))
        with self._precision():
            variance = jax.numpy.asarray(noise_variance_at(snr_db), self._dtype)
            drawn = as_drawn(jax.device_get(self.model), block, variance)
            symbols, samples = lax.complex(*drawn.symbols).T, lax.complex(*drawn.received).T
            pilots = jax.numpy.where(self._link.pilot_mask[None], symbols, 0)
            return Blocks(samples, symbols, drawn.phase.T, pilots, variance, drawn.labels.T)


def check_link(link: Link) -> None:
    if not link.num_data:
        raise InputError("every symbol is a pilot, so there is no error rate; leave out --rare")
    if link.block_length > LONGEST_BLOCK:
        raise InputError(
            f"--rare takes blocks of up to {LONGEST_BLOCK:,} symbols, not {link.block_length:,}; its time "
            "grows with their length, so use a block of a few pilot spacings"
        )
