"""The dB that OFDM's receivers lose to phase noise at BLER 0.1, and `map` against `de-ici` on random links.

    python benchmarks/ofdm_losses.py FOLDER [--only table|random] [--rows N ...] [--slots N] [--links N]

A run goes on from what FOLDER holds. Every receiver sees the same slots.
"""

import argparse
from pathlib import Path

import numpy as np

import pnjax

TARGET, STEP_DB, MOST_LOSS_DB = 0.1, 2, 8
# The waveform, the carrier, the layers, and an SNR near the one that `perfect` needs.
ROWS = [
    (
        pnjax.OFDM(spacing, prbs, dft_spread=spread, slot=1),
        carrier,
        layers,
        (16, 24)[layers - 1] - 2 * (prbs > 66),
    )
    for spacing, prbs, spread, carrier in (
        (120e3, 66, False, 60e9),
        (120e3, 256, False, 60e9),
        (120e3, 66, False, 140e9),
        (960e3, 32, False, 60e9),
        (120e3, 64, True, 60e9),
    )
    for layers in (1, 2)[: 2 - spread]
]


def example_2(waveform, carrier):
    ends = {"oscillator": "3gpp-ex2-ue", "tx_oscillator": "3gpp-ex2-bs"}
    return {end: pnjax.load_oscillator(ends[end], waveform.sample_rate, carrier=carrier) for end in ends}


def link_of(waveform, carrier, layers):
    """64-QAM at rate 666/1024."""
    antennas = {"layers": layers, "rx_antennas": 2, "channel_estimate": "practical"}
    ends, channel = example_2(waveform, carrier), pnjax.tdl("a", 10e-9)
    return pnjax.OFDMLink(waveform, mcs=22 - waveform.dft_spread, channel=channel, **antennas, **ends)


def crossing(link, spec, start, last, folder, **options):
    """Rows on to where their intervals lie either side of the target, or none if it is past `last`."""

    def at(snr_db):
        return pnjax.run_sweep(link, spec, snr_db, out=folder / spec, progress=False, **options)

    rows = at(start)
    while rows[0].fer_low <= TARGET:
        rows = at(rows[0].snr_db - STEP_DB) + rows
    while rows[-1].fer_high > TARGET:
        if rows[-1].snr_db >= last and rows[-1].fer > TARGET:
            return []
        rows += at(rows[-1].snr_db + STEP_DB)
    return rows


def table(options):
    for number in options.rows:
        waveform, carrier, layers, start = ROWS[number]
        link, folder = link_of(waveform, carrier, layers), options.folder / str(number)
        specs = ("cpe", "linear", "ep") if waveform.dft_spread else ("cpe", "de-ici", "map")
        found = [
            crossing(link, spec, start, start + MOST_LOSS_DB + STEP_DB, folder, blocks=options.slots)
            for spec in ("perfect", *specs)
        ]
        reference, *others = pnjax.summarize_sweep([row for own in found for row in own], target_fer=TARGET)
        cells = dict.fromkeys(specs, f"over {MOST_LOSS_DB}") | {
            each.estimator: f"{each.penalty_db:.2f} ({each.penalty_low_db:.2f} to {each.penalty_high_db:.2f})"
            for each in others
        }
        name = (
            f"{waveform.family} | {carrier / 1e9:g} | {waveform.spacing / 1e3:g} | {waveform.prbs} | {layers}"
        )
        print(f"| {name} | {reference.snr_db:.1f} | {' | '.join(cells.values())} |", flush=True)


def random_link(generator):
    def pick(*values):
        return values[generator.integers(len(values))]

    pattern = {"ptrs": pick("k2", "k4"), "ptrs_period": pick(1, 1, 2, 4), "dmrs": pick(1, 2)}
    waveform = pnjax.OFDM(15e3 * 2 ** pick(*range(7)), pick(4, 6, 11, 24, 52), **pattern)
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
    told = {"channel": channel, "channel_estimate": pick("known", "dmrs", "practical")}
    told |= pick({}, {"rx_antennas": 2}, {"rx_antennas": 2, "layers": 2})
    return pnjax.OFDMLink(waveform, modulation=pick("nr-qpsk", "nr-16qam", "nr-64qam"), **ends, **told)


def random(options):
    for seed in range(options.links):
        link = random_link(np.random.default_rng(seed))
        snrs = 3.0 * link.constellation.bits_per_symbol + np.array([0, 8, 20])
        rows = pnjax.run_sweep(
            link, ["map", "de-ici"], snrs, blocks=64, out=options.folder / f"random-{seed}"
        )
        pairs = list(zip(rows[:3], rows[3:], strict=True))
        print(seed, rows[0].waveform, rows[0].oscillator, rows[0].channel, rows[0].channel_estimate)
        print("    SER", *(f"{ours.ser:.2e} / {theirs.ser:.2e};" for ours, theirs in pairs), end="")
        print(" GMI", *(f"{ours.gmi - theirs.gmi:+.3f}" for ours, theirs in pairs), flush=True)


if __name__ == "__main__":
    parts = {"table": table, "random": random}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--rows", type=int, nargs="+", default=range(len(ROWS)))
    parser.add_argument("--slots", type=int, default=512)
    parser.add_argument("--links", type=int, default=10)
    options = parser.parse_args()
    for name, part in parts.items():
        if options.only in (None, name):
            part(options)
