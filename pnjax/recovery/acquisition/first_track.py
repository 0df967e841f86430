"""A coarse phase track through the whole capture, for the receiver to start from."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from pnjax.recovery.acquisition.frequency import WINDOW, window_frequencies
from pnjax.recovery.acquisition.probing import Probed
from pnjax.recovery.acquisition.walk import LONGEST_DWELL, best_paths
from pnjax.recovery.recording import Rows
from pnjax.recovery.spans import BLOCK_LENGTH, MARGIN, SPAN, Block, covering_blocks, in_groups, span_sums
from pnjax.recovery.switching import best_states

_WINDOWS_AT_ONCE = 32
_GRID_POINTS_AT_ONCE = 2**12
_SLIP_PENALTY = 10.0
_MOST_REPEATS = 2
# What a carrier fitted to a row's own track gains even when the frequency is steady, with some to spare.
_OVERFIT_NATS_PER_SYMBOL = 0.01
_FREQUENCY_SPAN = 16
_NEGLIGIBLE_RISK = 1e-6
# The phase is always less sure at the ends of a row, where there is nothing beyond to slip against.
_EDGE = 32


class FirstTrack(NamedTuple):
    probed: Probed
    phase: np.ndarray
    risks: np.ndarray
    """The slips to expect in each span, counting those that the pilots undo."""


def _carrier(found: Probed) -> Callable[[np.ndarray], np.ndarray]:
    """The phase that the frequency offset alone gives at any position."""
    groups = list(in_groups(range(0, len(found.recording), WINDOW), _WINDOWS_AT_ONCE))

    def windows() -> Iterator[Rows]:
        return (found.recording.rows(group, WINDOW) for group in groups)

    frequencies = window_frequencies(found.table, windows, found.recording.pilots is not None)
    knots = 2 * np.pi * WINDOW * np.cumsum([0, *frequencies])
    places = WINDOW * np.arange(len(knots), dtype=float)
    return lambda positions: np.interp(positions, places, knots)


def _own_carrier(tracks: np.ndarray) -> np.ndarray:
    """The integral of each track's local frequency. A slip is too brief to move the median."""
    means = tracks.reshape(len(tracks), -1, _FREQUENCY_SPAN).mean(axis=2)
    slopes = ndimage.median_filter(np.diff(means) / _FREQUENCY_SPAN, (1, 7), mode="mirror")
    times = np.arange(tracks.shape[1])
    places = times[_FREQUENCY_SPAN::_FREQUENCY_SPAN]
    return np.cumsum([np.interp(times, places, row) for row in ndimage.uniform_filter1d(slopes, 3)], axis=1)


def _search(found: Probed, rows: Rows, carrier: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Tracks and their slip risks. A random walk lags a wandering frequency, so rows at risk go again."""
    paths, risks, first_evidence = best_paths(found.table, rows.derotated(carrier), found.wiener_step)
    tracks, again = carrier + paths, np.arange(len(carrier))
    for _ in range(_MOST_REPEATS if found.wiener_step.dwell <= _FREQUENCY_SPAN else 0):
        again = again[risks[again, _EDGE:-_EDGE].sum(axis=1) > _NEGLIGIBLE_RISK]
        if not len(again):
            break
        carrier = _own_carrier(tracks[again])
        rotated = Rows(*(part[again] for part in rows)).derotated(carrier)
        paths, new_risks, evidence = best_paths(found.table, rotated, found.wiener_step)
        is_better = evidence > first_evidence[again] + _OVERFIT_NATS_PER_SYMBOL * carrier.shape[1]
        again = again[is_better]
        tracks[again], risks[again] = (carrier + paths)[is_better], new_risks[is_better]
    return tracks, risks


def _block_tracks(found: Probed, blocks: list[Block]) -> Iterator[tuple[np.ndarray, ...]]:
    """Each block's track, its slip risks, and its pilots' phasors with that track taken out."""
    table, carrier = found.table, _carrier(found)
    length = min(BLOCK_LENGTH, -(-len(found.recording) // LONGEST_DWELL) * LONGEST_DWELL)
    grid_size = table.sector_size * (1 if found.recording.pilots is None else table.symmetry)
    for group in in_groups(blocks, min(max(_GRID_POINTS_AT_ONCE // grid_size, 8), 128)):
        starts = [block.start for block in group]
        rows = found.recording.rows(starts, length)
        tracks, risks = _search(found, rows, carrier(np.add.outer(starts, np.arange(length))))
        phasors = rows.derotated(tracks).pilot_phasors(table.noise_variance)
        yield from zip(tracks, risks, phasors, strict=True)


def first_track(found: Probed, phase: np.ndarray, start: float | None, advance: Callable) -> FirstTrack:
    """Fills `phase`. Each block is rotated to continue the last, and the first to begin near `start`. Then
    the pilots, wherever they are, rotate them all."""
    length, symmetry = len(found.recording), found.table.symmetry
    blocks, sector = covering_blocks(length), 2 * np.pi / symmetry
    risks, agreement, around_seam = np.zeros(-(-length // SPAN), np.float32), [], np.array([start or 0.0])
    for block, (track, own_risks, phasors) in zip(blocks, _block_tracks(found, blocks), strict=True):
        first, stop = block.in_block.start, block.in_block.stop
        own = track[first - MARGIN // 2 : first + MARGIN // 2] if block.first else track[:1]
        rotation = sector * np.rint(np.median(around_seam - own) / sector)
        phase[block.in_capture] = track[block.in_block] + rotation
        by_span = span_sums(own_risks[block.in_block])
        risks[block.first // SPAN :][: len(by_span)] = by_span
        around_seam = track[stop - MARGIN // 2 : stop + MARGIN // 2] + rotation
        agreement.append(phasors[block.in_block].sum() * np.exp(-1j * rotation))
        advance(block.stop / length)
    rotations = sector * np.arange(symmetry)
    scores = np.outer(agreement, np.exp(-1j * rotations)).real
    chosen = rotations[best_states(scores, np.full(symmetry, _SLIP_PENALTY))]
    for block, rotation in zip(blocks, np.unwrap([0, *chosen])[1:], strict=True):
        phase[block.in_capture] += rotation
    seams = np.array([block.first for block in blocks[1:]], int)
    risks[seams[np.abs(phase[seams] - 2 * phase[seams - 1] + phase[seams - 2]) > sector / 2] // SPAN] += 1
    return FirstTrack(found, phase, risks)
