"""Finds and reads DVB-S2 headers, with no knowledge of the gain, the phase or the frequency.

A header is π/2-BPSK, so its mirror image is itself at half a cycle a symbol. One search round the whole
circle of frequencies therefore also tells an inverted spectrum.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import fft, signal

from pnjax.codes.dvbs2_frames import HEADER_SYMBOLS, MODCODS, START_SYMBOLS, Mode, header_symbols
from pnjax.errors import InputError

DUMMY_SYMBOLS = HEADER_SYMBOLS + 36 * 90
_FREQUENCIES = 512
# What a header must gain to overrule the last one's frequency, and again its signalling.
_CHANGE_PENALTY = 3.0
_USUAL_FREQUENCY_STEP = 4e-3


class Signalling(NamedTuple):
    """One of the things that a header can say."""

    mode: Mode | None
    """None for a dummy frame."""
    length: int
    """Of the frame, in symbols."""
    symbols: np.ndarray


@functools.cache
def signallings() -> list[Signalling]:
    found = []
    for number in range(len(MODCODS) + 1):
        for short, pilots in ((False, False), (False, True), (True, False), (True, True)):
            try:
                mode = Mode(str(number), "short" if short else "normal", pilots) if number else None
            except InputError:  # no short frame has the rate 9/10
                continue
            length = DUMMY_SYMBOLS if mode is None else len(mode.known_symbols)
            found.append(Signalling(mode, length, header_symbols(number, short, pilots)))
    return found


@functools.cache
def _conjugates() -> np.ndarray:
    return np.array([each.symbols.conj() for each in signallings()], np.complex64)


class Header(NamedTuple):
    start: int
    number: int
    """In `signallings()`."""
    frequency: float
    """In cycles a symbol, from -0.5 to 0.5. Beyond a quarter, the spectrum is inverted."""
    nats: float
    """The log-likelihood ratio against Gaussian noise."""

    @property
    def says(self) -> Signalling:
        return signallings()[self.number]

    @property
    def stop(self) -> int:
        return self.start + self.says.length


def read_header(samples: np.ndarray, start: int, beside: Header | None = None) -> Header:
    """The likeliest reading of these 90 samples, which lie at `start`. `beside` is a neighbour's header."""
    size = np.linalg.norm(samples.astype(complex))
    if len(samples) < HEADER_SYMBOLS or size == 0:
        return Header(start, 0, 0.0, 0.0)
    products = (samples / size).astype(np.complex64) * _conjugates()
    coherence = np.abs(fft.fft(products, _FREQUENCIES)) ** 2 / HEADER_SYMBOLS
    nats, frequencies = -HEADER_SYMBOLS * np.log(np.maximum(1 - coherence, 1e-6)), fft.fftfreq(_FREQUENCIES)
    if beside is not None:
        steps = np.abs((frequencies - beside.frequency + 0.5) % 1 - 0.5)
        nats -= _CHANGE_PENALTY * (steps > _USUAL_FREQUENCY_STEP)
        nats -= _CHANGE_PENALTY * (np.arange(len(nats)) != beside.number)[:, None]
    number, place = np.unravel_index(nats.argmax(), nats.shape)
    return Header(start, int(number), float(frequencies[place]), float(nats[number, place]))


def likely_starts(samples: np.ndarray, count: int) -> np.ndarray:
    """The `count` places that look most like a header, whatever it says.

    The steps from symbol to symbol are known in the start of frame, and within each pair of the signalling
    but for one sign.
    """
    phasors = np.sign(samples.astype(complex))
    steps, symbols = phasors[1:] * phasors[:-1].conj(), signallings()[0].symbols
    known, places = symbols[1:] * symbols[:-1].conj(), np.arange(HEADER_SYMBOLS - 1)
    parts = places < START_SYMBOLS - 1, (places >= START_SYMBOLS) & (places % 2 == 0)
    start, pairs = (signal.correlate(steps, known * part, "valid", "fft") for part in parts)
    return np.argsort(np.maximum(np.abs(start + pairs), np.abs(start - pairs)))[::-1][:count]
