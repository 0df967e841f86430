"""How often the 95 % intervals of a sweep hold the truth, for errors as the real receivers make them.

    python benchmarks/interval_coverage.py [--blocks 400000] [--trials 4000]

Each scenario is simulated once. Its blocks are then the population: sweeps of several sizes are drawn
from them with replacement, and the truth is the population's mean.
"""

import argparse
import math

import numpy as np

from pnjax.cli.runtime import start_jax
from pnjax.estimators.registry import parse_estimator
from pnjax.experiments.registry import experiment_for
from pnjax.experiments.runner import Simulator
from pnjax.model.constellations import qam
from pnjax.model.link import Link, uniform_pilots
from pnjax.model.oscillators import Flicker
from pnjax.sweep.statistics.intervals import ERROR_CAUTION, PHASE_CAUTION, mean_share
from pnjax.sweep.statistics.tally import BlockSums

# Estimator, QAM order, pilot spacing and SNR in dB.
SCENARIOS = [
    ("map", 16, 20, 0),
    ("map", 16, 20, 3),
    ("eks:order=0", 16, 20, 10),
    ("map", 16, 20, 16),
    ("map", 16, 20, 22),
    ("map", 64, 20, 32),
    ("map", 256, 20, 30),
    ("map", 256, 20, 40),
    ("map", 256, 5, 38),
    ("ep", 256, 20, 34),
    ("perfect", 256, 20, 32),
]
FAILED_BLOCKS = (1, 3, 5, 10, 30, 100, 300, 1000)


def population(link: Link, estimator: str, snr_db: float, blocks: int) -> dict[str, tuple[np.ndarray, float]]:
    """For SER, BER and MSE: each block's figure, and the most that it can be."""
    simulator = Simulator(experiment_for(link, parse_estimator(estimator)))
    step = simulator.capacity
    parts = [
        simulator.launch(0, snr_db, range(blocks)[first : first + step])() for first in range(0, blocks, step)
    ]
    ceilings = {
        "SER": ("symbol_errors", link.num_data),
        "BER": ("bit_errors", link.num_data * link.constellation.bits_per_symbol),
        "MSE": ("squared_error", link.block_length * math.pi**2),
    }
    return {
        name: (np.concatenate([part[field] for part in parts]), ceiling)
        for name, (field, ceiling) in ceilings.items()
    }


def coverage(values: np.ndarray, ceiling: float, failed_blocks: float, trials: int, seed: int = 0) -> float:
    """The share of intervals that hold the mean, in sweeps that expect this many non-zero blocks."""
    generator = np.random.default_rng(seed)
    failures, truth = values[values > 0], values.mean(dtype=float) / ceiling
    failing = len(failures) / len(values)
    blocks = round(failed_blocks / failing)
    caution = PHASE_CAUTION if values.dtype.kind == "f" else ERROR_CAUTION
    covered = 0
    for count in generator.binomial(blocks, failing, trials):
        moments = BlockSums.of(generator.choice(failures, count)) if count else BlockSums()
        _, low, high = mean_share(moments, blocks, ceiling, caution)
        covered += low <= truth <= high
    return covered / trials


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--blocks", type=int, default=400_000, help="the size of each population")
    parser.add_argument("--trials", type=int, default=4000, help="sweeps drawn for each cell")
    options = parser.parse_args()
    start_jax()
    print("Coverage in %, by the expected number of failed blocks (for MSE, by the number of blocks)\n")
    print("| scenario | figure | variance / binomial |", " | ".join(map(str, FAILED_BLOCKS)), "|")
    print("|---" * (3 + len(FAILED_BLOCKS)) + "|")
    for estimator, order, spacing, snr_db in SCENARIOS:
        link = Link(Flicker(), qam(order), uniform_pilots(101, spacing))
        for name, (values, ceiling) in population(link, estimator, snr_db, options.blocks).items():
            if not values.any():
                continue
            rate = values.mean() / ceiling
            burstiness = "" if name == "MSE" else f"{values.var() / (ceiling * rate * (1 - rate)):.1f}"
            cells = (
                f"{100 * coverage(values, ceiling, failed, options.trials):.1f}" for failed in FAILED_BLOCKS
            )
            scenario = f"`{estimator}`, {order}-QAM, spacing {spacing}, {snr_db} dB"
            print(f"| {scenario} | {name} | {burstiness} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
