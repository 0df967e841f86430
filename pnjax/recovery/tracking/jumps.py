"""Jumps of the phase. A smooth track can only slide past one, and loses the symbols on its way."""

import numpy as np
from scipy import ndimage, signal

from pnjax.recovery.acquisition.walk import phase_jumps
from pnjax.recovery.spans import SPAN
from pnjax.recovery.switching import best_states
from pnjax.recovery.tracking.streaming import Streamed, weak_runs

_HINT_NATS, _HINT_DEVIATIONS, _LEAST_HINT = 5.0, 4.0, 1 / 8
# In spans.
_MARGIN, _LONGEST_SEARCH, _SPANS_FOR_A_SEARCH = 12, 128, 256
# A few wrong pilots must not pass for a rotation.
_ROTATION_PENALTY, _MOST_NATS_OF_SPAN = 15.0, 6.0


def pilot_rotations(streamed: Streamed) -> tuple[np.ndarray, np.ndarray]:
    """The spans that hold pilots, and by how many angles of symmetry those show the track to be out."""
    agreement, symmetry = streamed.tally.pilot_agreement, streamed.learned.source.symmetry
    spans = np.flatnonzero(agreement)
    scores = np.outer(agreement[spans], np.exp(-2j * np.pi * np.arange(symmetry) / symmetry)).real
    scores = np.maximum(scores - scores.max(axis=1, keepdims=True), -_MOST_NATS_OF_SPAN)
    prior = -_ROTATION_PENALTY / 2 * (np.arange(symmetry) > 0)
    return spans, best_states(scores, np.full(symmetry, _ROTATION_PENALTY), prior)


def kinks(streamed: Streamed, deviations: float, least: float, standard_errors: float = 0) -> np.ndarray:
    """The spans at whose start the track bends by more than is typical, and by `least` of a symmetry angle.

    What is typical is taken `standard_errors` lower than it is measured. A median of n bends is good to
    1.17/√n.
    """
    phase, least = streamed.outputs.phase, least * 2 * np.pi / streamed.learned.source.symmetry
    means = phase[: len(phase) // SPAN * SPAN].reshape(-1, SPAN).mean(axis=1)
    scores = np.zeros(len(means))
    for width in (width for width in (1, 3, 7, 15) if len(means) >= width * (3 if width <= 3 else 12)):
        bends = signal.detrend(means[width:] - means[:-width])  # a Doppler drift is no kink
        bends = np.abs(bends - ndimage.median_filter(bends, 16 * width + 1, mode="mirror"))
        own = scores[(width + 1) // 2 :][: len(bends)]
        typical = np.median(bends) / 0.6745 * np.exp(-standard_errors * 1.17 * np.sqrt(width / len(means)))
        own[:] = np.maximum(own, (bends >= least) * bends / (typical + 1e-9))
    return np.flatnonzero(scores >= np.maximum(ndimage.maximum_filter1d(scores, _MARGIN), deviations))


def _hinted_runs(streamed: Streamed) -> list[slice]:
    is_hinted = np.zeros(len(streamed.tally.present), bool)
    is_hinted[kinks(streamed, _HINT_DEVIATIONS, _LEAST_HINT)] = True
    spans, rotations = pilot_rotations(streamed)
    changes = [slice(spans[at], spans[at + 1] + 1) for at in np.flatnonzero(np.diff(rotations))]
    for run in changes + weak_runs(streamed.tally.evidence, streamed.tally.present, _HINT_NATS):
        is_hinted[run] = True
    labels = ndimage.label(ndimage.maximum_filter1d(is_hinted, 2 * _MARGIN + 1))[0]
    return [run for (run,) in ndimage.find_objects(labels) if run.stop - run.start <= _LONGEST_SEARCH]


def find_jumps(streamed: Streamed) -> tuple[tuple[int, float], ...]:
    """The recording's jumps, and those that a search finds where the track seems to have slid."""
    recording, found, phase = streamed.learned.recording, streamed.probed, streamed.outputs.phase
    jumps = dict(recording.jumps)
    for run in _hinted_runs(streamed)[: 4 + len(streamed.tally.present) // _SPANS_FOR_A_SEARCH]:
        start, length = SPAN * run.start, SPAN * (run.stop - run.start)
        around = phase[max(start - length, 0) : start + 2 * length : SPAN // 2]
        slope = np.median(np.diff(around)) / (SPAN // 2)
        row = recording.rows([start], length).derotated(slope * np.arange(length))
        sudden = phase_jumps(found.table, row, found.wiener_step)
        # More than a few are no jumps, but a frequency or pilots that are wrong.
        for position, angle in sudden if len(sudden) <= 2 else []:
            jumps[start + position] = jumps.get(start + position, 0) + angle
    return tuple(sorted(jumps.items()))
