"""Runs numbered replicates of splitting for one estimator on one link."""

import functools
from collections.abc import Callable, Sequence

import jax
import numpy as np

from pnjax.cores import side_by_side
from pnjax.errors import InputError
from pnjax.experiments.contract import Experiment
from pnjax.experiments.runner import MAX_SEED, DeviceRunner, Placement, Program
from pnjax.experiments.uncoded import Uncoded, UncodedModel
from pnjax.model.link import Link
from pnjax.model.transmit import Blocks
from pnjax.numerics import random
from pnjax.numerics.arrays import Values
from pnjax.numerics.checks import checked_count
from pnjax.rare.moves import Level
from pnjax.rare.particles import as_drawn, blank_particles
from pnjax.rare.rates import Mass, Replicate
from pnjax.rare.stage import CHAINS, FRESH_DRAWS, MOVES, Chains, Means, Stage, run_stage, transposed
from pnjax.rare.tempering import Orbits
from pnjax.rare.tuning import LevelPlan, tune_levels

LONGEST_BLOCK = 2**15
# A move is thousands of kernels however few its blocks, so a GPU takes a whole point at once.
_MOST_REPLICATES_ON_A_GPU = 512
# A level bounds the SER while its errors descend from this many ancestors, in effect.
_FEWEST_ANCESTORS = 4
# The first word of a key. Counted blocks have 0.
_REPLICATES, _TUNING = 1, 2


def link_to_split(experiment: Experiment) -> Link:
    """Splitting moves the numbers that a block is made of, so it has to know them."""
    if type(experiment) is not Uncoded:
        raise InputError("--rare is for single-carrier, uncoded links only; leave it out")
    if not (link := experiment.link).num_data:
        raise InputError("every symbol is a pilot, so there is no error rate; leave out --rare")
    if link.block_length > LONGEST_BLOCK:
        raise InputError(
            f"--rare takes blocks of up to {LONGEST_BLOCK:,} symbols, not {link.block_length:,}; its time "
            "grows with their length, so use a block of a few pilot spacings"
        )
    return link


