"""Runs the receiver over a whole burst, a tile of blocks at a time, and keeps the middle of each."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pnjax.errors import InputError
from pnjax.inference.mixture import Beliefs, log_density
from pnjax.recovery.acquisition.probing import Probed
from pnjax.recovery.recording import Rows
from pnjax.recovery.spans import MARGIN, Block, Report, covering_blocks, in_groups, span_sums, spread_over
from pnjax.recovery.tracking.refinement import BLOCKS_AT_ONCE, Learned, Refined, block_dynamics, refine_blocks
from pnjax.recovery.tracking.residuals import soft_residuals

_FADE = MARGIN // 2
_EXAMINED_BLOCKS = 16
_WORST_SAMPLE_NATS = -4.0


class Outputs(NamedTuple):
    """The long arrays, which are made once and filled in place."""

    phase: np.ndarray
    symbols: np.ndarray
    llrs: np.ndarray

    @classmethod
    def zeros(cls, length: int, bits: int) -> "Outputs":
        return cls(np.zeros(length), np.zeros(length, np.complex64), np.zeros((length, bits), np.float32))

    def part(self, start: int, stop: int) -> "Outputs":
        return Outputs(*(whole[start:stop] for whole in self))


class SpanSums(NamedTuple):
    """Sums over each `SPAN` samples."""

    present: np.ndarray
    data: np.ndarray
    evidence: np.ndarray
    """How much better, in nats, the samples are predicted by their beliefs than by a uniform phase."""
    nats: np.ndarray
    """The same, against Gaussian noise."""
    errors: np.ndarray
    """The symbol errors to expect, if the track is right."""
    residual: np.ndarray
    """The samples less their soft symbols, rotated back to the capture's own phase."""
    gain_slope: np.ndarray
    """Of the log-likelihood in the logarithm of the gain."""
    pilot_agreement: np.ndarray
    """z, such that the pilots give a rotation of the track by θ the log-likelihood Re(z·exp(-jθ))."""


class Totals(NamedTuple):
    """Sums over the burst."""

    nats: float
    """The log-likelihood ratio against Gaussian noise."""
    pilot_nats: float
    """The evidence of the pilots."""
    pilot_energy: float
    squared_error: float
    squared_residual: float
    squared_gain_slope: float


class Examined(NamedTuple):
    """Segments from all over the burst, one after another, for a closer look."""

    segments: list[slice]
    beliefs: Beliefs
    phasors: np.ndarray
    """The phasors that take the beliefs' samples back to the capture's own phase."""
    residuals: np.ndarray
    """At the capture's own phase, and zero for an outlier."""


class Streamed(NamedTuple):
    learned: Learned
    outputs: Outputs
    tally: SpanSums
    totals: Totals
    examined: Examined

    @property
    def probed(self) -> Probed:
        return self.learned.track.probed

    @property
    def num_present(self) -> float:
        return max(self.tally.present.sum(dtype=float), 1)


def _join(phase: np.ndarray, block: Block, own: np.ndarray) -> None:
    """Writes a block's phase, faded in across its seam, and on past its stop for the next to fade from."""
    first, stop = max(block.first - _FADE, 0), min(block.stop + _FADE, len(phase))
    part = own[first - block.start : stop - block.start].copy()
    if block.first:
        part[: 2 * _FADE] += np.linspace(1, 0, 2 * _FADE) * (phase[first:][: 2 * _FADE] - part[: 2 * _FADE])
    phase[first:stop] = part


def _write(outputs: Outputs, learned: Learned, refined: Refined, blocks: list[Block], kept: NDArray) -> None:
    for block, own in zip(blocks, refined.line + refined.phase, strict=True):
        _join(outputs.phase, block, own)
    phase, symbols, llrs = outputs.part(blocks[0].first, blocks[-1].stop)
    pilots, points = refined.rows.pilots[kept], np.asarray(learned.source.constellation.points)
    is_data = (pilots == 0) & (refined.rows.received[kept] != 0)
    symbols[:] = np.where(is_data, points[refined.labels[kept]], pilots * np.sqrt(learned.source.energy))
    llrs[:] = np.where(is_data[:, None], refined.llrs[kept], 0)
    if not (np.isfinite(phase).all() and np.isfinite(llrs).all()):
        raise InputError("the receiver overflowed; set any huge samples to zero, and check any oscillator")


