"""Whether the receiver locked, and where it may have slipped."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from pnjax.recovery.frequency import WINDOW
from pnjax.recovery.mismatch import WRONG_PILOTS

# Searching the frequency, the levels and the pace lets pure noise earn up to about half of this.
_SIGNAL_NATS = 20.0
_WINDOW_NATS = 30.0
_SHORTEST_WINDOW = 17
_LONGEST_GAP = 128
_WORST_SAMPLE_NATS = -4.0
_LEAST_LOCKED_SHARE = 0.9
_NO_TRACK = (
    "no phase track fits the data; check the modulation, the timing and any --oscillator, or add pilots"
)


class Doubts(NamedTuple):
    locked_share: float
    slips: np.ndarray


def _runs(marked: np.ndarray, gap: int) -> tuple[np.ndarray, np.ndarray]:
    """The first and last position of each run of marks, taking runs no more than `gap` apart as one."""
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False))
    firsts, lasts = edges[::2], edges[1::2] - 1
    breaks = np.flatnonzero(firsts[1:] - lasts[:-1] > gap)
    return np.append(firsts[:1], firsts[breaks + 1]), np.append(lasts[breaks], lasts[-1:])


def find_doubts(evidence: np.ndarray, at_risk: np.ndarray) -> Doubts:
    """`evidence` is each sample's `phase_evidence`, and `at_risk` is the first track's own warning.

    Lock is in doubt wherever a window that should gather `_WINDOW_NATS` gathers next to nothing.
    """
    evidence = np.maximum(evidence, _WORST_SAMPLE_NATS)
    whole = len(evidence) // WINDOW * WINDOW
    typical = (
        np.quantile(evidence[:whole].reshape(-1, WINDOW).mean(axis=1), 0.9) if whole else evidence.mean()
    )
    if typical * len(evidence) < _SIGNAL_NATS / 2:
        return Doubts(0.0, np.empty(0, int))
    span = int(np.clip(_WINDOW_NATS / typical, _SHORTEST_WINDOW, len(evidence)))
    is_weak = ndimage.uniform_filter1d(evidence, span) < 0.05 * typical
    firsts, lasts = _runs(is_weak | at_risk, min(span, _LONGEST_GAP))
    # Lock that comes late or ends early has nothing on its other side to slip against.
    is_inside = (firsts > span // 2) & (lasts < len(evidence) - span // 2)
    return Doubts(1 - float(is_weak.mean()), ((firsts + lasts) // 2)[is_inside])


def tracking_problem(signal_nats: float, pilot_nats: float, data_nats: float) -> str | None:
    """Why none of the track is to be trusted, with the cure."""
    if signal_nats < _SIGNAL_NATS:
        return (
            "the samples cannot be told from noise; check the modulation, and that they are matched-filtered "
            "at one sample a symbol"
        )
    if pilot_nats < -_SIGNAL_NATS / 4:
        return WRONG_PILOTS
    return _NO_TRACK if data_nats < -_SIGNAL_NATS / 4 else None


def coverage_problem(locked_share: float) -> str | None:
    if locked_share >= _LEAST_LOCKED_SHARE:
        return None
    if locked_share == 0:
        return _NO_TRACK
    return (
        f"the track holds for only {locked_share:.0%} of the capture; cut it to where the signal is on and "
        "steady, or add pilots"
    )