class Splitter(DeviceRunner):
    """A replicate depends on the seed, the SNR and its number alone.

    On a CPU it is the same to the bit in any launch, on any number of devices. `granule` replicates run side
    by side, and fewer take as long.
    """

    def __init__(self, experiment: Experiment, placement: Placement = Placement()) -> None:  # noqa: B008
        self._link, self._dtype = link_to_split(experiment), np.dtype(experiment.precision)
        super().__init__(experiment, placement)
        points = self._link.constellation
        self._orbits = Orbits.of(np.asarray(points.points), self._dtype, points.probabilities)
        self._plans: dict[tuple[int, float], LevelPlan] = {}
        is_cpu, devices = self._target[0] == "cpu", self.program.mesh.size
        on_a_gpu = min(max(self.program.tile // CHAINS, 1), _MOST_REPLICATES_ON_A_GPU)
        self._at_once = devices * (1 if is_cpu else on_a_gpu)
        threads = placement.threads if is_cpu and devices == 1 and not experiment.runs_users_code else 1
        self.granule = self._at_once * threads

    def _first_chains(self, snr_db: float, purpose: int, seed: int, numbers: Sequence[int]) -> Chains:
        """Empty ones. A few replicates take one place on each device, and more take them all."""
        places = self.program.mesh.size if len(numbers) <= self.program.mesh.size else self._at_once
        checked_count("the seed", seed, 0, MAX_SEED)
        checked = np.array(
            [checked_count("the replicate", number, 0, 2**32 - 1) for number in numbers], np.uint32
        )
        chain: Values = np.tile(np.arange(CHAINS, dtype=np.uint32), places)
        replicates: Values = np.repeat(np.resize(checked, places), CHAINS)
        keys = random.threefry((np.full_like(chain, purpose), np.full_like(chain, seed)), (replicates, chain))
        particles = transposed(blank_particles(self.model_at(snr_db), len(chain), self._dtype))
        return self.placed(Chains(particles, chain.astype(np.int32), np.stack(keys, axis=1)), "devices")

    def _stage(self, level: Level, number: int, moves: int) -> Stage:
        return Stage(jax.tree.map(self._dtype.type, level), np.uint32(number), np.int32(moves), self._orbits)

    def _advance(
        self, snr_db: float, level: Level, number: int, moves: int, chains: Chains
    ) -> tuple[Chains, Means]:
        with self.precision():
            stage = self._stage(level, number, moves)
            chains, means = run_stage(self.program, self.model_at(snr_db), stage, chains)
        return chains, Means(*(np.asarray(mean, float).reshape(-1, CHAINS) for mean in means))

    def sample_arguments(self, snr_db: float) -> tuple[Program, UncodedModel, Stage, Chains]:
        """Of `run_stage`, to lower it for another device."""
        stage = self._stage(Level(2.0, 1.0), 1, MOVES)
        return (
            self.program,
            self.model_at(snr_db),
            stage,
            self._first_chains(snr_db, _REPLICATES, 0, range(self._at_once)),
        )

    def plan(self, seed: int, snr_db: float) -> LevelPlan:
        if (seed, snr_db) not in self._plans:
            chains = self._first_chains(snr_db, _TUNING, seed, [0])
            advance = functools.partial(self._advance, snr_db)
            self._plans[seed, snr_db] = tune_levels(advance, chains, self._link.num_data)
        return self._plans[seed, snr_db]

    def _descend(self, seed: int, snr_db: float, numbers: Sequence[int]) -> tuple[list[Replicate], Chains]:
        chains, plan = self._first_chains(snr_db, _REPLICATES, seed, numbers), self.plan(seed, snr_db)
        weights, runs = np.full((len(chains.key) // CHAINS, 1), 1 / self._link.num_data), 0
        bounds = [Mass(1.0)] * len(weights)
        for number, level in enumerate(plan.levels):
            ancestors = np.asarray(chains.ancestor).reshape(-1, CHAINS)
            moves = MOVES if number else FRESH_DRAWS
            chains, means = self._advance(snr_db, level, number, moves, chains)
            symbols = list(map(Mass.by_ancestor, ancestors, weights * means.symbol_errors))
            bits = weights * means.bit_errors / self._link.constellation.bits_per_symbol
            bounds = [
                new if new.ancestors >= _FEWEST_ANCESTORS else old
                for old, new in zip(bounds, symbols, strict=True)
            ]
            weights, runs = weights * means.weight.mean(axis=1, keepdims=True), runs + moves * CHAINS
        replicates = []
        for row, number in enumerate(numbers):
            masses = (symbols[row], Mass.by_ancestor(ancestors[row], bits[row])) if plan.reaches_link else ()
            replicates.append(
                Replicate(int(number), runs + (plan.runs if number == 0 else 0), bounds[row], *masses)
            )
        return replicates, chains

    def replicates(self, seed: int, snr_db: float, numbers: Sequence[int]) -> list[Replicate]:
        self.plan(seed, snr_db)
        size, threads, replicates = self._at_once, self.granule // self._at_once, []
        launches = [numbers[first : first + size] for first in range(0, len(numbers), size)]
        for first in range(0, len(launches), threads):
            descents = side_by_side(
                functools.partial(self._descend, seed, snr_db), launches[first:][:threads]
            )
            replicates += [replicate for found, _ in descents for replicate in found]
        return replicates

    def launch(self, seed: int, snr_db: float, numbers: range) -> Callable[[], list[Replicate]]:
        """Each stage is steered from the last one's results, so nothing but the plan runs ahead."""
        self.plan(seed, snr_db)
        return lambda: self.replicates(seed, snr_db, numbers)

    def failing_block(self, seed: int, snr_db: float, replicate: int) -> Blocks:
        """A block of the link itself on which the receiver fails, from a rerun of the replicate."""
        replicates, chains = self._descend(seed, snr_db, [replicate])
        if not replicates[0].found_failure:
            raise InputError(
                f"replicate {replicate} found no failing block at {snr_db:g} dB; take another example"
            )
        # The largest family holds the commonest way of failing.
        ancestors = np.asarray(chains.ancestor)[:CHAINS]
        row = np.argmax(ancestors == np.bincount(ancestors).argmax())
        block = transposed(jax.tree.map(lambda leaf: np.asarray(leaf)[row : row + 1], chains.particles))
        with self.precision():
            model = jax.device_put(jax.device_get(self.model_at(snr_db)))
            return as_drawn(model, block).as_blocks(self._link.pilot_mask, model.channel.noise_variance)
