"""A coarse phase track through the whole capture, for the receiver to start from."""

from collections.abc import Callable, Iterator

import numpy as np

from pnjax.recovery.acquisition import Acquisition
from pnjax.recovery.frequency import WINDOW, window_frequencies
from pnjax.recovery.recording import BLOCK_LENGTH, MARGIN, Block, Rows, covering_blocks, in_groups
from pnjax.recovery.switching import best_states
from pnjax.recovery.trellis import LONGEST_HOLD, best_paths

_WINDOWS_AT_ONCE = 32
_GRID_POINTS_AT_ONCE = 2**12
_PRICE_OF_SLIP = 10.0


def _audible_rows(found: Acquisition, starts: list[int] | range, length: int) -> Rows:
    rows = found.recording.rows(starts, length)
    return Rows(rows.received * rows.audible(), rows.pilots)


def _carrier(found: Acquisition) -> Callable[[np.ndarray], np.ndarray]:
    """The phase that the frequency offset alone gives at any position."""
    starts = range(0, len(found.recording), WINDOW)

    def windows() -> Iterator[Rows]:
        return (_audible_rows(found, group, WINDOW) for group in in_groups(starts, _WINDOWS_AT_ONCE))

    frequencies = window_frequencies(found.table, windows, found.recording.pilots is not None)
    knots = 2 * np.pi * WINDOW * np.cumsum([0, *frequencies])
    places = WINDOW * np.arange(len(knots), dtype=float)
    return lambda positions: np.interp(positions, places, knots)


def _block_tracks(found: Acquisition, blocks: list[Block]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each block's track, and its pilots' phasors with that track taken out."""
    table, carrier = found.table, _carrier(found)
    length = min(BLOCK_LENGTH, -(-len(found.recording) // LONGEST_HOLD) * LONGEST_HOLD)
    grid_size = table.sector_size * (1 if found.recording.pilots is None else table.symmetry)
    for group in in_groups(blocks, min(max(_GRID_POINTS_AT_ONCE // grid_size, 8), 128)):
        starts = [block.start for block in group]
        rows = _audible_rows(found, starts, length)
        tracks = carrier(np.add.outer(starts, np.arange(length)))
        tracks += best_paths(table, rows.turned_back(tracks), found.pace)
        yield from zip(tracks, table.pilot_phasors(rows.turned_back(tracks)), strict=True)


def first_track(found: Acquisition, advance: Callable[[int], None]) -> np.ndarray:
    """Each block is turned to continue the last. Then the pilots, wherever they are, turn them all."""
    symmetry, blocks = found.table.symmetry, covering_blocks(len(found.recording))
    sector = 2 * np.pi / symmetry
    phase, agreement = np.empty(len(found.recording)), []
    around_seam = np.zeros(1)
    for block, (track, phasors) in zip(blocks, _block_tracks(found, blocks), strict=True):
        first, stop = block.in_block.start, block.in_block.stop
        own = track[first - MARGIN // 2 : first + MARGIN // 2] if block.first else track[:1]
        turn = sector * np.rint(np.median(around_seam - own) / sector)
        phase[block.in_capture] = track[block.in_block] + turn
        around_seam = track[stop - MARGIN // 2 : stop + MARGIN // 2] + turn
        agreement.append(phasors[block.in_block].sum() * np.exp(-1j * turn))
        advance(block.stop)
    turns = sector * np.arange(symmetry)
    scores = np.outer(agreement, np.exp(-1j * turns)).real
    chosen = turns[best_states(scores, np.full(symmetry, _PRICE_OF_SLIP))]
    for block, turn in zip(blocks, np.unwrap([0, *chosen])[1:], strict=True):
        phase[block.in_capture] += turn
    return phase
