"""Time and peak memory of `pnjax recover` on a long capture, and on a tenth of it.

    python benchmarks/long_capture.py [--symbols 1e7]

The capture is 64-QAM at 24 dB under flicker noise of R(0) = 1e-3, with pilots 20 apart, a gain of 0.03 and
an offset of 0.001 cycles a symbol. The command is told only the modulation and the pilots. It writes its
results and its plot. Needs Linux or macOS, and 60 bytes of disk for each symbol.
"""

import argparse
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

PILOT_SPACING = 20


def write_capture(folder: Path, length: int) -> None:
    import pnjax

    rng = np.random.default_rng(0)
    k3 = 1e-3 / pnjax.PowerLaw(k3=1.0).acf(1)[0]
    shape = np.sqrt(k3 / (np.fft.rfftfreq(length) ** 3 + 1e-18))
    phase = np.fft.irfft(np.fft.rfft(rng.standard_normal(length)) * shape, length)
    phase += 2 * np.pi * 0.001 * np.arange(length)
    pilots = np.zeros(length, np.complex64)
    pilots[::PILOT_SPACING] = rng.choice(pnjax.qam(4).points, len(pilots[::PILOT_SPACING]))
    symbols = np.where(pilots != 0, pilots, rng.choice(pnjax.qam(64).points, length))
    noise = rng.standard_normal(2 * length).view(complex) * np.sqrt(10**-2.4 / 2)
    (0.03 * (symbols * np.exp(1j * phase) + noise)).astype(np.complex64).tofile(folder / "capture.c64")
    np.save(folder / "pilots.npy", pilots)
    np.save(folder / "sent.npy", symbols.astype(np.complex64))


def error_rate(folder: Path) -> float:
    is_wrong = np.abs(np.load(folder / "out.npz")["symbols"] - np.load(folder / "sent.npy")) > 1e-3
    return float(is_wrong[np.load(folder / "pilots.npy") == 0].mean())


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """A child's peak memory starts from its parent's, so this process has to stay small."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def measure(length: int) -> str:
    arguments = [
        "recover",
        "capture.c64",
        "--modulation",
        "64qam",
        "--pilots",
        "pilots.npy",
        "--out",
        "out.npz",
    ]
    with tempfile.TemporaryDirectory() as name:
        in_new_process(write_capture, Path(name), length)
        started = time.perf_counter()
        command = subprocess.Popen([sys.executable, "-m", "pnjax", *arguments], cwd=name, stdout=sys.stderr)
        _, status, usage = os.wait4(command.pid, 0)
        seconds = time.perf_counter() - started
        if status:
            sys.exit("pnjax recover failed")
        ser = in_new_process(error_rate, Path(name))
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    busy = usage.ru_utime + usage.ru_stime
    times = f"{seconds:.0f} | {busy:.0f} | {1e6 * busy / length:.1f}"
    return f"| {length:,} | {times} | {peak / 1e9:.2f} | {ser:.2e} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--symbols", type=float, default=1e7, help="the length of the full capture")
    length = int(parser.parse_args().symbols)
    measure(5000)  # fills the compilation cache, or the first run alone would compile
    rows = [measure(length // 10), measure(length)]
    print("| symbols | wall s | CPU s | CPU µs a symbol | peak GB | SER |", "|---" * 6 + "|", *rows, sep="\n")


if __name__ == "__main__":
    main()
