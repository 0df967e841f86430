"""Times what a user waits for, in this tree and in an earlier commit, turn and turn about.

    python benchmarks/against_release.py [--commit REF] [--only PART ...]

It uses only public calls and flags. Needs Linux, and a clone with that commit.
"""

import argparse
import functools
import itertools
import multiprocessing
import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "2921ad0"
TURNS = 3
WHOLE_COMMAND = (
    "sweep --oscillator 3gpp-70ghz --symbol-rate 1.76G --modulation 64qam --block-length 2048 "
    "--pilot-spacing 64 --estimator map --estimator ep --blocks 64"
)
SPURS = ",".join(
    f"{offset * side:.0f}:{-90 - 2.7 * number + lift:.1f}"
    for number, offset in enumerate(3e4 * 1.56**step for step in range(12))
    for side, lift in ((0.995, 0), (1, 30), (1.005, 0))
)
DATASHEET = "1k:-80,10k:-90,100k:-95,1M:-120,10M:-140"
# Oscillator, symbol rate, modulation, block length, pilot spacing, SNR, blocks.
LINKS = {
    "the paper's point": ("flicker", None, "16qam", 101, 20, 16, 16384),
    "3gpp-70ghz, 64-QAM": ("3gpp-70ghz", 1.76e9, "64qam", 2501, 64, 24, 384),
    "flicker, 256-QAM": ("flicker", None, "256qam", 101, 20, 30, 8192),
    "dvb-s2-typical, 8-PSK": ("dvb-s2-typical", 2e6, "8psk", 4001, 500, 11, 192),
    "a datasheet, 4096-QAM": (DATASHEET, 56e6, "4096qam", 4001, 50, 42, 64),
    "12 spurs, 256-QAM": (f"1k:-80,{SPURS},10M:-130", 2e7, "256qam", 2001, 50, 30, 32),
}
BACKHAUL = "1k:-78,10k:-88,100k:-96,1M:-119", 28e6
# A number after a modulation is its entropy, and a length of None stands for NR's k = 6000, n = 7500.
DENSE = {
    "coded 1024-QAM": (*BACKHAUL, "1024qam", None, 40, 26.2, 64),
    "coded 4096-QAM": (*BACKHAUL, "4096qam", None, 40, 31.3, 64),
    "256-QAM": (*BACKHAUL, "256qam", 401, 40, 29, 8192),
    "nr-256qam": (*BACKHAUL, "nr-256qam", 401, 40, 29, 2048),
    "shaped 256-QAM": (*BACKHAUL, "256qam 7", 401, 40, 26, 2048),
    "32APSK": (*BACKHAUL, "dvbs2-32apsk-3/4", 401, 40, 21, 8192),
    "32-QAM": (*BACKHAUL, "32qam", 401, 40, 20, 8192),
    "128-QAM": (*BACKHAUL, "128qam", 401, 40, 26, 512),
    "512-QAM": (*BACKHAUL, "512qam", 401, 40, 32, 128),
}


@functools.cache
def _link(name):
    import pnjax

    spec, rate, modulation, length, spacing = (LINKS | DENSE)[name][:5]
    oscillator, (modulation, *entropy) = pnjax.load_oscillator(spec, rate), modulation.split()
    points = pnjax.shaped(modulation, float(*entropy)) if entropy else pnjax.parse_modulation(modulation)
    if length:
        return pnjax.Link(oscillator, points, pnjax.uniform_pilots(length, spacing))
    code = pnjax.nr_ldpc(6000, 7500, bits_per_symbol=points.bits_per_symbol)
    return pnjax.coded_link(oscillator, code, points, spacing)


@functools.cache
def _sweep(name, estimator):
    return tempfile.TemporaryDirectory(), itertools.count(1)


def counting(name, estimator="ep"):
    """CPU ns a symbol. Each call adds blocks to a folder, which after the first already holds the bounds."""
    import pnjax

    link, (snr_db, blocks), (folder, calls) = _link(name), (LINKS | DENSE)[name][5:], _sweep(name, estimator)
    started = time.process_time()
    (row,) = pnjax.run_sweep(link, estimator, snr_db, blocks=next(calls) * blocks, out=folder.name)
    each = 1e9 * (time.process_time() - started) / blocks / link.block_length
    return each, f"FER {row.fer:.3f}, {row.mean_passes:.2f} passes" if row.code else f"SER {row.ser:.3e}"


@functools.cache
def _frames(snr_db):
    import numpy as np

    import pnjax

    code, rng, variance = pnjax.dvbs2_ldpc("1/2"), np.random.default_rng(0), 10 ** (-snr_db / 10)
    bits = rng.integers(0, 2, (64, code.k))
    samples = 1 - 2 * np.asarray(pnjax.encode(code, bits)) + rng.normal(0, variance**0.5, (64, code.n))
    return code, bits, (2 * samples / variance).astype(np.float32)


