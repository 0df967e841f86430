"""Budgets on seeded random links: their time, their symbols beside a grid's, and a sweep of each answer.

    python benchmarks/budgets.py [--kinds KIND ...] [--seeds N]

The grid is the least that brackets the same answers by hand: 5 SNRs at each of 5 gains, for the part and
again for the mask, with 5 SNRs of a known phase. Each of its points has the blocks of the budget's last.
"""

import argparse
import sys
import time
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import pnjax

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.budgets import is_kept, random_case

GRID_POINTS = 2 * 5 * 5 + 5
KINDS = "uncoded", "shaped", "coded", "ofdm"


def line(kind, seed):
    case, started = random_case(kind, seed), time.perf_counter()
    with TemporaryDirectory() as out:
        (row,) = pnjax.run_budget(
            case.link, case.estimator, case.allowed, out=out, **case.target, **case.options
        )
        seconds, points = time.perf_counter() - started, map(pnjax.load_sweep, Path(out, "points").iterdir())
        checks = max((own.symbols for (own,) in points if own.seeds == (1,)), default=1)
    cells = [
        f"{kind} {seed}, {case.estimator}",
        f"{seconds:.0f}",
        f"{row.symbols / checks / GRID_POINTS:.2f}",
    ]
    cells.append(f"{case.allowed:.2f}")
    for name in ("margin", "mask") if row.mask else ():
        is_good, found = is_kept(case, row, name)
        cells.append(f"{found.penalty_db or float('nan'):.3f}" + ", missed" * (not is_good))
    return f"| {' | '.join(cells)} | {row.note}"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    warnings.simplefilter("ignore", pnjax.InputWarning)
    print("| link | seconds | symbols, over the grid's | budget, dB | the margin loses | the mask loses |")
    for kind in options.kinds:
        for seed in range(options.seeds):
            print(line(kind, seed), flush=True)


if __name__ == "__main__":
    main()
