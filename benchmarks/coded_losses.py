"""The dB that each iterating receiver loses to phase noise at FER 1e-2: docs/methods/coded.md's tables.

    python benchmarks/coded_losses.py FOLDER [--links NAME ...] [--estimators NAME ...] [--frames N]

A run goes on from what FOLDER holds. Every receiver sees the same frames, up to N of them at each SNR.
"""

import argparse
from pathlib import Path

import numpy as np

import pnjax
from pnjax.model.standards import standard


def dvbs2(modcod, symbol_rate):
    return pnjax.dvbs2_link(standard("dvb-s2-typical", symbol_rate), modcod, "short")


def nr():
    return pnjax.coded_link(pnjax.Flicker(1e-3), pnjax.nr_ldpc(4224, 8448, bits_per_symbol=4), "nr-16qam", 40)


# Each link, the SNR just below which `perfect` reaches the target, and where above that to try the others.
LINKS = {
    "nr": (nr, 6.0, (0.15, 0.3)),
    "8psk-25M": (lambda: dvbs2("8psk-2/3", 25e6), 6.4, (0, 0.1, 0.2, 0.4, 1, 2, 4)),
    "8psk-2M": (lambda: dvbs2("8psk-2/3", 2e6), 6.4, (0.1, 0.2, 0.4, 1, 2, 4, 8)),
    "16apsk-25M": (lambda: dvbs2("16apsk-3/4", 25e6), 9.8, (0, 0.1, 0.2, 0.4, 1, 2, 4)),
    "16apsk-2M": (lambda: dvbs2("16apsk-3/4", 2e6), 9.8, (0.1, 0.2, 0.4, 1, 2, 4, 8)),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--links", nargs="+", choices=LINKS, default=LINKS)
    parser.add_argument("--estimators", nargs="+", default=("ep", "grid", "spa", "pll", "ddpll"))
    parser.add_argument("--frames", type=int, default=2048)
    arguments = parser.parse_args()
    for name in arguments.links:
        build, lowest, steps = LINKS[name]
        link = build()
        options = {"blocks": arguments.frames, "min_errors": 16, "skip_past_target": True, "progress": False}
        options["out"] = arguments.folder / name
        rows = pnjax.run_sweep(link, "perfect", lowest + np.array([0, 0.1, 0.2]), **options)
        rows += pnjax.run_sweep(link, arguments.estimators, lowest + np.array(steps), **options)
        for summary in pnjax.summarize_sweep(rows):
            curve = [row for row in rows if row.estimator == summary.estimator and row.blocks]
            found = [f"{value:.2f} dB" for value in (summary.snr_db, summary.penalty_db) if value is not None]
            limits = summary.penalty_low_db, summary.penalty_high_db
            interval = "({:.2f} to {:.2f})".format(*limits) if None not in limits and any(limits) else ""
            print(f"{name} {summary.estimator}:", ", a loss of ".join(found), interval, summary.note)
            counts = (f"{row.snr_db:g} dB {row.frame_errors}/{row.blocks};" for row in curve)
            print("   ", *counts, flush=True)


if __name__ == "__main__":
    main()
