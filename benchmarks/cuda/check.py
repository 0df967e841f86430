"""Compiles each sweep batch for an A100, and estimates its launches, its traffic and the rate they allow.

    scripts/check-cuda [--out DIR] [--only NAME ...] [--limits-only]

No card is needed, and nothing is timed. The kernels are those of the optimised HLO. How often each runs comes
from a run of the same program on the CPU. It fails if a batch does not compile, does not fit the card, has an
array past 2^31 elements, moves more bytes than it may, or runs far more blocks than a default sweep asks for.
"""

import argparse
import json
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import jax
from batches import BATCHES
from compiling import MEMORY, compiled
from hlo import cost_of, largest_array

from pnjax.cli.sweep.coded import CodedFlags
from pnjax.cli.sweep.flags import USUAL_BLOCKS
from pnjax.device.cores import usable_cores
from pnjax.device.tiles import LARGEST_ARRAY
from pnjax.rare.rates import FEWEST_REPLICATES
from pnjax.rare.splitter import Splitter
from pnjax.rare.stage import CHAINS

FORMAT_VERSION = 3
# Of an H100. A wait of the host is taken for three launches.
BYTES_A_SECOND, LAUNCH_SECONDS, WAIT_SECONDS = 3.0e12, 3e-6, 9e-6
_MOST_PROCESSES = 4


def _default_point(runner) -> dict[str, int]:
    """What a default sweep asks for at a point, and what one card would work through. A chain is a block."""
    if isinstance(runner, Splitter):
        asked, run, least = (CHAINS * each for each in (FEWEST_REPLICATES, runner.granule, runner.granule))
    else:
        asked = (
            CodedFlags(code=["any"]).usual_stops()["blocks"]
            if runner.experiment.has_waterfall
            else USUAL_BLOCKS
        )
        batches = [min(asked - first, runner.capacity) for first in range(0, asked, runner.capacity)]
        run, least = sum(size + -size % runner.program_for(size).tile for size in batches), runner.granule
    return {"default_blocks": asked, "default_blocks_run": run, "least_blocks": least}


def measured(name: str, is_estimated: bool) -> tuple[dict[str, int], str]:
    jax.config.update("jax_enable_compilation_cache", False)
    program, turns, symbols, runner = compiled(BATCHES[name], is_estimated)
    text, memory = program.as_text(), program.memory_analysis()
    size = memory.temp_size_in_bytes + memory.argument_size_in_bytes + memory.output_size_in_bytes
    row = {"format": FORMAT_VERSION, "symbols": symbols, "bytes": size, "largest_array": largest_array(text)}
    if turns is not None:
        cost = cost_of(text, turns)
        seconds = max(
            cost.bytes_moved / BYTES_A_SECOND, cost.kernels * LAUNCH_SECONDS + cost.host_waits * WAIT_SECONDS
        )
        row |= cost._asdict() | {"most_symbols_a_second": round(symbols / seconds)}
    return row | _default_point(runner), text


def faults(name: str, row: dict[str, int]) -> list[str]:
    most_bytes, most_blocks = BATCHES[name].most_bytes, max(2 * row["default_blocks"], row["least_blocks"])
    found = {
        f"needs more than the card's {MEMORY / 1e9:.0f} GB": row["bytes"] > MEMORY,
        "has an array of over 2^31 elements": row["largest_array"] > LARGEST_ARRAY,
        f"runs over {most_blocks:,} blocks for a default point": row["default_blocks_run"] > most_blocks,
    }
    if most_bytes is not None:
        found[f"moves over {most_bytes:,} bytes a symbol"] = row["bytes_moved"] > most_bytes * row["symbols"]
    return [f"{name} {fault}" for fault in found if found[fault]]


def table_row(name: str, row: dict[str, int]) -> str:
    cells = [
        f"{row['default_blocks']:,} / {row['default_blocks_run']:,}",
        f"{row['symbols'] / 1e6:.1f} | {row['bytes'] / 1e9:.1f}",
    ]
    if "bytes_moved" in row:
        cells += [
            f"{row['kernels']:,} | {row['host_waits']:,}",
            f"{row['bytes_moved'] / row['symbols'] / 1e3:.2f} | {row['most_symbols_a_second'] / 1e6:,.0f}",
        ]
    return f"| `{name}` | {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--out", type=Path, help="a folder for each NAME.hlo, and cuda.json")
    parser.add_argument("--only", nargs="+", choices=BATCHES, default=BATCHES, metavar="NAME")
    parser.add_argument(
        "--limits-only", action="store_true", help="estimate only the batches whose traffic has a limit"
    )
    options = parser.parse_args()
    estimated = {
        name: not options.limits_only or BATCHES[name].most_bytes is not None for name in options.only
    }
    if options.out:
        options.out.mkdir(parents=True, exist_ok=True)

    print("Estimates, not times. All but the default point are of one large tile.\n")
    names = "default point: blocks asked / run | symbols, millions | memory, GB | launches | host waits"
    print(f"| batch | {names} | kB moved a symbol | bound, million symbols a second |\n" + "|---" * 8 + "|")
    rows, failed = {}, []
    with ProcessPoolExecutor(
        min(usable_cores(), _MOST_PROCESSES), multiprocessing.get_context("spawn")
    ) as pool:
        for name, job in {name: pool.submit(measured, name, estimated[name]) for name in estimated}.items():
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
