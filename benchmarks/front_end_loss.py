"""What the front end loses against a receiver that knows the carrier, the pulse and every symbol's instant.

    python benchmarks/front_end_loss.py [--recordings 200]

Each recording is drawn at random, and the front end is told only "auto". The loss is in the SNR of the
symbol-spaced samples, measured against the symbols sent.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from pnjax.errors import InputError
from pnjax.recovery.front_end.api import to_symbols
from tests.recovery.raw import random_recording

GROUPS = {"-2 to 5": (-2, 5), "5 to 15": (5, 15), "15 to 25": (15, 25), "25 to 40": (25, 40)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--recordings", type=int, default=200)
    count = parser.parse_args().recordings // len(GROUPS)
    print("| SNR, dB | recordings | refused | median loss, dB | greatest |", "|---" * 5 + "|", sep="\n")
    for group, (name, snrs) in enumerate(GROUPS.items()):
        losses = []
        for seed in range(group * count, (group + 1) * count):
            raw, settings = random_recording(seed, snrs)
            try:
                losses.append(raw.loss_db(to_symbols(raw.samples, "auto")))
            except InputError:
                print(f"refused: {settings}", file=sys.stderr)
                continue
            if losses[-1] > 0.05:
                print(f"lost {losses[-1]:.3f} dB: {settings}", file=sys.stderr)
        print(f"| {name} | {count} | {count - len(losses)} | {np.median(losses):.3f} | {max(losses):.3f} |")


if __name__ == "__main__":
    main()
