"""What the design studies share: the checks of their settings, and the simulated columns of their tables."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pnjax.errors import InputError
from pnjax.estimators.contract import Estimator
from pnjax.experiments.runner import MAX_SEED
from pnjax.model.link import Link
from pnjax.numerics.arrays import is_traced
from pnjax.numerics.checks import checked_count, whole_number
from pnjax.receiver.loop import MAX_ROUNDS
from pnjax.sweep.api import run_sweep
from pnjax.sweep.plan import checked_snrs
from pnjax.sweep.statistics.stopping import MAX_BLOCKS

LONGEST_BLOCK = 2048
MOST_SNRS = 64


@dataclass(frozen=True, kw_only=True)
class Simulated:
    """As in a sweep's row, after the last round. A figure that was not simulated is None."""

    blocks: int = 0
    mse: float | None = None
    mse_low: float | None = None
    mse_high: float | None = None
    ser: float | None = None
    ser_low: float | None = None
    ser_high: float | None = None
    flagged_blocks: int = 0
    """Those that did not converge or were not finite. They are counted in the figures."""


class StudySimulation:
    """The checked settings of a study."""

    def __init__(self, link: Link, snr_db: ArrayLike, blocks: int, rounds: int, seed: int) -> None:
        if not isinstance(link, Link):
            raise InputError(f"a study needs a pnjax.Link, not a {type(link).__name__}")
        if is_traced(link, snr_db):
            raise InputError("a study cannot be traced; call it outside jit, vmap and grad")
        if not link.num_pilots:
            raise InputError("this study needs pilots and the link has none; add some")
        checked_count("the block length of a study", link.block_length, 2, LONGEST_BLOCK)
        self.snrs_db = checked_snrs(snr_db)
        checked_count("the number of SNRs in a study", len(self.snrs_db), 1, MOST_SNRS)
        self.noise_variances = 10 ** (-np.array(self.snrs_db) / 10)
        self.blocks = whole_number("the number of blocks", blocks, 0, MAX_BLOCKS)
        self.rounds = whole_number("the number of rounds", rounds, 1, MAX_ROUNDS)
        self.seed = whole_number("the seed", seed, 0, MAX_SEED)

    def simulate(self, link: Link, estimator: Estimator) -> list[dict[str, Any]]:
        """The fields of `Simulated` at each SNR."""
        if not self.blocks:
            return [{} for _ in self.snrs_db]
        sizes: dict[str, Any] = {"blocks": self.blocks, "rounds": self.rounds, "seed": self.seed}
        rows = run_sweep(link, estimator, self.snrs_db, **sizes)
        return [{field.name: getattr(row, field.name) for field in fields(Simulated)} for row in rows]
