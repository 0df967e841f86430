"""How near `ep` comes to the genie and to the best possible receiver, and how true the long-block bound is.

python benchmarks/accuracy.py hard | best | floor | random | shortcuts | bound
"""

import sys
from pathlib import Path

import jax
import list_receiver
import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

import pnjax
from tests import links, oscillators, plain


def ratio(ours, theirs):
    """Of two receivers' errors on the same blocks, with its standard error."""
    share = ours.sum() / max(theirs.sum(), 1)
    return f"{share:.2f} ± {np.std(ours - share * theirs) * len(ours) ** 0.5 / max(theirs.sum(), 1):.2f}"


def compare(name, link, snr_db, blocks, others):
    ours = links.errors(link, "ep", snr_db, blocks)
    cells = [f"ep {ours.mean() / link.num_data:.2e}"]
    for other in others:
        theirs = links.errors(link, other, snr_db, blocks)
        cells.append(f"{other} {theirs.mean() / link.num_data:.2e}, ep over it {ratio(ours, theirs)}")
    print(f"{name}, {snr_db} dB", *cells, sep=" | ", flush=True)


def hard():
    for name, (link, snr_db) in links.HARD.items():
        compare(name, link, snr_db, 2_000_000 // link.block_length, ["genie"])


def best():
    for name in ("flicker", "sharp peak"):
        link, snr_db = links.HARD[name]
        count, found, risk = 512 * (800 // link.block_length), [], 0
        for first in range(0, count, 256):
            blocks = jax.tree.map(
                np.asarray, pnjax.transmit(jax.random.key(0), link, snr_db, 256, first_block=first)
            )
            symbols, risks = list_receiver.receive(link, blocks)
            found.append((np.abs(symbols - blocks.symbols) > 1e-3).sum(axis=1))
            risk += risks.sum()
        errors = np.concatenate(found)
        ours, genie = (links.errors(link, estimator, snr_db, count) for estimator in ("ep", "genie"))
        expected = f"it expects {risk / genie.sum():.2f} times the genie's errors"
        print(
            name,
            f"list over genie {ratio(errors, genie)}",
            expected,
            f"ep over list {ratio(ours, errors)}",
            sep=" | ",
        )


def floor():
    compare("flicker", links.HARD["flicker"][0], 36, 1_000_000, ["genie"])


def random():
    for seed in range(10):
        name, link, snr_db = links.random_link(seed)
        for offset in (-3, 1):
            compare(name, link, snr_db + offset, 256, ["grid", "map"])


def shortcuts():
    drawn = [(name, link, snr_db + 2) for name, link, snr_db in map(links.random_link, range(16))]
    for name, link, snr_db in [("3gpp-45ghz", *links.FAST_256_QAM), *drawn]:
        run = link, snr_db, 1_000_000 // link.block_length
        ours, exact = links.errors(link, "ep", *run[1:]), links.errors_without_shortcuts(*run)
        print(
            f"{name} | {ours.sum():,} errors | over those with no shortcut {ratio(ours, exact)}", flush=True
        )


def bound():
    named = {"flicker": plain.FLICKER, "resonance": pnjax.AR([1.2, -0.8], 1e-4), **oscillators.HARD}
    for name, oscillator in {
        **named,
        **{seed: oscillators.random_oscillator(seed) for seed in range(12)},
    }.items():
        print(name, f"{links.worst_bound_error(oscillator):.1%}", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (hard, best, floor, random, shortcuts, bound)}
    if not sys.argv[1:] or set(sys.argv[1:]) - set(parts):
        sys.exit(__doc__)
    for name in sys.argv[1:]:
        parts[name]()
