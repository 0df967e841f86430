"""Cuts the timing tone into segments of one rate and phase, each as long as the samples allow.

A steady clock gives long segments however weak its line, a drifting one gives shorter ones, and a burst or
a jump starts a new one. Where no segment pays its penalty, there is no signal.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import fft

from pnjax.recovery.front_end.timing_tone import TimingTone
from pnjax.recovery.partition import best_pieces

_LONGEST = 2**14
_FEWEST_LOOKS, _CLICK_LOOKS, _BRIEF_LOOKS = 6, 9, 64
_SAME_PHASE = np.cos(0.6)
# In nats. Noise reaches it about once in 60,000 cells. Where segments prove common it falls to their log
# odds, plus a margin.
_PENALTY, _MARGIN = 11.0, 3.0
# A segment that gains less than this from a rate of its own keeps the line's, which is better known. A few
# cells fit some rate whatever they hold, so the second term is over their number.
_RATE_PENALTY, _OVERFIT = 1.5, 24.0
_PADDING = 4
_LEAST_INCOHERENCE = 1e-4


class ToneSegment(NamedTuple):
    first: int
    stop: int
    slope: float
    """In radians a cell."""
    mean: complex
    """The mean coherence, with the phase that it has at the first cell."""
    nats: float
    """The evidence for a line here, less the penalty of a segment."""

    def phase_at(self, cells: np.ndarray | int) -> np.ndarray | float:
        return np.angle(self.mean) + self.slope * (cells - self.first)

    def fit_at(self, tone: TimingTone, cells: np.ndarray) -> np.ndarray:
        """The part of each of these cells that is in phase with the segment."""
        return (tone.cells[cells] * np.exp(-1j * self.phase_at(cells))).real


class SegmentSearch(NamedTuple):
    tone: TimingTone
    steepest: float = np.pi
    """The largest slope, in radians a cell."""
    penalty: float = _PENALTY


def _nats(means: np.ndarray, looks: np.ndarray) -> np.ndarray:
    """The log-likelihood ratio for a coherence between two Gaussian series.

    The edge filters leave 1.08 independent samples a look in noise, and 0.58 in a strong signal.
    """
    square = np.minimum(np.abs(means) ** 2, 1)
    return looks * (0.5 * square - 0.58 * np.log(1 - (1 - _LEAST_INCOHERENCE) * square))


def _fit_rows(search: SegmentSearch, rows: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, ...]:
    """The slope, mean and nats of the best tone in each row, of whose cells `counts` are in the recording."""
    size, steepest = fft.next_fast_len(_PADDING * rows.shape[1]), search.steepest
    grid, times = 2 * np.pi * fft.fftfreq(size), np.arange(rows.shape[1])
    allowed = np.flatnonzero(np.abs(grid) <= steepest)
    slopes = grid[allowed[np.abs(fft.fft(rows.astype(np.complex64), size)[:, allowed]).argmax(axis=1)]]
    powers = np.vander(times, 3, increasing=True).astype(complex)
    for _ in range(2):
        total, first, second = ((rows * np.exp(-1j * slopes[:, None] * times)) @ powers).T
        curvature = np.maximum((second * total.conj()).real - np.abs(first) ** 2, 1e-30)
        step = np.clip((first * total.conj()).imag / curvature, -grid[1], grid[1])
        slopes = np.clip(slopes + step, -steepest, steepest)
    sloped = (rows * np.exp(-1j * slopes[:, None] * times)).sum(axis=1) / counts
    level, looks = rows.sum(axis=1) / counts, counts * search.tone.looks
    with_slope, without = _nats(sloped, looks) - _RATE_PENALTY - _OVERFIT / counts, _nats(level, looks)
    is_sloped = with_slope > without
    nats = np.maximum(with_slope, without) - search.penalty - np.log1p(counts * steepest / np.pi)
    return slopes * is_sloped, np.where(is_sloped, sloped, level), nats


def _fitted(search: SegmentSearch, first: int, stop: int, weights: np.ndarray | float = 1.0) -> ToneSegment:
    fit = _fit_rows(search, search.tone.cells[None, first:stop] * weights, np.array([stop - first]))
    return ToneSegment(first, stop, *(values.item() for values in fit))


def _is_click(tone: TimingTone, segment: ToneSegment) -> bool:
    """An impulse is a symbol of its own, and its ringing is coherent. Its power is nearly all in one span."""
    power = tone.power[segment.first : segment.stop] / tone.power[segment.first : segment.stop].max()
    low, high = np.quantile(power, [0.25, 0.75])
    return bool(low < 0.12 * high and power.sum() * tone.looks < _CLICK_LOOKS)


def rough_segments(search: SegmentSearch) -> list[ToneSegment]:
    """The best segments, in order, among those that halving the line again and again can give."""
    tone, found = search.tone, []
    shortest = max(int(np.ceil(np.log2(_FEWEST_LOOKS / tone.looks))), 1)
    for start in range(0, len(tone.cells), _LONGEST):
        part = tone.cells[start : start + _LONGEST]
        sizes = 2 ** np.arange(shortest, max((len(part) - 1).bit_length(), shortest) + 1)
        padded, fits = np.pad(part, (0, sizes[-1] - len(part))), []
        for size in sizes:
            firsts = np.arange(0, len(padded), size)
            counts = np.clip(len(part) - firsts, 1, size)
            tones = _fit_rows(search, padded.reshape(-1, size), counts)
            fits.append((start + firsts, start + firsts + counts, *tones))
        for chosen, fit in zip(best_pieces([np.maximum(fit[-1], 0) for fit in fits]), fits, strict=True):
            kept = (values[chosen & (fit[-1] > 0)].tolist() for values in fit)
            found += [ToneSegment(*values) for values in zip(*kept, strict=True)]
    return sorted((each for each in found if not _is_click(tone, each)), key=lambda each: each.first)


def _merged(search: SegmentSearch, rough: list[ToneSegment]) -> list[ToneSegment]:
    merged: list[ToneSegment] = []
    for segment in rough:
        while merged and segment.stop - merged[-1].first <= _LONGEST:
            both = _fitted(search, merged[-1].first, segment.stop)
            if both.nats < merged[-1].nats + segment.nats:
                break
            segment = both
            merged.pop()
        merged.append(segment)
    return merged


def _best_cut(gains: np.ndarray) -> int:
    """How many of the first values have the greatest sum."""
    return int(np.append(0, np.cumsum(gains)).argmax())


def _border(tone: TimingTone, left: ToneSegment, right: ToneSegment) -> tuple[int, int]:
    """Where one segment stops and the next starts. Between them there is no signal."""
    cells = np.arange((left.first + left.stop) // 2 + 1, (right.first + right.stop) // 2)
    if not len(cells):
        return left.stop, right.first
    before, after = left.fit_at(tone, cells), right.fit_at(tone, cells)
    stop, first = _best_cut(before - abs(left.mean) / 2), _best_cut(abs(right.mean) / 2 - after)
    if stop > first:
        stop = first = first + _best_cut((before - after)[first:stop])
    return int(cells[0]) + stop, int(cells[0]) + first


def _bordered(search: SegmentSearch) -> list[ToneSegment]:
    if not (merged := _merged(search, rough_segments(search))):
        return []
    borders = [_border(search.tone, left, right) for left, right in itertools.pairwise(merged)]
    ends = [merged[0].first, *itertools.chain(*borders), merged[-1].stop]
    refitted = [_fitted(search, first, stop) for first, stop in zip(ends[::2], ends[1::2], strict=True)]
    return _merged(search, [segment for segment in refitted if segment.nats > 0] or merged)


def _weighted(search: SegmentSearch, segment: ToneSegment) -> ToneSegment:
    """The faint cells at a burst's ends then count for little, and an impulse for no more than two cells."""
    power = search.tone.power[segment.first : segment.stop]
    weights = np.minimum(power, 2 * np.median(power[power > 0]))
    return _fitted(search, segment.first, segment.stop, weights / weights.mean())


def _without_interference(tone: TimingTone, found: list[ToneSegment]) -> list[ToneSegment]:
    """Where a clock goes on after a brief break, whatever fitted the break was interference."""
    kept: list[ToneSegment] = []
    for segment in found:
        for back in range(2, len(kept) + 1):
            earlier = kept[-back]
            if (segment.first - earlier.stop) * tone.looks > _BRIEF_LOOKS:
                break
            if np.cos(earlier.phase_at(segment.first) - segment.phase_at(segment.first)) > _SAME_PHASE:
                del kept[1 - back :]
                break
        kept.append(segment)
    return kept


def segments(search: SegmentSearch) -> list[ToneSegment]:
    """Those with a signal, in order."""
    found = _bordered(search)
    if len(found) > 1 and (odds := np.log(len(search.tone.cells) / len(found))) + _MARGIN < search.penalty:
        search = search._replace(penalty=max(odds, _MARGIN) + _MARGIN)
        found = _bordered(search)
    return _without_interference(search.tone, [_weighted(search, segment) for segment in found])
