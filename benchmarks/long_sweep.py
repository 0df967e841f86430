"""Time and peak memory of a long sweep, and what storing its progress costs.

    python benchmarks/long_sweep.py [--symbols 1e9] [--snr 16]

The sweep is the paper's 6 % scenario with MAP: flicker noise, 16-QAM, K = 101, pilots 20 apart. It runs
at a tenth of the size and at the full size, each in a process of its own. Needs Linux or macOS.
"""

import argparse
import math
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any

DATA_SYMBOLS_A_BLOCK = 95


def measure(blocks: int, snr_db: float, stored: bool) -> dict[str, Any]:
    from pnjax.cli.runtime import start_jax

    start_jax()
    from pnjax.model.constellations import qam
    from pnjax.model.link import Link, uniform_pilots
    from pnjax.model.oscillators import Flicker
    from pnjax.sweep.api import run_sweep
    from pnjax.sweep.store.folder import Store

    saves: list[float] = []
    save_counts = Store.save_counts

    def timed_save(*arguments: Any) -> None:
        started = time.perf_counter()
        save_counts(*arguments)
        saves.append(time.perf_counter() - started)

    Store.save_counts = timed_save
    link = Link(Flicker(), qam(16), uniform_pilots(101, 20))
    started = time.perf_counter()
    run_sweep(link, "map", snr_db, blocks=1)
    ready = time.perf_counter()
    with tempfile.TemporaryDirectory(dir=".") as folder:
        (row,) = run_sweep(link, "map", snr_db, blocks=blocks, out=folder if stored else None)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {
        "row": row,
        "start": ready - started,
        "seconds": time.perf_counter() - ready,
        "peak": peak,
        "saves": saves,
    }


def in_new_process(*arguments: Any) -> dict[str, Any]:
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, *arguments).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--symbols", type=float, default=1e9, help="data symbols of the full run, at least")
    parser.add_argument("--snr", type=float, default=16.0, help="Es/N0 in dB")
    options = parser.parse_args()
    tenth = math.ceil(options.symbols / DATA_SYMBOLS_A_BLOCK / 10)
    in_new_process(1, options.snr, False)  # fills the compilation cache, or the first run alone would compile

    print("| run | blocks | data symbols | start-up s | sweep s | blocks/s | peak MB | SER (95 % interval) |")
    print("|---" * 8 + "|")
    runs = []
    for name, blocks, stored in [
        ("a tenth", tenth, True),
        ("full", 10 * tenth, True),
        ("full, no folder", 10 * tenth, False),
    ]:
        run = in_new_process(blocks, options.snr, stored)
        row = run["row"]
        print(
            f"| {name} | {row.blocks:,} | {row.symbols:,} | {run['start']:.1f} | {run['seconds']:.1f} "
            f"| {row.blocks / run['seconds']:,.0f} | {run['peak'] / 1e6:.0f} "
            f"| {row.ser:.4e} ({row.ser_low:.4e} to {row.ser_high:.4e}) |",
            flush=True,
        )
        runs.append(run)
    small, full, unstored = runs
    print(f"\nPeak memory at ten times the blocks: {100 * (full['peak'] / small['peak'] - 1):+.1f} %")
    saving, slowdown = sum(full["saves"]) / full["seconds"], full["seconds"] / unstored["seconds"] - 1
    print(f"Host time in {len(full['saves'])} saves: {100 * saving:.2f} % of the sweep")
    print(f"Time with a folder against without, one run each: {100 * slowdown:+.1f} %")
    print(f"The same results with and without a folder: {full['row'] == unstored['row']}")


if __name__ == "__main__":
    main()
