"""Expectation propagation from the first track, on tiles of overlapping blocks."""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from pnjax.estimators.ep import refine
from pnjax.inference.evidence import Frame
from pnjax.inference.kalman import Modal, fitted_dynamics
from pnjax.model.constellations import AnyConstellation
from pnjax.model.link import Link
from pnjax.model.oscillators import Wiener
from pnjax.numerics.arrays import Parts, Track, to_precision
from pnjax.receiver.detection import decide, samples_after
from pnjax.recovery.recording import BLOCK_LENGTH, Recording, Rows

BLOCKS_AT_ONCE = 16
_PASSES = 12
_MISSING_VARIANCE = 1e6
# How far, in radians, a line through the first track may be out at the end of a block.
_LINE_ERROR = 0.15


class Refined(NamedTuple):
    """One row for each block. The phases leave out `line`, which keeps them small enough for float32."""

    rows: Rows
    line: np.ndarray
    phase: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    """With `mean`, the belief in each phase from all the other samples."""
    labels: np.ndarray
    llrs: np.ndarray


def block_dynamics(acf: np.ndarray, capture_length: int) -> Modal:
    """An oscillator's R(l) over a block, plus the frequency offset that is left in a block."""
    leftover = (_LINE_ERROR / min(capture_length, BLOCK_LENGTH)) ** 2
    return to_precision(fitted_dynamics(acf + leftover), np.float32)


@functools.lru_cache(maxsize=8)
def _link(constellation: AnyConstellation) -> Link:
    return Link(Wiener(), constellation, np.zeros(BLOCK_LENGTH, bool)).for_compiled_code(np.float32)


@jax.jit
def _refine_tile(
    model: Modal, link: Link, received: Parts, pilots: Parts, noise: Parts, start: Track
) -> tuple[Array, ...]:
    """`noise` holds the variances for tracking and for detection."""
    fit = refine(model, Frame(link, received, pilots, noise[0]), start, _PASSES)
    assert fit.belief is not None
    labels, llrs = decide(link.constellation, samples_after(fit, Frame(link, received, pilots, noise[1])))
    tracks = fit.phase, fit.belief.mean, 1 / fit.belief.concentration, labels
    return *(track.T for track in tracks), jax.numpy.stack([llr.T for llr in llrs], axis=-1)


def _lines(tracks: np.ndarray, audible: np.ndarray) -> np.ndarray:
    """The least-squares line through the audible part of each track."""
    weights = audible + 1e-12
    weights /= weights.sum(axis=1, keepdims=True)
    times = np.arange(tracks.shape[1]) - (weights @ np.arange(tracks.shape[1]))[:, None]
    centres = np.sum(weights * tracks, axis=1, keepdims=True)
    slopes = np.sum(weights * times * (tracks - centres), axis=1) / np.sum(weights * times**2, axis=1)
    return centres + slopes[:, None] * times


def _as_tile(rows: np.ndarray) -> np.ndarray:
    """Every tile has one shape, so that a constellation compiles once."""
    return np.resize(rows.astype(np.float32), (BLOCKS_AT_ONCE, BLOCK_LENGTH)).T


def refine_blocks(
    recording: Recording,
    track: np.ndarray,
    starts: Any,
    constellation: AnyConstellation,
    model: Modal,
    noise_variance: float,
) -> Refined:
    """Up to `BLOCKS_AT_ONCE` blocks."""
    rows = recording.rows(starts, BLOCK_LENGTH)
    positions, audible = np.add.outer(starts, np.arange(BLOCK_LENGTH)), rows.audible()
    tracks = track[np.minimum(positions, len(track) - 1)]
    line = _lines(tracks, audible)
    start = np.where(positions < len(track), tracks - line, 0)
    rows = rows.turned_back(line)
    received, pilots = ((_as_tile(part.real), _as_tile(part.imag)) for part in rows)
    noise = tuple(
        _as_tile(np.where(usable, noise_variance, _MISSING_VARIANCE))
        for usable in (audible, rows.received != 0)
    )
    results = _refine_tile(model, _link(constellation), received, pilots, noise, _as_tile(start))
    return Refined(rows, line, *(np.asarray(result)[: len(starts)] for result in results))
