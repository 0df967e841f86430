"""Time and peak memory of `pnjax recover` on a long raw recording, and on a tenth of it.

    python benchmarks/long_recording.py [--samples 1e8]

The recording is 16-QAM at 20 dB with roll-off 0.25, at 4 samples a symbol with the clock 1,000 ppm slow, on
a carrier at 0.1 of the sample rate, with a DC offset and Wiener phase noise of 1e-5 rad² a symbol. The
command is told only the modulation and the 4. It writes its results and its plot. Needs Linux or macOS, and
20 bytes of disk for each sample.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from long_capture import in_new_process
from scipy import signal

# Samples out for symbols in, and half the pulse's length in symbols.
UP, DOWN, REACH = 1001, 250, 12
SYMBOLS_AT_ONCE = 1000 * DOWN
ROLLOFF, NOISE_VARIANCE, WALK = 0.25, 0.01, 1e-5
POINTS = (np.add.outer([-3, -1, 1, 3], [-3j, -1j, 1j, 3j]) / np.sqrt(10)).ravel()
COMMAND = ["recover", "raw.c64", "--modulation", "16qam", "--samples-per-symbol", "4", "--out", "out.npz"]


def write_recording(folder: Path, length: int) -> None:
    rng, t = np.random.default_rng(0), np.arange(-REACH * UP, REACH * UP + 1) / UP + 1e-9
    top = np.sin(np.pi * t * (1 - ROLLOFF)) + 4 * ROLLOFF * t * np.cos(np.pi * t * (1 + ROLLOFF))
    pulse = top / (np.pi * t * (1 - (4 * ROLLOFF * t) ** 2))
    labels = rng.integers(16, size=length * DOWN // UP + 1, dtype=np.uint8)
    np.save(folder / "sent.npy", labels)
    tail, phase, written = np.zeros(0), 0.0, 0
    with (folder / "raw.c64").open("wb") as stream:
        for first in range(0, len(labels), SYMBOLS_AT_ONCE):
            shaped = signal.upfirdn(pulse, POINTS[labels[first : first + SYMBOLS_AT_ONCE]], UP, DOWN)
            shaped[: len(tail)] += tail
            part, tail = np.split(shaped, [min(SYMBOLS_AT_ONCE * UP // DOWN, length - written)])
            phases = phase + np.cumsum(0.2 * np.pi + np.sqrt(WALK / 4) * rng.standard_normal(len(part)))
            noise = rng.standard_normal(2 * len(part)).view(complex) * np.sqrt(NOISE_VARIANCE * UP / DOWN / 2)
            (part * np.exp(1j * phases) + noise + 0.3).astype(np.complex64).tofile(stream)
            phase, written = phases[-1] if len(part) else phase, written + len(part)


def quality(folder: Path) -> str:
    """One delay and one rotation serve the whole recording, so any slip of clock or phase would show."""
    out = np.load(folder / "out.npz")
    decided = out["symbols"][REACH:]
    sent = POINTS.astype(np.complex64)[np.load(folder / "sent.npy")[: len(decided)]]
    turn = 1j ** np.rint(np.angle(np.vdot(decided[:1000], sent[:1000])) / (np.pi / 2))
    return f"{float(out['snr_db']):.2f} | {np.mean(np.abs(decided * turn - sent) > 1e-3):.2e}"


def front_end_seconds(folder: Path) -> float:
    import pnjax

    samples = pnjax.read_capture(folder / "raw.c64").samples
    started = time.process_time()
    pnjax.to_symbols(samples, 4)
    return time.process_time() - started


def measure(length: int) -> str:
    with tempfile.TemporaryDirectory() as name:
        in_new_process(write_recording, Path(name), length)
        started = time.perf_counter()
        command = subprocess.Popen([sys.executable, "-m", "pnjax", *COMMAND], cwd=name, stdout=sys.stderr)
        _, status, usage = os.wait4(command.pid, 0)
        seconds = time.perf_counter() - started
        if status:
            sys.exit("pnjax recover failed")
        results, front = (in_new_process(function, Path(name)) for function in (quality, front_end_seconds))
    peak, busy = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024), usage.ru_utime + usage.ru_stime
    return f"| {length:,} | {seconds:.0f} | {busy:.0f} | {front:.1f} | {peak / 1e9:.2f} | {results} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--samples", type=float, default=1e8, help="the length of the full recording")
    length = int(parser.parse_args().samples)
    measure(20000)  # fills the compilation cache, or the first run alone would compile
    rows = [measure(length // 10), measure(length)]
    print("| samples | wall s | CPU s | of which the front end | peak GB | SNR, dB | SER |")
    print("|---" * 7 + "|", *rows, sep="\n")


if __name__ == "__main__":
    main()
