"""Simulated raw recordings and an ideal receiver for them. They share nothing with the front end.

Pulses are summed in the time domain, from their closed form, at any instants.
"""

from typing import NamedTuple

import numpy as np

from pnjax.model.constellations import parse_modulation

_STEPS = 512


def _pulse_table(rolloff, rate):
    """The pulse of unit energy at every 1/512 symbol, and its half length in symbols."""
    half = 1 if rolloff == "rect" else int(3 / rolloff) + 6
    time = np.arange(-half * _STEPS, half * _STEPS + 2) / _STEPS + 1e-7
    if rolloff == "rect":
        # A sample is the mean over its own period, since a radio's samples never catch a bare step.
        return np.clip((0.5 - np.abs(time)) / rate + 0.5, 0, 1), half
    top = np.sin(np.pi * time * (1 - rolloff)) + 4 * rolloff * time * np.cos(np.pi * time * (1 + rolloff))
    return top / (np.pi * time * (1 - (4 * rolloff * time) ** 2)), half


def _overlaps(counts, length, rolloff):
    """For each sample, the symbols that it overlaps in turn, and their pulses' values there."""
    table, half = _pulse_table(rolloff, np.median(np.diff(counts)))
    whole = np.floor(counts).astype(int)
    step, part = np.divmod((counts - whole) * _STEPS, 1)
    for lag in range(-half + 1, half + 1):
        place, symbol = step.astype(int) + (half - lag) * _STEPS, whole + lag
        weights = table[place] + part * (table[place + 1] - table[place])
        yield np.clip(symbol, 0, length - 1), weights * (symbol >= 0) * (symbol < length)


class Raw(NamedTuple):
    samples: np.ndarray
    symbols: np.ndarray
    """Zero where the transmitter is idle."""
    counts: np.ndarray
    """The transmitter's clock at each sample, in symbols."""
    centre: float
    rolloff: float | str

    @property
    def instants(self):
        return np.interp(np.arange(len(self.symbols)), self.counts, np.arange(len(self.counts)))

    def ideal(self):
        """What a receiver gets that knows the carrier, the pulse and every instant."""
        mixed = self.samples * np.exp(-2j * np.pi * self.centre * np.arange(len(self.samples)))
        mixed, sums = mixed * np.gradient(self.counts), np.zeros(len(self.symbols), complex)
        for symbol, weights in _overlaps(self.counts, len(sums), self.rolloff):
            terms = mixed * weights
            sums += np.bincount(symbol, terms.real, len(sums)) + 1j * np.bincount(
                symbol, terms.imag, len(sums)
            )
        return sums

    def aligned(self, found):
        """The front end's sample nearest to each symbol, turned back by what it left of the carrier."""
        positions = found.positions(np.arange(len(found.samples)))
        nearest = np.rint(np.interp(self.instants, positions, np.arange(len(positions)))).astype(int)
        return found.samples[nearest] * np.exp(2j * np.pi * (found.centre - self.centre) * positions[nearest])

    def snr_db(self, received):
        """Over the symbols that were sent, with one complex gain fitted."""
        on = self.symbols != 0
        gain = np.vdot(self.symbols, received) / np.vdot(self.symbols, self.symbols)
        return 10 * np.log10(
            np.sum(np.abs(self.symbols) ** 2) / np.sum(np.abs(received / gain - self.symbols)[on] ** 2)
        )

    def loss_db(self, found):
        return self.snr_db(self.ideal()) - self.snr_db(self.aligned(found))


def random_symbols(modulation, length, seed=0):
    return np.random.default_rng(seed).choice(parse_modulation(modulation).points, length).astype(complex)


def record(symbols, samples_per_symbol, rolloff, snr_db, *, ppm=0, centre=0.0, real=False, jumps=(), seed=0):
    """`ppm` is the clock's error, or a function of the share of the recording that has passed.

    Each of `jumps` is a symbol's number and how many symbols late the clock is from there on.
    """
    rng = np.random.default_rng([seed, 1])
    share = np.arange(int((len(symbols) + 50) * samples_per_symbol * 1.02)) / (
        len(symbols) * samples_per_symbol
    )
    rates = (1 + 1e-6 * (ppm(share) if callable(ppm) else ppm) + 0 * share) / samples_per_symbol
    counts = np.cumsum(rates) - 10 - rng.random()
    for symbol, delay in jumps:
        counts = counts - delay * np.clip(counts - symbol, 0, 1)
    counts = counts[counts < len(symbols) + 10]
    samples = sum(symbols[symbol] * weights for symbol, weights in _overlaps(counts, len(symbols), rolloff))
    noise = rng.standard_normal((len(counts), 2)) @ [1, 1j] * np.sqrt(samples_per_symbol / 2)
    samples = samples * np.exp(2j * np.pi * (centre * np.arange(len(counts)) + rng.random()))
    noise *= 10 ** (-snr_db / 20)
    samples = samples.real + noise.real / np.sqrt(2) if real else samples + noise
    return Raw(samples, symbols, counts, centre, rolloff)


def random_recording(seed, snrs):
    """A recording of 8,000 symbols with its settings, or of more where the clock's line is faint."""
    rng = np.random.default_rng([seed, 3])
    snr_db, rolloff = rng.uniform(*snrs), [0.05, 0.1, 0.2, 0.25, 0.35, 0.5, 1.0, "rect"][rng.integers(8)]
    rate, real = float(rng.choice([2, 4, rng.uniform(2, 3), rng.uniform(3, 10)])), rng.random() < 0.2
    width = 4 if rolloff == "rect" else 1 + rolloff
    if real:
        rate *= width + 0.1
    room = max(0.5 / (1 + real) - width / rate / 2, 0) * (rolloff != "rect")
    settings = {
        "samples_per_symbol": rate,
        "rolloff": rolloff,
        "snr_db": snr_db,
        "ppm": rng.uniform(-5000, 5000),
        "centre": 0.25 * real + room * rng.uniform(-1, 1),
        "real": real,
        "seed": seed,
    }
    modulation = rng.choice(["bpsk", "qpsk", "8psk", "16qam", "dvbs2-32apsk-3/4", "64qam", "256qam"])
    coherence = 1 / (1 + 2.7 * 10 ** (-snr_db / 10))
    length = int(max(8000, 60 / min(width - 1, 1) / coherence**2))
    raw = record(random_symbols(str(modulation), length, seed), **settings)
    return raw, {"modulation": str(modulation), "symbols": length, **settings}
