"""The frames of a capture. One clear header leads to the next, and back to the one before."""

from typing import NamedTuple

import numpy as np

from pnjax.codes.dvbs2_frames import HEADER_SYMBOLS
from pnjax.errors import InputError
from pnjax.recovery.dvbs2.headers import DUMMY_SYMBOLS, Header, likely_starts, read_header, signallings
from pnjax.recovery.spans import Sliceable

_SEARCHED_AT_ONCE = 2**13
_STARTS_TRIED = 12
# Noise passes the first about once in 1e8 places, and the second once in 1e4. At DVB-S2's lowest SNR a
# header scores 41 ± 7.
_SURE_NATS, _EXPECTED_NATS = 30.0, 16.0
_MOST_MISSED = 4
# A slip of the symbol clock may bring a header this much early.
_SLACK = 8


class Framed(NamedTuple):
    samples: Sliceable
    headers: list[Header]
    """In order. A frame may be cut short by the end of the capture."""
    inverted: bool
    frequency: float
    """In cycles a symbol, once any inversion is undone."""

    def upright(self, start: int, stop: int) -> np.ndarray:
        samples = np.asarray(self.samples[start:stop], np.complex64)
        return samples.conj() if self.inverted else samples

    @property
    def whole(self) -> list[Header]:
        return [header for header in self.headers if header.stop <= len(self.samples)]


def _read(samples: Sliceable, start: int, beside: Header | None = None) -> Header:
    return read_header(np.asarray(samples[start : start + HEADER_SYMBOLS]), start, beside)


def _search(samples: Sliceable, start: int) -> Header | None:
    for first in range(start, len(samples) - HEADER_SYMBOLS + 1, _SEARCHED_AT_ONCE):
        part = np.asarray(samples[first : first + _SEARCHED_AT_ONCE + HEADER_SYMBOLS - 1])
        starts = likely_starts(part, _STARTS_TRIED).tolist()
        best = max((_read(samples, first + start) for start in starts), key=lambda header: header.nats)
        if best.nats > _SURE_NATS:
            return best
    return None


def _before(samples: Sliceable, header: Header, earliest: int) -> list[Header]:
    """The frames that lead up to this one without a break, and then itself."""
    chain, lengths = [header], sorted({each.length for each in signallings()})
    while True:
        after = chain[-1]
        readings = (_read(samples, after.start - n, after) for n in lengths if after.start - n >= earliest)
        fitting = [each for each in readings if each.stop == after.start and each.nats > _EXPECTED_NATS]
        if not fitting:
            return chain[::-1]
        chain.append(max(fitting, key=lambda each: each.nats))


def _missed(last: Header, start: int) -> list[Header]:
    """Frames like the last, if a few would just fill the gap. A lost header need not lose the bits."""
    count, rest = divmod(start - last.stop, last.says.length)
    starts = range(last.stop, start, last.says.length) if rest == 0 and count <= _MOST_MISSED else ()
    return [last._replace(start=start, nats=0.0) for start in starts]


def _all_headers(samples: Sliceable) -> list[Header]:
    headers: list[Header] = []
    earliest = 0
    while (found := _search(samples, earliest)) is not None:
        chain = _before(samples, found, earliest)
        while headers and headers[-1].stop > chain[0].start + _SLACK and headers[-1].nats < _SURE_NATS:
            headers.pop()
        headers += [*_missed(headers[-1], chain[0].start), *chain] if headers else chain
        while (following := _read(samples, headers[-1].stop, headers[-1])).nats > _EXPECTED_NATS:
            headers.append(following)
        # The last header may have been misread, or samples lost, so the search resumes within its frame.
        earliest = headers[-1].start + HEADER_SYMBOLS
    return headers


def find_frames(samples: Sliceable) -> Framed:
    if len(samples) < DUMMY_SYMBOLS:
        raise InputError(
            f"the capture has {len(samples):,} symbols, and a DVB-S2 frame has {DUMMY_SYMBOLS:,} or more; "
            "record for longer"
        )
    if not (headers := _all_headers(samples)):
        raise InputError(
            "found no DVB-S2 header; check the standard, and give --samples-per-symbol unless the capture "
            "has one sample a symbol"
        )
    frequencies = np.array([header.frequency for header in headers])
    inverted = bool(np.mean(np.abs(frequencies) > 0.25) > 0.5)
    upright = np.angle(np.exp(2j * np.pi * frequencies).sum() * (-1 if inverted else 1)) / (2 * np.pi)
    framed = Framed(samples, headers, inverted, float(-upright if inverted else upright))
    if all(header.says.mode is None for header in framed.whole):
        raise InputError(
            f"found {len(headers)} DVB-S2 headers, but only of dummy frames or of one that is cut short; "
            "record for longer, while data are sent"
        )
    return framed
