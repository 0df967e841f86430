"""Compiles each sweep batch for an A100, and prints its kernel launches, host waits, memory and traffic.

    scripts/check-cuda [--out DIR] [--only NAME ...]

These are counts from the optimised HLO. Nothing is run, and no card is needed. It fails if a batch does not
compile, does not fit the card, or has too few symbols for each launch.
"""

import argparse
import json
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import jax
from batches import BATCHES, MEMORY
from hlo import ASSUMED_TURNS, cost_of

from pnjax.cores import usable_cores

FORMAT_VERSION = 2
_MOST_PROCESSES = 4


def compiled(name: str) -> tuple[dict[str, int], str]:
    jax.config.update("jax_enable_compilation_cache", False)
    lowered = BATCHES[name].lower()
    program = lowered.program.compile()
    text, memory = program.as_text(), program.memory_analysis()
    size = memory.temp_size_in_bytes + memory.argument_size_in_bytes + memory.output_size_in_bytes
    cost = cost_of(text, BATCHES[name].outer_loops)
    return {"format": FORMAT_VERSION, "symbols": lowered.symbols, **cost._asdict(), "bytes": size}, text


def faults(name: str, row: dict[str, int]) -> list[str]:
    found = {
        f"has under {BATCHES[name].target:,} symbols a kernel": row["symbols"]
        < BATCHES[name].target * row["kernels"],
        f"needs more than the card's {MEMORY / 1e9:.0f} GB": row["bytes"] > MEMORY,
    }
    return [f"{name} {fault}" for fault in found if found[fault]]


def table_row(name: str, row: dict[str, int]) -> str:
    counts = (f"{count:,}" for count in (row["kernels"], row["symbols"] // row["kernels"], row["host_waits"]))
    sizes = f"{row['bytes'] / 1e9:.1f} | {row['bytes_moved'] / row['symbols'] / 1e3:.2f}"
    return f"| `{name}` | {row['symbols'] / 1e6:.1f} | {' | '.join(counts)} | {sizes} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--out", type=Path, help="a folder for each NAME.hlo, and cuda.json")
    parser.add_argument("--only", nargs="+", choices=BATCHES, default=BATCHES, metavar="NAME")
    options = parser.parse_args()
    if options.out:
        options.out.mkdir(parents=True, exist_ok=True)

    print(f"For one tile. A loop of unknown length counts as {ASSUMED_TURNS} turns.\n")
    names = "symbols, millions | kernels | symbols a kernel | host waits | memory, GB | kB moved a symbol"
    print(f"| batch | {names} |")
    print("|---" * 7 + "|")
    rows, failed = {}, []
    with ProcessPoolExecutor(
        min(usable_cores(), _MOST_PROCESSES), multiprocessing.get_context("spawn")
    ) as pool:
        for name, job in {name: pool.submit(compiled, name) for name in options.only}.items():
            try:
                row, text = job.result()
            except Exception as error:
                failed.append(f"{name} does not compile: {type(error).__name__}: {error}")
                continue
            print(table_row(name, row), flush=True)
            rows[name] = row
            failed += faults(name, row)
            if options.out:
                (options.out / f"{name}.hlo").write_text(text, encoding="utf-8")
    if options.out:
        (options.out / "cuda.json").write_text(json.dumps(rows, indent=1) + "\n", encoding="utf-8")
    if failed:
        sys.exit("\n".join(failed))


if __name__ == "__main__":
    main()
