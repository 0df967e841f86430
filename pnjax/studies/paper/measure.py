"""Runs the paper's experiments. Every method sees the same blocks, and each block's result is kept."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import jax
import numpy as np
from numpy.typing import ArrayLike

from pnjax.device.tiles import blocks_a_call
from pnjax.model.transmit import Blocks, transmit
from pnjax.receiver.api import estimate
from pnjax.receiver.bounds.api import bcrb
from pnjax.studies.paper import design as paper
from pnjax.studies.paper.design import Case, Design
from pnjax.studies.paper.receiver import PaperReceiver


@dataclass
class Measurements:
    """Arrays have an entry for each block, from block 0. Keys are a case, or a method and a case."""

    design: Design
    mse: dict[tuple[str, Case], np.ndarray] = field(default_factory=dict)
    symbol_errors: dict[tuple[str, Case], np.ndarray] = field(default_factory=dict)
    newton_steps: dict[Case, np.ndarray] = field(default_factory=dict)
    newton_converged: dict[Case, np.ndarray] = field(default_factory=dict)
    errors_by_position: np.ndarray = field(default_factory=lambda: np.empty((0, paper.BLOCK_LENGTH)))
    """MAP's squared phase errors in the case `BY_POSITION`."""
    bounds: dict[Case, np.ndarray] = field(default_factory=dict)
    """The pilot-only BCRB, with an entry for each position."""


def _squared_errors(phase: ArrayLike, blocks: Blocks, count: int) -> np.ndarray:
    error = np.asarray(phase)[:count].astype(float) - np.asarray(blocks.phase)[:count]
    return ((error + np.pi) % (2 * np.pi) - np.pi) ** 2


class _Experiments:
    def __init__(self, design: Design, seed: int) -> None:
        self.design, self.found = design, Measurements(design)
        self._key = jax.random.key(seed)

    def _batches(self, method: str, case: Case, count: int) -> Iterator[tuple[Blocks, int]]:
        """With how many blocks of each are wanted. A GPU takes more at a call, and the surplus is dropped."""
        link, batch = case.link, self.design.batch_blocks
        size = blocks_a_call(batch, paper.BLOCK_LENGTH)
        count = batch * math.ceil(count * paper.BLOCK_SHARES.get(method, 1) / batch)
        for first in range(0, count, size):
            with jax.enable_x64(False):
                blocks = transmit(self._key, link, case.snr_db, size, first_block=first)
            yield blocks, min(count - first, size)

    def _phase_errors(self, method: str, case: Case, count: int) -> np.ndarray:
        run = PaperReceiver(self.design.estimators[method], case.link).run
        batches = self._batches(method, case, count)
        errors = [_squared_errors(run(each, rounds=1)[0], each, wanted) for each, wanted in batches]
        return np.concatenate(errors)

    def mse(self, method: str, case: Case) -> None:
        self.found.mse[method, case] = self._phase_errors(method, case, self.design.mse_blocks).mean(axis=1)

    def by_position(self, method: str, case: Case) -> None:
        self.found.errors_by_position = self._phase_errors(method, case, self.design.position_blocks)

    def ser(self, method: str, case: Case) -> None:
        receiver, is_data = PaperReceiver(self.design.estimators[method], case.link), ~case.link.pilot_mask
        errors, design = np.empty(0, int), self.design
        for blocks, wanted in self._batches(method, case, design.most_ser_blocks):
            wrong = receiver.run(blocks, paper.ROUNDS)[1][:wanted] != np.asarray(blocks.labels)[:wanted]
            errors = np.append(errors, wrong[:, is_data].sum(axis=1))
            enough = np.searchsorted(errors.cumsum(), design.min_errors) + 1
            needed = max(int(enough), math.ceil(design.ser_blocks * paper.BLOCK_SHARES.get(method, 1)))
            if (end := needed + -needed % design.batch_blocks) <= len(errors):
                break
        self.found.symbol_errors[method, case] = errors[:end]

    def newton(self, method: str, case: Case) -> None:
        """In float64, where the paper's rule on the gradient's norm can be met."""
        estimator, results = self.design.estimators[method], []
        count = self.design.mse_blocks if case in paper.QUOTED_ITERATIONS else self.design.newton_blocks
        for blocks, wanted in self._batches(method, case, count):
            received = np.asarray(blocks.received, complex)
            pilots = np.asarray(blocks.pilots, complex) * (np.arange(paper.BLOCK_LENGTH) < case.length)
            with jax.enable_x64(True):
                fit = estimate(estimator, case.oscillator, received, pilots, float(blocks.noise_variance))
            errors = _squared_errors(fit.phase, blocks, wanted)[:, : case.length].mean(axis=1)
            results.append((errors, np.asarray(fit.iterations)[:wanted], np.asarray(fit.converged)[:wanted]))
        mse, steps, converged = map(np.concatenate, zip(*results, strict=True))
        self.found.mse[method, case] = mse
        self.found.newton_steps[case], self.found.newton_converged[case] = steps, converged

    def steps(self) -> list[tuple[Callable[[str, Case], None], str, Case]]:
        design = self.design
        experiments = [
            (self.mse, paper.MSE_METHODS, design.mse_cases),
            (self.ser, paper.SER_METHODS, design.ser_cases),
            (self.ser, paper.WIENER_METHODS, design.wiener_cases),
            (self.by_position, [paper.OUR_MAP], [paper.BY_POSITION]),
            (self.newton, [paper.PAPER_MAP], design.newton_cases),
        ]
        return [(run, name, case) for run, names, cases in experiments for case in cases for name in names]


def _bound(case: Case) -> np.ndarray:
    with jax.enable_x64(True):
        return np.asarray(bcrb(case.oscillator, case.link.pilot_mask + 0j, 10 ** (-case.snr_db / 10)))


def measure(design: Design, seed: int = 0, progress: Callable[[float], None] | None = None) -> Measurements:
    """`progress` gets the share of the points that are done."""
    experiments = _Experiments(design, seed)
    steps = experiments.steps()
    for done, (run, method, case) in enumerate(steps, 1):
        run(method, case)
        if progress:
            progress(done / len(steps))
    experiments.found.bounds = {case: _bound(case) for case in {*design.mse_cases, paper.BY_POSITION}}
    return experiments.found
