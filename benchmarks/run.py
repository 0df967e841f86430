"""Times pnjax against its peers on whatever device JAX finds, and prints the ratios.

    scripts/benchmark [--out DIR] [--blocks N] [--turns N] [--only NAME ...]

It writes benchmark.json and benchmark.png. Needs Linux or macOS.
"""

import argparse
import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from importlib.metadata import distributions
from pathlib import Path

FORMAT_VERSION = 2
LENGTH_TURNS = 3
RACES = ("map", "eks1", "eks6", "bps", "floor", "own")
USUAL = ("processes", *RACES, "lengths")
PACKAGES = ("pnjax", "jax", "numpy", "scipy", "dynamax", "opticommpy")


def command_line(cache: str, *arguments: str) -> dict[str, float]:
    """The time and peak memory of one small sweep in a process of its own."""
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith("JAX_COMPILATION")
    }
    with tempfile.TemporaryDirectory() as folder:
        command = [
            sys.executable,
            "-m",
            "pnjax",
            "sweep",
            "--snr",
            "16",
            "--out",
            folder,
            "--no-plots",
            *arguments,
        ]
        started, quiet = time.perf_counter(), subprocess.DEVNULL
        environment["XDG_CACHE_HOME"] = environment["HOME"] = cache
        child = subprocess.Popen(command, env=environment, stdout=quiet, stderr=quiet)
        _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        raise subprocess.CalledProcessError(child.returncode, command)
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {"seconds": time.perf_counter() - started, "peak_gb": peak / 1e9}


def processes() -> dict[str, dict[str, float]]:
    """From an empty cache folder. Runs before this process starts JAX, while a GPU's memory is free."""
    with tempfile.TemporaryDirectory() as cache:
        runs = {
            "1,000 blocks of 101, from an empty cache": command_line(cache, "--blocks", "1000"),
            "the same again": command_line(cache, "--blocks", "1000"),
            "32 blocks of 100,001, from an empty cache": command_line(
                cache, "--block-length", "100001", "--blocks", "32"
            ),
        }
    print("\n| MAP sweep | seconds | peak memory, GB |\n|---|---|---|")
    for name, run in runs.items():
        print(f"| {name} | {run['seconds']:.1f} | {run['peak_gb']:.2f} |", flush=True)
    return runs


def show(rows: list[dict]) -> None:
    print("\n| contender | µs a block | ratio (quartiles) | compile, s | accuracy | target | setting |")
    print("|---" * 7 + "|")
    for row in rows:
        ratio = "" if row is rows[0] else "{:.3g} ({:.3g} to {:.3g})".format(row["ratio"], *row["quartiles"])
        cells = row["name"], f"{row['us_per_block']:.3g}", ratio, f"{row['compile_s']:.1f}", row["quality"]
        print(f"| {' | '.join(cells)} | {row['target'] or ''} | {row['setting']} |", flush=True)


def plot(results: dict[str, list[dict]], stem: Path) -> None:
    from pnjax.plots.style import COLOURS, new_figure, save_figure

    rows = [row for name in results for row in results[name]][::-1]
    figure, axes = new_figure(size=(7.5, 1 + 0.3 * len(rows)))
    colours = [COLOURS[0] if row["name"].startswith("pnjax") else "0.65" for row in rows]
    bars = axes.barh([row["name"] for row in rows], [row["us_per_block"] for row in rows], color=colours)
    axes.bar_label(bars, fmt="%.3g", padding=3)
    axes.set(xscale="log", xlabel="µs a block (K = 101, 16-QAM, 16 dB)")
    axes.margins(x=0.12)
    save_figure(figure, stem, formats=["png"])


def machine() -> dict:
    import jax

    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    return {
        "processor": names[0] if names else platform.processor(),
        "devices": [device.device_kind for device in jax.devices()],
        "python": platform.python_version(),
        "versions": {
            found.name: found.version for found in distributions() if found.name.lower() in PACKAGES
        },
    }


def against_peers(names: list[str], blocks: int, turns: int) -> dict[str, list[dict]]:
    import races
    from contest import Workers, race

    results = {}
    with ExitStack() as stack:
        workers = Workers(stack)
        entries = {
            "map": lambda: races.receivers(blocks, workers),
            "eks1": lambda: races.smoothers(blocks, workers, 1, target=15),
            "eks6": lambda: races.smoothers(blocks, workers, 6, target=20),
            "bps": lambda: races.searches(blocks, workers),
            "floor": lambda: races.sweep_and_floor(8 * blocks),
            "own": lambda: races.own_link(256 * blocks),
        }
        for name in names:
            results[name] = race(entries[name](), turns)
            show(results[name])
    return results


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("benchmark-results"))
    parser.add_argument("--blocks", type=int, default=1024, help="for each device; a multiple of 1024")
    parser.add_argument("--turns", type=int, default=5)
    parser.add_argument("--only", nargs="+", choices=[*USUAL, "receive-lengths"], default=USUAL)
    options = parser.parse_args()
    if options.blocks < 1024 or options.blocks % 1024 or options.turns < 1:
        parser.error("--blocks must be a positive multiple of 1024, and --turns 1 or more")
    runs = processes() if "processes" in options.only else {}

    import jax
    import lengths

    from pnjax.cli.runtime import start_jax

    start_jax()
    names, growth = [name for name in RACES if name in options.only], {}
    if names:  # their times to compile are measured
        jax.config.update("jax_enable_compilation_cache", False)
    results = against_peers(names, options.blocks * jax.device_count(), options.turns) if names else {}
    for name, work in (("lengths", lengths.sweep), ("receive-lengths", lengths.receive)):
        if name in options.only:
            growth[work.__name__] = lengths.growth(work, LENGTH_TURNS)
            lengths.show(work.__name__, growth[work.__name__])

    options.out.mkdir(parents=True, exist_ok=True)
    record = {"machine": machine(), "processes": runs, "races": results, "lengths": growth}
    text = json.dumps({"format": FORMAT_VERSION, **record}, indent=1)
    (options.out / "benchmark.json").write_text(text + "\n")
    if results:
        plot(results, options.out / "benchmark")


if __name__ == "__main__":
    main()
