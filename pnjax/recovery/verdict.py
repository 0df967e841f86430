"""Whether the receiver locked, and where it may have slipped."""

import numpy as np
from scipy import ndimage

from pnjax.model.constellations import AnyConstellation, parse_modulation
from pnjax.recovery.acquisition.frequency import WINDOW
from pnjax.recovery.acquisition.survey import Surveyed, spread_over, survey
from pnjax.recovery.recording import FEWEST_SYMBOLS, Recording, Rows
from pnjax.recovery.result import Recovery
from pnjax.recovery.tracking.streaming import Streamed

# Searching the frequency, the levels and the pace lets pure noise earn up to about half of this.
_SIGNAL_NATS = 20.0
_WINDOW_NATS = 30.0
_SHORTEST_WINDOW = 17
_LONGEST_GAP = 128
_WORST_SAMPLE_NATS = -4.0
_LEAST_LOCKED_SHARE = 0.9
_USUAL_MODULATIONS = ("bpsk", "qpsk", "8psk", "16psk", "16qam", "64qam", "256qam")
_DECISIVE_NATS, _DECISIVE_NATS_PER_SYMBOL = 15.0, 0.01
# Matched filtering at two samples a symbol leaves about 0.6.
_GREATEST_CORRELATION = 0.4
_WRONG_PILOTS = "the pilots do not match the capture; check their values and the position of the first"
_NO_TRACK = (
    "no phase track fits the data; check the modulation, the timing and any --oscillator, or add pilots"
)


def _runs(marked: np.ndarray, gap: int) -> tuple[np.ndarray, np.ndarray]:
    """The first and last position of each run of marks, taking runs no more than `gap` apart as one."""
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False))
    firsts, lasts = edges[::2], edges[1::2] - 1
    breaks = np.flatnonzero(firsts[1:] - lasts[:-1] > gap)
    return np.append(firsts[:1], firsts[breaks + 1]), np.append(lasts[breaks], lasts[-1:])


def _doubts(evidence: np.ndarray, at_risk: np.ndarray) -> tuple[float, np.ndarray]:
    """The share of the capture that is locked, and the suspected slips.

    Lock is in doubt wherever a window that should gather `_WINDOW_NATS` gathers next to nothing.
    """
    evidence = np.maximum(evidence, _WORST_SAMPLE_NATS)
    whole = len(evidence) // WINDOW * WINDOW
    typical = (
        np.quantile(evidence[:whole].reshape(-1, WINDOW).mean(axis=1), 0.9) if whole else evidence.mean()
    )
    if typical * len(evidence) < _SIGNAL_NATS / 2:
        return 0.0, np.empty(0, int)
    span = int(np.clip(_WINDOW_NATS / typical, _SHORTEST_WINDOW, len(evidence)))
    is_weak = ndimage.uniform_filter1d(evidence, span) < 0.05 * typical
    firsts, lasts = _runs(is_weak | at_risk, min(span, _LONGEST_GAP))
    # Lock that comes late or ends early has nothing on its other side to slip against.
    is_inside = (firsts > span // 2) & (lasts < len(evidence) - span // 2)
    return 1 - float(is_weak.mean()), ((firsts + lasts) // 2)[is_inside]


def tracking_problem(signal_nats: float, pilot_nats: float, data_nats: float) -> str | None:
    """Why none of the track is to be trusted, with the cure."""
    if signal_nats < _SIGNAL_NATS:
        return (
            "the samples cannot be told from noise; check the modulation, and that they are matched-filtered "
            "at one sample a symbol"
        )
    if pilot_nats < -_SIGNAL_NATS / 4:
        return _WRONG_PILOTS
    return _NO_TRACK if data_nats < -_SIGNAL_NATS / 4 else None


def find_mismatch(found: Surveyed) -> str | None:
    """A free phase can absorb a wrong modulation or wrong pilots, so each is weighed against its rivals."""
    rows = found.recording.rows(spread_over(found.probes, 2), WINDOW)
    data = rows.without_pilots()
    if (count := np.count_nonzero(data.received)) < FEWEST_SYMBOLS:
        return None
    phasors = np.sign(data.received)
    products = phasors[:, 1:] * phasors[:, :-1].conj()
    if abs(products.sum()) > _GREATEST_CORRELATION * np.count_nonzero(products) + 3 * np.sqrt(count):
        return (
            "neighbouring samples are alike, as in an oversampled capture, a bare carrier or unscrambled "
            "data; give one matched-filtered sample a symbol"
        )

    def evidence(stretches: Rows, points: AnyConstellation = found.constellation) -> float:
        samples, pilots = (part.reshape(-1)[: len(found.recording)] for part in stretches)
        return survey(Recording(samples, pilots if pilots.any() else None), points).evidence

    own, margin = evidence(data), _DECISIVE_NATS + _DECISIVE_NATS_PER_SYMBOL * count
    nats, best = max((evidence(data, parse_modulation(name)), name) for name in _USUAL_MODULATIONS)
    if nats > max(own, 0) + margin:
        return f"the samples fit {best} far better than the modulation given; try --modulation {best}"
    return _WRONG_PILOTS if rows.pilots.any() and evidence(rows) < own - margin else None


def judge(streamed: Streamed) -> Recovery:
    learned, found = streamed.learned, streamed.learned.track.surveyed
    share, slips = _doubts(streamed.evidence, learned.track.at_risk)
    data_nats = float(streamed.evidence.sum(dtype=float)) - streamed.pilot_nats
    problem = find_mismatch(found) or tracking_problem(found.evidence, streamed.pilot_nats, data_nats)
    if problem or share == 0:
        share, problem = 0.0, problem or _NO_TRACK
    elif share < _LEAST_LOCKED_SHARE:
        problem = (
            f"the track holds for only {share:.0%} of the capture; cut it to where the signal is on and "
            "steady, or add pilots"
        )
    positions = np.arange(0, len(streamed.phase), 1 + len(streamed.phase) // 2**16)
    return Recovery(
        phase=streamed.phase,
        symbols=streamed.symbols,
        llrs=streamed.llrs,
        gain=learned.recording.gain,
        frequency_offset=float(np.polyfit(positions, streamed.phase[positions], 1)[0] / (2 * np.pi)),
        snr_db=float(-10 * np.log10(learned.noise_variance)),
        evm=streamed.evm,
        oscillator=learned.oscillator,
        ambiguity=found.table.symmetry if found.recording.pilots is None else 1,
        slips=slips,
        locked_share=share,
        problem=problem,
    )