def _measure(
    learned: Learned, refined: Refined, kept: np.ndarray, span: slice, symbols: np.ndarray
) -> tuple[SpanSums, Totals, list[np.ndarray]]:
    """Each sample's share of the tally, the totals of all, and the arrays of `Examined`."""
    source, noise = learned.source, learned.noise_variance
    beliefs, present = refined.beliefs.at(kept), refined.rows.received[kept] != 0
    is_data = (beliefs.pilots == 0) & present
    density, errors, residuals, slopes = (present * part for part in soft_residuals(source, beliefs, noise))
    uniform = beliefs._replace(variance=beliefs.variance + np.inf)
    evidence = density - present * log_density(source.points, uniform, noise, source.shares)
    nats = density + present * (np.abs(beliefs.samples) ** 2 / (1 + noise) + np.log(np.pi * (1 + noise)))
    phasors = np.exp(1j * ((refined.line + refined.mean)[kept] + learned.recording.known_phase(np.r_[span])))
    tally = SpanSums(
        present=present,
        data=is_data,
        evidence=np.maximum(evidence, _WORST_SAMPLE_NATS),
        nats=np.maximum(nats, _WORST_SAMPLE_NATS),
        errors=is_data * errors,
        residual=residuals * phasors,
        gain_slope=slopes,
        pilot_agreement=present * Rows(*beliefs[:2]).pilot_phasors(noise),
    )
    misses = refined.rows.derotated(refined.phase).received[kept] - symbols / np.sqrt(source.energy)
    parts = present * beliefs.pilots, present * misses, residuals, slopes
    totals = Totals(
        density.sum() + present.sum() * (1 + np.log(np.pi * (1 + noise))),
        evidence[beliefs.pilots != 0].sum(),
        *(np.sum(np.abs(part) ** 2, dtype=float) for part in parts),
    )
    return tally, totals, [*beliefs, phasors, tally.residual]


def stream(learned: Learned, outputs: Outputs, advance: Report) -> Streamed:
    """`outputs.phase` may be the first track's own array. It leaves out the recording's known phase."""
    length, model = len(learned.recording), block_dynamics(learned)
    every = covering_blocks(length)
    chosen = [every[index] for index in spread_over(np.arange(len(every)), _EXAMINED_BLOCKS)]
    tallies, totals, examined = [], np.zeros(len(Totals._fields)), []
    for blocks in in_groups(every, BLOCKS_AT_ONCE):
        refined = refine_blocks(learned, model, np.array([block.start for block in blocks]))
        kept, span = np.zeros(refined.phase.shape, bool), slice(blocks[0].first, blocks[-1].stop)
        for row, block in zip(kept, blocks, strict=True):
            row[block.in_block] = True
        _write(outputs, learned, refined, blocks, kept)
        by_sample, own_totals, parts = _measure(learned, refined, kept, span, outputs.symbols[span])
        tallies.append([span_sums(column) for column in by_sample])
        totals += own_totals
        for block in (block for block in blocks if block in chosen):
            own = slice(block.first - span.start, block.stop - span.start)
            examined.append([part[own].copy() for part in parts])
        advance(span.stop / length)
    tally = SpanSums(*map(np.concatenate, zip(*tallies, strict=True)))
    samples, pilots, variance, phasors, residuals = map(np.concatenate, zip(*examined, strict=True))
    segments, beliefs = [block.in_capture for block in chosen], Beliefs(samples, pilots, variance)
    return Streamed(learned, outputs, tally, Totals(*totals), Examined(segments, beliefs, phasors, residuals))


def weak_runs(evidence: np.ndarray, present: np.ndarray, nats: float) -> list[slice]:
    """The runs of spans over which a column of the tally speaks against the track, by `nats`."""
    margin = 0.1 * max(evidence.sum(dtype=float), 0) / max(present.sum(dtype=float), 1)
    running = np.cumsum(np.append(0, evidence - margin * present), dtype=float)
    fall = np.maximum.accumulate(running) - running
    peaks = np.append(np.flatnonzero(fall == 0), len(fall))
    deep = np.flatnonzero(np.maximum.reduceat(fall, peaks[:-1]) > nats)
    runs = [slice(int(peaks[index]), int(peaks[index + 1])) for index in deep]
    return [slice(run.start, run.start + int(fall[run].argmax())) for run in runs]
