"""Simulated DVB-S2 streams, at one sample a symbol."""

from typing import NamedTuple

import numpy as np

import pnjax
from pnjax.codes.dvbs2_frames import PILOT, Mode, header_symbols, scrambling


class Stream(NamedTuple):
    symbols: np.ndarray
    starts: list[int]
    """Of the data frames, as are `modes` and `bits`."""
    modes: list[Mode]
    bits: list[np.ndarray]


def stream(modes, *, lead=500, outer_pilots=False, coded=True, seed=0):
    """A frame for each mode, or a dummy for None, between the ends of two frames that are cut short."""
    rng, parts, starts, bits = np.random.default_rng(seed), [], [], []
    for mode in modes:
        if mode is None:
            frame = np.append(header_symbols(0, False, False), np.full(36 * 90, PILOT))
        else:
            points = np.asarray(mode.constellation.points)
            starts.append(lead + sum(map(len, parts)))
            bits.append(rng.integers(2, size=mode.code.k))
            word = (
                np.asarray(pnjax.encode(mode.code, bits[-1])) if coded else rng.integers(2, size=mode.code.n)
            )
            labels = word[mode.bit_order] @ 2 ** np.arange(mode.constellation.bits_per_symbol)[::-1]
            frame = mode.known_symbols * (np.abs(points).max() if outer_pilots else 1)
            frame[frame == 0] = points[labels]
        parts.append(frame * scrambling(len(frame)))
    symbols = np.concatenate([parts[-1][len(parts[-1]) - lead :], *parts, parts[0][:300]])
    return Stream(symbols, starts, [mode for mode in modes if mode is not None], bits)


def through_channel(symbols, snr_db, *, offset=0.0, drift=0.0, wiener=1e-6, inverted=False, gain=1.0, seed=0):
    rng, time = np.random.default_rng([seed, 2]), np.arange(len(symbols))
    phase = 2 * np.pi * (rng.random() + offset * time + drift * time**2 / 2)
    phase += np.cumsum(np.sqrt(wiener) * rng.standard_normal(len(time)))
    noise = rng.standard_normal((len(time), 2)) @ [1, 1j] * np.sqrt(10 ** (-snr_db / 10) / 2)
    samples = gain * (symbols * np.exp(1j * phase) + noise)
    return samples.conj() if inverted else samples
