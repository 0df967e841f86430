"""Runs the receiver over the whole capture, a tile of blocks at a time, and keeps the middle of each."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pnjax.errors import InputError
from pnjax.inference.mixture import log_density
from pnjax.recovery.recording import MARGIN, Block, covering_blocks, in_groups
from pnjax.recovery.tracking.refinement import BLOCKS_AT_ONCE, Learned, block_dynamics, refine_blocks

_FADE = MARGIN // 2


class Streamed(NamedTuple):
    learned: Learned
    phase: np.ndarray
    symbols: np.ndarray
    llrs: np.ndarray
    evidence: np.ndarray
    """How much better, in nats, each sample is foretold by its belief than by a uniform phase."""
    pilot_nats: float
    """Its sum over the pilots."""
    evm: float


def _join(phase: np.ndarray, block: Block, own: np.ndarray) -> None:
    """Writes a block's phase, faded in across its seam, and on past its stop for the next to fade from."""
    first, stop = max(block.first - _FADE, 0), min(block.stop + _FADE, len(phase))
    part = own[first - block.start : stop - block.start].copy()
    if block.first:
        part[: 2 * _FADE] += np.linspace(1, 0, 2 * _FADE) * (phase[first:][: 2 * _FADE] - part[: 2 * _FADE])
    phase[first:stop] = part


def stream(learned: Learned, advance: Callable[[int], None]) -> Streamed:
    constellation, model = learned.track.surveyed.constellation, block_dynamics(learned)
    length, points = len(learned.recording), np.asarray(constellation.points)
    phase, symbols = np.empty(length), np.empty(length, np.complex64)
    llrs = np.empty((length, constellation.bits_per_symbol), np.float32)
    evidence = np.zeros(length, np.float32)
    pilot_nats, squared_error, num_heard = 0.0, 0.0, 0
    for blocks in in_groups(covering_blocks(length), BLOCKS_AT_ONCE):
        refined = refine_blocks(learned, model, np.array([block.start for block in blocks]))
        kept = np.zeros(refined.phase.shape, bool)
        for row, block in zip(kept, blocks, strict=True):
            row[block.in_block] = True
        span = slice(blocks[0].first, blocks[-1].stop)
        beliefs, heard = refined.beliefs.at(kept), refined.rows.audible()[kept]
        is_pilot = beliefs.pilots != 0
        for block, own in zip(blocks, refined.line + refined.phase, strict=True):
            _join(phase, block, own)
        symbols[span] = np.where(is_pilot, beliefs.pilots, points[refined.labels[kept]])
        llrs[span] = np.where(is_pilot[:, None], 0, refined.llrs[kept])
        if not (np.isfinite(phase[span]).all() and np.isfinite(llrs[span]).all()):
            raise InputError(
                f"the receiver overflowed after sample {span.start:,}; set any huge samples there to zero"
            )
        uniform = beliefs._replace(variance=beliefs.variance + np.inf)
        tracked, untracked = (
            log_density(points, each, learned.noise_variance) for each in (beliefs, uniform)
        )
        evidence[span] = (tracked - untracked) * heard
        pilot_nats += float(evidence[span][is_pilot].sum())
        errors = (refined.rows.turned_back(refined.phase).received[kept] - symbols[span])[heard]
        squared_error += float(np.sum(np.abs(errors).astype(float) ** 2))
        num_heard += len(errors)
        advance(span.stop)
    evm = float(np.sqrt(squared_error / max(num_heard, 1)))
    return Streamed(learned, phase, symbols, llrs, evidence, pilot_nats, evm)
