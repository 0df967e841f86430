"""How far the decoder's FER lies from AFF3CT's published curves for the same layered decoder, in dB.

    python benchmarks/aff3ct_curves.py CURVES.csv [--frames N]

The file has a row for each point of github.com/aff3ct/error_rate_references, with the columns standard,
modulation, n, k, decoder, iterations, ebn0_db and fer. Each curve is tried at its point nearest FER 0.1.
"""

import argparse
import csv
import itertools
from pathlib import Path

import numpy as np

import pnjax

SHORT_RATES = {11880: "3/4", 13320: "5/6", 14400: "8/9"}
RULES = {"SPA": {}, "OMS": {"rule": "min-sum", "offset": 0.5}, "NMS": {"rule": "min-sum", "scale": 0.75}}
AT_ONCE = 256


def frame_error_rate(code, ebn0_db, frames, **options):
    rng, variance, lost = np.random.default_rng(0), 10 ** (-ebn0_db / 10) / (2 * code.rate), []
    for _ in range(frames // AT_ONCE):
        bits = rng.integers(0, 2, (AT_ONCE, code.k), np.uint8)
        noise = variance**0.5 * rng.standard_normal((AT_ONCE, code.n), np.float32)
        llrs = (2 * (1 - 2 * np.asarray(pnjax.encode(code, bits)) + noise) / variance).astype(np.float32)
        lost.append((np.asarray(pnjax.decode(code, llrs, **options).bits) != bits).any(axis=1))
    return np.mean(lost)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("curves", type=Path)
    parser.add_argument("--frames", type=int, default=1024)
    arguments = parser.parse_args()
    rows = [
        row
        for row in csv.DictReader(arguments.curves.read_text().splitlines())
        if "hlayered" in row["decoder"]
    ]
    names = ("standard", "k", "n", "decoder", "iterations")
    for (standard, k, n, decoder, most), curve in itertools.groupby(
        rows, lambda row: [row[name] for name in names]
    ):
        snrs, rates = np.array([(row["ebn0_db"], row["fer"]) for row in curve], float).T
        nearest = np.abs(np.log(rates / 0.1)).argmin()
        code = (
            pnjax.nr_ldpc(int(k), int(n))
            if standard == "NR"
            else pnjax.dvbs2_ldpc(SHORT_RATES[int(k)], "short")
        )
        options = RULES[decoder.split()[1]]
        ours = frame_error_rate(code, snrs[nearest], arguments.frames, iterations=int(most), **options)
        other = nearest - 1 if nearest and ours > rates[nearest] else nearest + 1
        db_per_neper = (snrs[nearest] - snrs[other]) / np.log(rates[other] / rates[nearest])
        print(
            f"{standard} k={k}, {decoder}, {most} iterations, {snrs[nearest]} dB: FER {ours:.3f} against "
            f"{rates[nearest]:.3f}, {db_per_neper * np.log(ours / rates[nearest]):+.3f} dB"
        )


if __name__ == "__main__":
    main()
