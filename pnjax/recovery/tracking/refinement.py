"""Expectation propagation from the first track, on tiles of overlapping blocks."""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from pnjax.estimators.ep import refine
from pnjax.inference.evidence import Observations
from pnjax.inference.kalman import Modal, fitted_dynamics
from pnjax.inference.mixture import Beliefs
from pnjax.model.constellations import AnyConstellation
from pnjax.model.link import Link
from pnjax.model.oscillators import Oscillator, Wiener
from pnjax.numerics.arrays import Parts, Track, to_precision
from pnjax.receiver.detection import decide, samples_after
from pnjax.recovery.acquisition.first_track import FirstTrack
from pnjax.recovery.conditioning.corrected import Modulator
from pnjax.recovery.recording import Recording, Rows
from pnjax.recovery.source import SymbolSource
from pnjax.recovery.spans import BLOCK_LENGTH

BLOCKS_AT_ONCE = 16
_PASSES = 12
_MISSING_VARIANCE = 1e6
# How far, in radians, a line through the first track may be out at the end of a block.
_LINE_ERROR = 0.15


class Learned(NamedTuple):
    """All that the receiver is told."""

    track: FirstTrack
    recording: Recording
    source: SymbolSource
    noise_variance: float
    oscillator: Oscillator
    modulator: Modulator = Modulator()
    is_given: bool = False
    """Whether the oscillator is the user's."""


class Refined(NamedTuple):
    """One row for each block. The phases leave out `line`, which keeps them small enough for float32."""

    rows: Rows
    line: np.ndarray
    phase: np.ndarray
    beliefs: Beliefs
    """In each phase, from all the other samples."""
    mean: np.ndarray
    labels: np.ndarray
    llrs: np.ndarray


def block_dynamics(learned: Learned) -> Modal:
    """The oscillator over a block, plus the frequency offset that is left in a block."""
    acf = np.asarray(learned.oscillator.acf(BLOCK_LENGTH))
    leftover = (_LINE_ERROR / min(len(learned.recording), BLOCK_LENGTH)) ** 2
    return to_precision(fitted_dynamics(acf + leftover), np.float32)


@functools.lru_cache(maxsize=8)
def _link(constellation: AnyConstellation) -> Link:
    return Link(Wiener(), constellation, np.zeros(BLOCK_LENGTH, bool)).for_compiled_code(np.float32)


@jax.jit
def _refine_tile(
    model: Modal, link: Link, received: Parts, pilots: Parts, noise: Array, start: Track, log_prior: Any
) -> tuple[Array, ...]:
    rx = Observations(link, received, pilots, noise, log_prior)
    fit = refine(model, rx, start, _PASSES)
    assert fit.belief is not None
    labels, llrs = decide(link.constellation, samples_after(fit, rx))
    tracks = fit.phase, fit.belief.mean, 1 / fit.belief.concentration, labels
    return *(track.T for track in tracks), jax.numpy.stack([llr.T for llr in llrs], axis=-1)


def _as_tile(rows: np.ndarray) -> np.ndarray:
    """Every tile has one shape, so that a constellation compiles once."""
    return np.resize(rows.astype(np.float32), (BLOCKS_AT_ONCE, BLOCK_LENGTH)).T


def refine_blocks(learned: Learned, model: Modal, starts: np.ndarray) -> Refined:
    """Up to `BLOCKS_AT_ONCE` blocks."""
    rows, track = learned.recording.rows(starts, BLOCK_LENGTH), learned.track.phase
    positions, present = np.add.outer(starts, np.arange(BLOCK_LENGTH)), rows.received != 0
    tracks = track[np.minimum(positions, len(track) - 1)]
    times = np.arange(BLOCK_LENGTH)
    fits = (np.polyfit(times, row, 1, w=used + 1e-6) for row, used in zip(tracks, present, strict=True))
    line = np.array([np.polyval(fit, times) for fit in fits])
    start = np.where(positions < len(track), tracks - line, 0)
    rows = Rows(learned.modulator.undone(rows.received, tracks), rows.pilots).derotated(line)
    # The engine's points have unit energy when all are equally likely.
    source, scale = learned.source, np.sqrt(learned.source.energy)
    received, pilots = ((_as_tile(scale * part.real), _as_tile(scale * part.imag)) for part in rows)
    noise = _as_tile(np.where(present, source.energy * learned.noise_variance, _MISSING_VARIANCE))
    log_prior = None if source.shaping is None else np.log(source.shares, dtype=np.float32)[:, None, None]
    link = _link(source.constellation)
    results = _refine_tile(model, link, received, pilots, noise, _as_tile(start), log_prior)
    phase, mean, variance, labels, llrs = (np.asarray(result)[: len(starts)] for result in results)
    return Refined(rows, line, phase, Beliefs(*rows.derotated(mean), variance), mean, labels, llrs)
