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
from importlib.metadata import version
from pathlib import Path

FORMAT_VERSION = 1
SLOW_TURNS = 3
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
    pairs = []
    for _ in range(SLOW_TURNS):
        with tempfile.TemporaryDirectory() as cache:
            pairs.append([command_line(cache, "--blocks", "1000") for _ in range(2)])
    first, repeated = sorted(pairs, key=lambda pair: pair[1]["seconds"] / pair[0]["seconds"])[len(pairs) // 2]
    runs = {"first sweep": first, "repeated sweep": repeated}
    with tempfile.TemporaryDirectory() as cache:
        for name in ("map", "eks:order=6"):
            long = "--block-length", "100000", "--blocks", "32", "--estimator", name
            runs[f"{name}, K = 100,000"] = command_line(cache, *long)
    for name, run in runs.items():
        print(f"{name:32s}{run['seconds']:8.1f} s{run['peak_gb']:8.2f} GB", flush=True)
    return runs


def show(rows: list[dict]) -> None:
    print(f"\n{'':30s}{'µs/101 symbols':>15s}{'ratio (quartiles)':>28s}{'target':>8s}{'compile':>9s}")
    for row in rows:
        ratio = "{:.2f} ({:.2f} to {:.2f})".format(row["ratio"], *row["quartiles"])
        print(
            f"{row['name']:30s}{row['us_per_block']:15.2f}{ratio:>28s}{row['target'] or '':>8}"
            f"{row['compile_s']:8.1f}s  {row['quality']}  [{row['setting']}]",
            flush=True,
        )


def plot(results: dict[str, list[dict]], stem: Path) -> None:
    from pnjax.plots.style import COLOURS, new_figure, save_figure

    rows = [row for name in results if not name.startswith("long") for row in results[name]][::-1]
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
        "versions": {package: version(package) for package in PACKAGES},
    }


def main() -> None:
    names = ["processes", "map", "eks1", "eks6", "bps", "floor", "long-map", "long-eks"]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("benchmark-results"))
    parser.add_argument("--blocks", type=int, default=4096, help="for each device; a multiple of 1024")
    parser.add_argument("--turns", type=int, default=9)
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    options = parser.parse_args()
    if options.blocks < 1024 or options.blocks % 1024 or options.turns < 1:
        parser.error("--blocks must be a positive multiple of 1024, and --turns 1 or more")
    runs = processes() if "processes" in options.only else {}

    import jax
    import races
    from contest import CORES, Workers, race

    import pnjax

    jax.config.update("jax_enable_compilation_cache", False)
    jax.config.update("jax_num_cpu_devices", len(CORES))
    count, results = options.blocks * jax.device_count(), {}
    with ExitStack() as stack:
        workers = Workers(stack)
        entries = {
            "map": lambda: races.receivers(count, workers),
            "eks1": lambda: races.smoothers(count, workers, 1, target=15),
            "eks6": lambda: races.smoothers(count, workers, 6, target=20),
            "bps": lambda: races.searches(count, workers),
            "floor": lambda: races.sweep_and_floor(4 * count),
            "long-map": lambda: races.long_blocks(pnjax.MAP()),
            "long-eks": lambda: races.long_blocks(pnjax.EKS(6)),
        }
        for name in filter(options.only.__contains__, entries):
            results[name] = race(entries[name](), SLOW_TURNS if name.startswith("long") else options.turns)
            show(results[name])

    options.out.mkdir(parents=True, exist_ok=True)
    record = {"format": FORMAT_VERSION, "machine": machine(), "processes": runs, "races": results}
    (options.out / "benchmark.json").write_text(json.dumps(record, indent=1) + "\n")
    if any(not name.startswith("long") for name in results):
        plot(results, options.out / "benchmark")


if __name__ == "__main__":
    main()
