"""Runs numbered replicates of splitting for one estimator on one link."""

import functools
from collections.abc import Callable, Sequence

import jax
import numpy as np

from pnjax.device.cores import side_by_side
from pnjax.device.launches import Placement, Program
from pnjax.device.tiles import run_if_small
from pnjax.errors import InputError
from pnjax.experiments.contract import Experiment
from pnjax.experiments.runner import MAX_SEED, DeviceRunner
from pnjax.experiments.uncoded import Uncoded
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
# A move is thousands of kernels however few its blocks, so a GPU takes many replicates at once.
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


def _replicates_in(program: Program) -> int:
    """A CPU's tiles gain nothing from each other's company, so it takes one on each device."""
    return (max(program.tile // CHAINS, 1) if program.most_runs > 1 else 1) * program.mesh.size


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
        self._most_blocks = min(self._most_blocks, _MOST_REPLICATES_ON_A_GPU * CHAINS)
        if experiment.runs_users_code:
            self.placement = self.placement._replace(threads=1)

    @property
    def granule(self) -> int:
        return _replicates_in(self.programs[0]) * self.placement.threads

    @property
    def capacity(self) -> int:
        return _replicates_in(self.programs[-1]) * self.placement.threads

    def _first_chains(self, snr_db: float, purpose: int, seed: int, numbers: Sequence[int]) -> Chains:
        """Empty ones, in as many places as the program that suits them has."""
        places = _replicates_in(self.program_for(len(numbers)))
        checked_count("the seed", seed, 0, MAX_SEED)
        checked = [checked_count("the replicate", number, 0, 2**32 - 1) for number in numbers]
        chain: Values = np.tile(np.arange(CHAINS, dtype=np.uint32), places)
        replicates: Values = np.repeat(np.resize(checked, places).astype(np.uint32), CHAINS)
        keys = random.threefry((np.full_like(chain, purpose), np.full_like(chain, seed)), (replicates, chain))
        particles = transposed(blank_particles(self.model_at(snr_db), len(chain), self._dtype))
        return self.placed(Chains(particles, chain.astype(np.int32), np.stack(keys, axis=1)), "devices")

    def _advance(
        self, snr_db: float, level: Level, number: int, moves: int, chains: Chains
    ) -> tuple[Chains, Means]:
        stage = Stage(jax.tree.map(self._dtype.type, level), np.uint32(number), np.int32(moves), self._orbits)
        program, model = self.program_for(len(chains.key) // CHAINS), self.model_at(snr_db)
        with self.settings():
            chains, means = run_if_small(run_stage, program, model, stage, chains)
        return chains, Means(*(np.asarray(mean, float).reshape(-1, CHAINS) for mean in means))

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
            pairs = zip(bounds, symbols, strict=True)
            bounds = [new if new.ancestors >= _FEWEST_ANCESTORS else old for old, new in pairs]
            weights, runs = weights * means.weight.mean(axis=1, keepdims=True), runs + moves * CHAINS
        replicates = []
        for row, number in enumerate(numbers):
            masses = (symbols[row], Mass.by_ancestor(ancestors[row], bits[row])) if plan.reaches_link else ()
            own_runs = runs + (plan.runs if number == 0 else 0)
            replicates.append(Replicate(int(number), own_runs, bounds[row], *masses))
        return replicates, chains

    def replicates(self, seed: int, snr_db: float, numbers: Sequence[int]) -> list[Replicate]:
        self.plan(seed, snr_db)
        size = _replicates_in(self.program_for(len(numbers)))
        launches = [numbers[first : first + size] for first in range(0, len(numbers), size)]
        descend = functools.partial(self._descend, seed, snr_db)
        descents = side_by_side(descend, launches, self.placement.threads)
        return [replicate for found, _ in descents for replicate in found]

    def launch(self, seed: int, snr_db: float, *runs: range) -> Callable[[], list[Replicate]]:
        """Each stage is steered from the last one's results, so nothing but the plan runs ahead."""
        self.plan(seed, snr_db)
        return lambda: self.replicates(seed, snr_db, [number for run in runs for number in run])

    def failing_block(self, seed: int, snr_db: float, replicate: int) -> Blocks:
        """A block of the link itself on which the receiver fails, from a rerun of the replicate."""
        replicates, chains = self._descend(seed, snr_db, [replicate])
        if not replicates[0].found_failure:
            raise InputError(f"replicate {replicate} found no failing block at {snr_db:g} dB; take another")
        # The largest family holds the commonest way of failing.
        ancestors = np.asarray(chains.ancestor)[:CHAINS]
        row = np.argmax(ancestors == np.bincount(ancestors).argmax())
        block = transposed(jax.tree.map(lambda leaf: np.asarray(leaf)[row : row + 1], chains.particles))
        with self.settings():
            model = jax.device_put(jax.device_get(self.model_at(snr_db)))
            return as_drawn(model, block).as_blocks(self._link.pilot_mask, model.channel.noise_variance)
