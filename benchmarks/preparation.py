"""Times what a sweep does before it counts: the phase's factor, the priors, the windows and the bounds.

    python benchmarks/preparation.py

Each figure is for `map` and `ep` at 16 SNRs about the link's own, on an oscillator that was not seen before.
"""

import time
import warnings

import numpy as np
from against_release import LINKS

import pnjax
from pnjax.experiments.registry import experiment_for

LENGTHS = (101, 2001, 10_001, 100_001)


def seconds(name, length):
    spec, rate, modulation, _, spacing, snr_db, _ = LINKS[name]
    pilots = pnjax.uniform_pilots(length, min(spacing, length - 1))
    link = pnjax.Link(pnjax.load_oscillator(spec, rate), pnjax.parse_modulation(modulation), pilots)
    experiments = [experiment_for(link, each) for each in (pnjax.MAP(), pnjax.EP())]
    started = time.perf_counter()
    for level in snr_db + np.arange(-8.0, 8.0):
        experiments[0].bounds(level)
        for experiment in experiments:
            experiment.prepare(level)
    return time.perf_counter() - started


def main():
    warnings.simplefilter("ignore", pnjax.InputWarning)
    seconds("the paper's point", 3001)  # imports
    print("| link | " + " | ".join(f"K = {length:,}" for length in LENGTHS) + " |\n" + "|---" * 5 + "|")
    for name in (name for name in LINKS if name != "flicker, 256-QAM"):
        print(
            f"| {name} | " + " | ".join(f"{seconds(name, each):.2f}" for each in LENGTHS) + " |", flush=True
        )


if __name__ == "__main__":
    main()