def decoding(snr_db, rule):
    """µs a normal DVB-S2 frame of rate 1/2, on QPSK."""
    import pnjax

    (code, bits, llrs), started = _frames(snr_db), time.perf_counter()
    out = pnjax.decode(code, llrs, rule=rule)
    out.bits.block_until_ready()
    each = 1e6 * (time.perf_counter() - started) / len(bits)
    return each, f"{(out.bits != bits).any(axis=1).sum()} lost, {out.iterations.mean():.2f} iterations"


def starting(estimator, length, blocks):
    """CPU seconds of a sweep that counts next to nothing. A length of 0 stands for a coded link."""
    import pnjax

    oscillator, started = pnjax.Flicker(), time.process_time()
    if length:
        link = pnjax.Link(oscillator, pnjax.qam(16), pnjax.uniform_pilots(length, 20))
    else:
        link = pnjax.coded_link(oscillator, pnjax.nr_ldpc(4224, 8448, bits_per_symbol=4), "nr-16qam", 40)
    pnjax.run_sweep(link, estimator, 16, blocks=blocks)
    return time.process_time() - started, ""


def _settle(tree):
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    os.environ.update(JAX_PLATFORMS="cpu", JAX_ENABLE_COMPILATION_CACHE="false", OPENBLAS_NUM_THREADS="1")
    sys.path.insert(0, str(tree))
    warnings.simplefilter("ignore")


def show(name, before, after, notes=()):
    ratio = statistics.median(old / new for old, new in zip(before, after, strict=True))
    times = (f"{statistics.median(values):,.1f}" for values in (before, after))
    print(f"| {name} | {' | '.join(times)} | {ratio:.2f} | {'; '.join(filter(None, notes))} |", flush=True)


def on_one_core(trees, work, *, once=False):
    """`work` maps a name to a function and its arguments. Unless `once`, a first call compiles, untimed."""
    with ExitStack() as stack:
        context = multiprocessing.get_context("spawn")
        pools = [stack.enter_context(ProcessPoolExecutor(1, context, _settle, (tree,))) for tree in trees]
        for name, call in work.items():
            turns = [[pool.submit(*call).result() for pool in pools] for _ in range(1 if once else 1 + TURNS)]
            sides = list(zip(*turns[-TURNS:], strict=True))
            show(name, *([value for value, _ in side] for side in sides), [side[-1][1] for side in sides])


def _seconds(tree, words, cache):
    """NaN where that tree does not know the command."""
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith("JAX_COMPILATION")
    }
    environment |= {"XDG_CACHE_HOME": cache, "PYTHONPATH": str(tree)}
    with tempfile.TemporaryDirectory() as folder:
        command, started = ["bash", "-c", f'"$0" -m pnjax {words}', sys.executable], time.perf_counter()
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=tree == ROOT)
    return float("nan") if done.returncode else time.perf_counter() - started


def commands(trees, lines):
    for name, words in lines.items():
        with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
            for state in ("from an empty cache", "again"):
                sides = zip(trees, (first, second), strict=True)
                show(f"{name}, {state}, s", *([_seconds(tree, words, cache)] for tree, cache in sides))


def readme_commands():
    """By the folder that each writes."""
    lines = (ROOT / "README.md").read_text(encoding="utf-8").replace("\\\n", " ").splitlines()
    found = [line.partition("#")[0].split()[1:] for line in lines if line.startswith("scripts/run ")]
    return {f"the README's `{words[-1]}`": " ".join(words) for words in found}


def main():
    links = {f"`ep`, {name}, ns a symbol": (counting, name) for name in LINKS}
    links["`map`, the paper's point, ns a symbol"] = counting, "the paper's point", "map"
    points = (1.4, "min-sum"), (2.0, "min-sum"), (2.0, "sum-product")
    decoders = {f"{rule} at {snr_db} dB, µs a frame": (decoding, snr_db, rule) for snr_db, rule in points}
    starts = {
        "starting `map`, CPU s": (starting, "map", 101, 64),
        "starting `ep`, CPU s": (starting, "ep", 101, 64),
        "starting a coded `ep`, CPU s": (starting, "ep", 0, 16),
        "starting `map` at K = 10,001, CPU s": (starting, "map", 10_001, 4),
        "the same with other `blocks`, CPU s": (starting, "map", 10_001, 32),
    }
    parts = {
        "command": functools.partial(commands, lines={"the whole command": WHOLE_COMMAND}),
        "start": functools.partial(on_one_core, work=starts, once=True),
        "links": functools.partial(on_one_core, work=links),
        "dense": functools.partial(
            on_one_core, work={f"`ep`, {name}, ns a symbol": (counting, name) for name in DENSE}
        ),
        "decoder": functools.partial(on_one_core, work=decoders),
        "readme": functools.partial(commands, lines=readme_commands()),
    }
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--commit", default=RELEASE)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as earlier:
        archive = subprocess.run(
            ["git", "archive", options.commit, "pnjax"], cwd=ROOT, capture_output=True, check=True
        )
        subprocess.run(["tar", "-x", "-C", earlier], input=archive.stdout, check=True)
        print(f"| work | {options.commit} | this tree | times as fast | results |\n" + "|---" * 5 + "|")
        for name in options.only:
            parts[name]((Path(earlier), ROOT))


if __name__ == "__main__":
    main()
