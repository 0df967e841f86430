"""Whether the receiver locked, and where it may have slipped."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from pnjax.model.constellations import AnyConstellation, parse_modulation
from pnjax.recovery.acquisition import acquire, spread_over
from pnjax.recovery.frequency import WINDOW
from pnjax.recovery.recording import Recording

USUAL_MODULATIONS = ("bpsk", "qpsk", "8psk", "16qam", "64qam", "256qam")
_RIVAL_WINDOWS = 2
# Searching the frequency, the levels and the pace lets pure noise earn up to about half of this.
SIGNAL_NATS = 20.0
_RIVAL_NATS = 15.0
_RIVAL_NATS_PER_SYMBOL = 0.01
_WINDOW_NATS = 30.0
_SHORTEST_WINDOW = 17
_LONGEST_GAP = 128
_WORST_SAMPLE_NATS = -4.0
_LEAST_LOCKED_SHARE = 0.9


class Doubts(NamedTuple):
    locked_share: float
    slips: np.ndarray


def likelier_modulation(
    recording: Recording, probes: np.ndarray, constellation: AnyConstellation
) -> str | None:
    """The usual modulation that explains the data far better than this one does, if there is one."""
    rows = recording.rows(spread_over(probes, _RIVAL_WINDOWS), WINDOW).without_pilots()
    samples = rows.received.reshape(-1)[: len(recording)]
    count = np.count_nonzero(samples)
    if count < _SHORTEST_WINDOW:
        return None
    data, starts = Recording(samples, None), np.arange(0, len(samples), WINDOW)
    own = acquire(data, starts, constellation).evidence
    rivals = {name: parse_modulation(name) for name in USUAL_MODULATIONS}
    evidence = {
        name: acquire(data, starts, rival).evidence
        for name, rival in rivals.items()
        if rival != constellation
    }
    best = max(evidence, key=evidence.__getitem__)
    return best if evidence[best] > max(own, 0) + _RIVAL_NATS + _RIVAL_NATS_PER_SYMBOL * count else None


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
    if typical * len(evidence) < SIGNAL_NATS / 2:
        return Doubts(0.0, np.empty(0, int))
    span = int(np.clip(_WINDOW_NATS / typical, _SHORTEST_WINDOW, len(evidence)))
    is_weak = ndimage.uniform_filter1d(evidence, span) < 0.05 * typical
    firsts, lasts = _runs(is_weak | at_risk, min(span, _LONGEST_GAP))
    # Lock that comes late or ends early has nothing on its other side to slip against.
    is_inside = (firsts > span // 2) & (lasts < len(evidence) - span // 2)
    return Doubts(1 - float(is_weak.mean()), ((firsts + lasts) // 2)[is_inside])


def lock_problem(
    signal_nats: float, rival: str | None, pilot_nats: float, data_nats: float, locked_share: float
) -> str | None:
    """The first reason to distrust the result, with its cure."""
    if rival is not None:
        return f"the samples fit {rival} far better than the modulation given; try --modulation {rival}"
    if pilot_nats < -SIGNAL_NATS / 4:
        return "the pilots do not match the capture; check their values and the position of the first"
    if signal_nats < SIGNAL_NATS:
        return (
            "the samples cannot be told from noise; check the modulation, and that they are matched-filtered "
            "at one sample a symbol"
        )
    if data_nats < -SIGNAL_NATS / 4 or locked_share == 0:
        return "no phase track fits the data; check the modulation, the timing and any --oscillator, or add pilots"
    if locked_share < _LEAST_LOCKED_SHARE:
        return (
            f"the track holds for only {locked_share:.0%} of the capture; cut it to where the signal is on, "
            "or add pilots"
        )
    return None
