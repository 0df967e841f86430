"""The evidence for --rare: against closed forms and counts, the coverage of its intervals, and its savings.

    python benchmarks/rare_errors.py exact|counted|coverage|savings|time [--only WORD] [--trace FILE]

--only keeps the cases whose name holds the word. --trace adds the cases of a measured trace, which is taken
as measured at 1152 MHz and used at 10 GHz and 1 MBd.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from typing import NamedTuple

import numpy as np
from scipy import integrate, stats

import pnjax
from pnjax.cli.runtime import start_jax
from pnjax.estimators.registry import parse_estimator
from pnjax.experiments.registry import experiment_for
from pnjax.rare.rates import MIXED, RareRates, rare_rates
from pnjax.rare.splitter import Splitter

WIDTH = 0.4
MOST_RUNS = 2 * 10**7
OSCILLATORS = {"flicker": pnjax.Flicker(), "Wiener": pnjax.Wiener(1e-3), "strong Wiener": pnjax.Wiener(1e-2)}


class Case(NamedTuple):
    estimator: str
    modulation: str
    oscillator: str
    length: int
    spacing: int
    snr_db: float
    counted: float = 0
    """Blocks for the reference."""
    repeats: int = 1

    @property
    def link(self) -> pnjax.Link:
        mask = pnjax.uniform_pilots(self.length, self.spacing)
        return pnjax.Link(OSCILLATORS[self.oscillator], self.modulation, mask)

    def __str__(self) -> str:
        return "`{}`, {}, {}, K = {}, spacing {}, {:g} dB".format(*self)


EXACT = [
    Case("perfect", "16qam", "flicker", 101, 20, 22),
    Case("perfect", "16qam", "flicker", 101, 20, 25.2),
    Case("perfect", "bpsk", "Wiener", 21, 20, 15),
    Case("perfect", "8psk", "Wiener", 21, 20, 23.4),
    Case("perfect", "1024qam", "Wiener", 21, 20, 43.5),
]
COUNTED = [
    Case("map", "16qam", "flicker", 41, 20, 23, 4e6),
    Case("map", "16qam", "Wiener", 41, 20, 30, 2e6),
    Case("map", "16qam", "trace", 41, 20, 22, 3e6),
    Case("eks", "16qam", "flicker", 41, 20, 30, 8e6),
    Case("eks", "16qam", "Wiener", 41, 20, 26, 3e6),
    Case("eks", "16qam", "trace", 41, 20, 23, 6e6),
    Case("bps", "16qam", "flicker", 41, 20, 27, 4e6),
    Case("bps", "16qam", "Wiener", 41, 20, 24, 3e6),
    Case("bps", "16qam", "trace", 41, 20, 31, 4e6),
    Case("ep", "16qam", "flicker", 21, 20, 21, 1.5e6),
    Case("ep", "16qam", "strong Wiener", 21, 20, 35, 1.5e6),
    Case("ep", "16qam", "trace", 21, 20, 21, 1.5e6),
]
COVERAGE = [
    Case("perfect", "64qam", "Wiener", 8, 8, 30, repeats=30),
    Case("map", "64qam", "flicker", 13, 4, 29, 6e6, 20),
    Case("eks", "8psk", "flicker", 17, 16, 21, 6e6, 20),
    Case("bps:test_phases=32", "16qam", "Wiener", 17, 8, 22, 6e6, 20),
]
SAVINGS = [
    Case("perfect", "16qam", "flicker", 101, 20, 24),
    Case("map", "16qam", "flicker", 101, 5, 24),
    Case("map", "16qam", "flicker", 101, 20, 26, 6e6),
]
# Either side of the rate at which a point turns to splitting.
TIMED = [Case("map", "16qam", "flicker", 101, 5, snr_db) for snr_db in (21, 21.7)]


def closed_form(case: Case) -> float:
    """The SER with a known phase."""
    snr, size = 10 ** (case.snr_db / 10), case.link.constellation.size
    if case.modulation.endswith("qam"):
        one_axis = 2 * (1 - size**-0.5) * stats.norm.sf(np.sqrt(3 * snr / (size - 1)))
        return 2 * one_axis - one_axis**2
    exponent, limit = snr * np.sin(np.pi / size) ** 2, np.pi - np.pi / size
    return integrate.quad(lambda x: np.exp(-exponent / np.sin(x) ** 2), 0, limit, epsabs=0)[0] / np.pi


def count(case: Case) -> pnjax.SweepRow:
    return pnjax.run_sweep(case.link, [case.estimator], [case.snr_db], blocks=int(case.counted))[0]


def split(case: Case, width: float = WIDTH) -> list[RareRates]:
    """Each repeat has its own seed and survey. They split even where a sweep would rather count."""
    splitter, results = Splitter(experiment_for(case.link, parse_estimator(case.estimator))), []
    for seed in range(case.repeats):
        replicates: list = []
        while not replicates or (
            (rates := rare_rates(replicates)).progress(width) < 1 and rates.runs < MOST_RUNS
        ):
            replicates += splitter.replicates(
                seed, case.snr_db, range(len(replicates), len(replicates) + splitter.granule)
            )
        results.append(rates)
    return results


def shown(value: float, low: float, high: float) -> str:
    power = int(np.floor(np.log10(high if value == 0 else value)))
    return "{:.2f} ({:.2f} to {:.2f}) e{}".format(*np.array([value, low, high]) / 10.0**power, power)


def exact(case: Case) -> list[object]:
    rates = split(case)[0]
    return [f"{closed_form(case):.2e}", shown(*rates.ser), f"{rates.runs:.1e}"]


def counted(case: Case) -> list[object]:
    row, rates = count(case), split(case, 0.3)[0]
    reference = shown(row.ser, row.ser_low, row.ser_high)
    return [
        reference,
        f"{row.blocks:.1e}",
        shown(*rates.ser),
        f"{rates.runs:.1e}",
        f"{rates.ber.value / row.ber:.2f}",
    ]


def coverage(case: Case) -> list[object]:
    """Without a closed form, a run's truth is the mean of the others, and a count checks that mean."""
    results = split(case)
    values, lows, highs = np.array([rates.ser for rates in results]).T
    if case.counted:
        row, truth = count(case), (values.sum() - values) / (len(values) - 1)
        reference = shown(row.ser, row.ser_low, row.ser_high)
    else:
        truth, reference = closed_form(case), f"{closed_form(case):.2e}"
    error = 1.96 * values.std(ddof=1) / np.sqrt(len(values))
    mean = shown(values.mean(), values.mean() - error, values.mean() + error)
    covered = np.sum((lows <= truth) & (truth <= highs))
    mixed = sum(rates.verdict == MIXED for rates in results)
    return [reference, mean, f"{covered} of {len(values)}", mixed]


