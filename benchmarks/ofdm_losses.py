"""The dB that OFDM's receivers lose to phase noise at BLER 0.1, and `map` against `de-ici` on random links.

    python benchmarks/ofdm_losses.py FOLDER [--only targets|table|random] [--slots N] [--links N]

A run goes on from what FOLDER holds. Every receiver sees the same slots.
"""

import argparse
import itertools
from pathlib import Path

import numpy as np

import pnjax

TARGET, MOST_LOSS_DB = 0.1, 8.0


def example_2(waveform, carrier):
    ends = {"oscillator": "3gpp-ex2-ue", "tx_oscillator": "3gpp-ex2-bs"}
    return {end: pnjax.load_oscillator(ends[end], waveform.sample_rate, carrier=carrier) for end in ends}


def crossing(link, spec, start, step, slots, out):
    """Rows either side of the target, `step` dB apart. A few slots at each SNR find the place."""

    def sweep(snrs, **stops):
        return pnjax.run_sweep(link, spec, np.round(snrs, 3), out=out, progress=False, **stops)

    def fails(number):
        return sweep([start + step * number], blocks=slots, min_errors=slots // 4)[0].fer > TARGET

    low, high = 0, 1
    while fails(high):
        if high * step >= MOST_LOSS_DB:
            return []
        low, high = high, 2 * high
    while low == high - 1 <= 0 and not fails(low):
        low, high = low - 1, low
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if fails(middle) else (low, middle)
    return sweep(start + step * np.array([low, high]), blocks=slots, min_errors=slots // 4)


def losses(name, link, specs, start, step, slots, out):
    rows = crossing(link, "perfect", start, step, slots, out)
    floor = rows[0].snr_db
    found = {spec: crossing(link, spec, floor, step, slots, out) for spec in specs}
    reference, *others = pnjax.summarize_sweep(sum(found.values(), rows), target_fer=TARGET)
    cells = dict.fromkeys(specs, f"over {MOST_LOSS_DB:g}") | {
        each.estimator: f"{each.penalty_db:.2f}" for each in others
    }
    print(f"| {name} | {reference.snr_db:.2f} | {' | '.join(cells.values())} |", flush=True)


def targets(options):
    waveform = pnjax.OFDM(120e3, 66)
    faded = {"channel": pnjax.tdl("a", 10e-9), "channel_estimate": "dmrs"}
    for name, own, start, step in (
        ("MCS 22", {}, 13.6, 0.125),
        ("MCS 22 of table 2", {"mcs_table": 2}, 20.0, 0.125),
        ("MCS 22, TDL-A", faded, 18.0, 1.0),
    ):
        link = pnjax.OFDMLink(waveform, mcs=22, **example_2(waveform, 60e9), **own)
        losses(name, link, ["map"], start, step, 2 * options.slots, options.folder / name)


def table(options):
    """64-QAM at 666/1024 on 32 PRBs. Slot 1 has no long prefix, so the spacings share their programs."""
    for spread, carrier, spacing in itertools.product((False, True), (60e9, 140e9), (120e3, 480e3, 960e3)):
        waveform = pnjax.OFDM(spacing, 32, dft_spread=spread, slot=1)
        link = pnjax.OFDMLink(waveform, mcs=21 if spread else 22, **example_2(waveform, carrier))
        name = f"{waveform.family} | {carrier / 1e9:g} | {spacing / 1e3:g}"
        specs = ("cpe", "linear", "ep") if spread else ("cpe", "de-ici", "map")
        losses(name, link, specs, 13.5, 0.25, options.slots, options.folder / name.replace(" | ", "-"))


def random_link(generator):
    def pick(*values):
        return values[generator.integers(len(values))]

    pattern = {"ptrs": pick("k2", "k4"), "ptrs_period": pick(1, 1, 2, 4), "dmrs": pick(1, 2)}
    waveform = pnjax.OFDM(15e3 * 2 ** pick(*range(9)), pick(4, 6, 11, 24, 52), **pattern)
    rate, spacing = waveform.sample_rate, waveform.spacing
    tone = spacing * generator.uniform(0.3, 8) * np.array([0.01, 0.99, 1, 1.01, 10])
    ends = pick(
        example_2(waveform, pick(30e9, 60e9, 140e9)),
        {"oscillator": pnjax.load_oscillator("3gpp-70ghz", rate)},
        {
            "oscillator": pnjax.Wiener(0.05 / waveform.fft),
            "tx_oscillator": pnjax.Flicker(0.01 / waveform.fft**2),
        },
        {
            "oscillator": pnjax.Measured(
                tone, np.array([-10, -50, 10, -50, -60]) - 10 * np.log10(spacing), rate
            )
        },
    )
    channel = pnjax.tdl(pick(*"abcde"), generator.uniform(0, 0.007) / spacing)
    told = {"channel": channel, "channel_estimate": pick("known", "dmrs")}
    return pnjax.OFDMLink(waveform, modulation=pick("nr-qpsk", "nr-16qam", "nr-64qam"), **ends, **told)


def random(options):
    for seed in range(options.links):
        link = random_link(np.random.default_rng(seed))
        snrs = 3.0 * link.constellation.bits_per_symbol + np.array([0, 8, 20])
        rows = pnjax.run_sweep(
            link, ["map", "de-ici"], snrs, blocks=options.slots, out=options.folder / f"random-{seed}"
        )
        pairs = list(zip(rows[:3], rows[3:], strict=True))
        print(seed, rows[0].waveform, rows[0].oscillator, rows[0].channel, rows[0].channel_estimate)
        print("    SER", *(f"{ours.ser:.2e} / {theirs.ser:.2e};" for ours, theirs in pairs), end="")
        print(" GMI", *(f"{ours.gmi - theirs.gmi:+.3f}" for ours, theirs in pairs), flush=True)


if __name__ == "__main__":
    parts = {"targets": targets, "table": table, "random": random}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--slots", type=int, default=64)
    parser.add_argument("--links", type=int, default=10)
    options = parser.parse_args()
    for name, part in parts.items():
        if options.only in (None, name):
            part(options)