def savings(case: Case) -> list[object]:
    """Counting is taken at its best, with errors that come singly, unless a count shows what it needs."""
    rule = {"blocks": MOST_RUNS, "relative_width": WIDTH, "rare": True}
    started = time.process_time()
    row = pnjax.run_sweep(case.link, [case.estimator], [case.snr_db], **rule)[0]
    seconds = time.process_time() - started
    needed = (3.92 / WIDTH) ** 2 / (row.ser * case.link.num_data)
    reference = ""
    if case.counted:
        long = count(case)
        needed = long.blocks * ((long.ser_high - long.ser_low) / (WIDTH * long.ser)) ** 2
        reference = shown(long.ser, long.ser_low, long.ser_high)
    figures = f"{row.blocks:.1e}", f"{seconds:.0f}", f"{needed:.1e}", f"{needed / row.blocks:,.1f}"
    return [reference, shown(row.ser, row.ser_low, row.ser_high), *figures]


def timed(case: Case) -> list[object]:
    """The CPU time of whole commands, start-up included."""
    flags = f"--estimator {case.estimator} --pilot-spacing {case.spacing} --snr {case.snr_db} --no-plots"
    seconds, rows = [], []
    for extra in ([], ["--rare"]):
        with tempfile.TemporaryDirectory() as folder:
            rule = f"--relative-width {WIDTH} --blocks {MOST_RUNS}".split()
            command = [sys.executable, "-m", "pnjax", "sweep", *flags.split(), *rule, *extra, "--out", folder]
            started = sum(os.times()[2:4])
            subprocess.run(command, check=True, capture_output=True)
            seconds.append(sum(os.times()[2:4]) - started)
            rows += pnjax.load_sweep(folder)
    return [rows[1].method, *(f"{row.blocks:.1e}" for row in rows), f"{seconds[1] / seconds[0]:.2f}"]


TABLES = {
    "exact": (exact, EXACT, "closed form | splitting | runs"),
    "counted": (counted, COUNTED, "counted | blocks | splitting | runs | ratio of the BERs"),
    "coverage": (coverage, COVERAGE, "reference | mean of the runs | intervals that hold | mixed"),
    "savings": (savings, SAVINGS, "counted | `--rare` | runs | CPU seconds | runs for counting | ratio"),
    "time": (timed, TIMED, "method | blocks, counting | runs, `--rare` | ratio of the times"),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("table", choices=TABLES)
    parser.add_argument("--only", default="", metavar="WORD")
    parser.add_argument("--trace", metavar="FILE")
    options = parser.parse_args()
    start_jax()
    if options.trace:
        OSCILLATORS["trace"] = pnjax.load_oscillator(
            options.trace, "1M", trace="measured_at=1152M", carrier="10G"
        )
    measure, cases, header = TABLES[options.table]
    print(f"| case | {header} |\n" + "|---" * (2 + header.count("|")) + "|")
    for case in cases:
        if case.oscillator in OSCILLATORS and options.only in str(case):
            print("|", " | ".join(map(str, [case, *measure(case)])), "|", flush=True)


if __name__ == "__main__":
    main()
