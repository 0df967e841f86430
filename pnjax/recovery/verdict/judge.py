"""A burst is locked if the model fits it, and foretells few more errors than the noise must cause."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from pnjax.model.toeplitz import difference_variances
from pnjax.recovery.acquisition.survey import SIGNAL_NATS
from pnjax.recovery.conditioning.equaliser import noise_enhancement
from pnjax.recovery.recording import known_spans
from pnjax.recovery.spans import SPAN
from pnjax.recovery.tracking.mending import lines_across
from pnjax.recovery.tracking.residuals import LOST_ERROR_RATE
from pnjax.recovery.tracking.streaming import Streamed, weak_runs
from pnjax.recovery.verdict.fit import departures, error_rate, structured_share
from pnjax.recovery.verdict.rivals import WRONG_PILOTS, WRONG_SHAPING, better_claim

# A locked burst has under 1 % of errors, or under 3 times what its SNR allows. These leave a margin.
HARMLESS_ERROR_RATE, _MOST_EXCESS = 0.008, 2.3
# With fewer errors than this the clusters stand apart, whatever their shape.
_SHARP_ERROR_RATE = 0.002
_MOST_RING_DEPARTURE, _MOST_POINT_DEPARTURE, _MOST_SHAPE_DEPARTURE = 0.06, 0.3, 0.02
_WEAK_NATS = 5.0
_STEADY_SPANS = 4
_SUSPECT_RISK, _MOST_RISK = 0.01, 0.15
_SETTLING_NATS = 20.0
NO_SIGNAL = (
    "the samples cannot be told from noise; check the modulation, and give --samples-per-symbol if there is "
    "more than one"
)
_ALIKE = (
    "neighbouring samples are alike, as in an oversampled capture, a bare carrier or unscrambled data; "
    "give --samples-per-symbol if there is more than one"
)
_NO_TRACK = (
    "no phase track fits the data; check the modulation, the timing and any --oscillator, or add pilots"
)
_UNUSED_POINTS = (
    "the samples use the constellation's points unevenly; check the modulation, or give --shaping if the "
    "transmitter favours some"
)
_MISFIT = (
    "the samples do not scatter about the points as noise would make them; check the modulation and the "
    "symbol timing (--samples-per-symbol), and look for clipping or interference"
)


class Verdict(NamedTuple):
    problem: str | None
    locked_share: float
    slips: np.ndarray
    ambiguity: int


def _ambiguity(streamed: Streamed) -> int:
    symmetry, noise = streamed.learned.source.symmetry, streamed.learned.noise_variance
    against_next_turn = 2 * streamed.totals.pilot_energy / noise * (1 - np.cos(2 * np.pi / symmetry))
    return 1 if against_next_turn > _SETTLING_NATS else symmetry


def _risk_across(streamed: Streamed, run: slice) -> float:
    """Where the track is lost, a slip is likely unless the phase comes out as a steady one would."""
    learned, lines = streamed.learned, lines_across(streamed.outputs.phase, run, _STEADY_SPANS)
    if lines is None:
        return LOST_ERROR_RATE
    wander = np.sqrt(difference_variances(learned.oscillator.acf(min(lines.shape[1], 2**14) // 2))[-1])
    is_steady = abs(lines[1, 0] - lines[0, 0]) + wander < np.pi / learned.source.symmetry / 2
    return 2 * _SUSPECT_RISK if is_steady else LOST_ERROR_RATE


def _slip_risks(streamed: Streamed, weak: list[slice]) -> np.ndarray:
    """The slips to expect in each span."""
    risks = streamed.learned.track.risks.copy()
    # Lock that comes late or ends early has nothing on its other side to slip against.
    for run in (run for run in weak if run.start > 0 and run.stop < len(risks)):
        risks[(run.start + run.stop) // 2] += _risk_across(streamed, run)
    for position, _ in streamed.learned.recording.jumps:
        risks[position // SPAN] += 1
    risks[:2] = risks[-2:] = 0
    return risks


def _suspects(streamed: Streamed, risks: np.ndarray) -> np.ndarray:
    width = max(streamed.learned.track.surveyed.pace.hold, 4)  # in spans, about as long as a slip takes
    runs, count = ndimage.label(ndimage.uniform_filter1d(risks, width) * width > _SUSPECT_RISK)
    peaks = np.ravel(ndimage.maximum_position(risks, runs, np.arange(1, count + 1))).astype(int)
    jumps = {position // SPAN: position for position, _ in streamed.learned.recording.jumps}
    return np.array([jumps.get(peak, SPAN * peak + SPAN // 2) for peak in peaks], int)


def _lasting_risks(streamed: Streamed, risks: np.ndarray, ambiguity: int, limit: float) -> np.ndarray:
    """The risks of those slips that no pilot would undo before they had cost `limit` of the symbols."""
    before = (np.arange(len(risks)) + 0.5) / len(risks)
    lost = np.minimum(before, 1 - before)
    if ambiguity == 1 and len(anchors := known_spans(streamed.learned.recording.pilots)):
        lost = np.where(before < before[anchors[0]], before, 1 - before)
        lost[anchors[0] : anchors[-1] + 1] = 0
    return risks * (lost > limit)


def _false_claim(streamed: Streamed, is_sharp: bool) -> str | None:
    """What the user said, or the model takes for granted, that the samples contradict."""
    learned, totals = streamed.learned, streamed.totals
    if learned.track.surveyed.rows.neighbours_are_alike() and not is_sharp:
        return _ALIKE
    rings, points, shape = departures(streamed.examined.beliefs, learned.source, learned.noise_variance)
    problems = {
        NO_SIGNAL: learned.track.surveyed.evidence < SIGNAL_NATS,
        WRONG_PILOTS: totals.pilot_nats < -SIGNAL_NATS / 4,
        _NO_TRACK: streamed.tally.evidence.sum(dtype=float) < SIGNAL_NATS / 2,
        _MISFIT: shape > _MOST_SHAPE_DEPARTURE and not is_sharp,
        _UNUSED_POINTS: rings > _MOST_RING_DEPARTURE or points > _MOST_POINT_DEPARTURE,
    }
    problem = next((problem for problem, holds in problems.items() if holds), None)
    if problem == _UNUSED_POINTS and learned.track.surveyed.rows.neighbours_are_alike():
        return _ALIKE
    claim = None if is_sharp and problem is None else better_claim(learned)
    # A learned shaping goes wrong when something else has.
    return problem or claim if claim == WRONG_SHAPING and learned.source.may_learn else claim or problem


def judge(streamed: Streamed, origin: int = 0) -> Verdict:
    """`origin` is the burst's position in the capture."""
    learned, tally, ambiguity = streamed.learned, streamed.tally, _ambiguity(streamed)
    source, noise, num_data = learned.source, learned.noise_variance, max(tally.data.sum(dtype=float), 1)
    weak = weak_runs(tally, _WEAK_NATS + np.log(len(learned.recording)))
    risks = _slip_risks(streamed, weak)
    slips = origin + _suspects(streamed, risks)
    share = 1 - sum(tally.heard[run].sum(dtype=float) for run in weak) / max(tally.heard.sum(dtype=float), 1)
    tracked, plain = tally.errors.sum(dtype=float) / num_data, error_rate(source, noise)
    if problem := _false_claim(
        streamed, plain < _SHARP_ERROR_RATE and tracked < HARMLESS_ERROR_RATE and share > 0.99
    ):
        return Verdict(problem, 0.0, slips, ambiguity)

    lost = sum(np.sum(LOST_ERROR_RATE * tally.data[run] - tally.errors[run], dtype=float) for run in weak)
    expected = tracked + max(lost, 0) / num_data
    shown = streamed.totals.squared_residual / max(tally.heard.sum(dtype=float), 1) / noise
    structured = min(structured_share(streamed.examined, source.symmetry) / np.clip(shown, 0.3, 1), 0.99)
    loss = noise_enhancement(learned.recording.samples.taps) / (1 - structured)
    allowed = error_rate(source, noise / loss)
    limit = max(HARMLESS_ERROR_RATE, _MOST_EXCESS * allowed)
    lasting = _lasting_risks(streamed, risks, ambiguity, limit)
    excess = f"about {expected:.1%} of the symbols are wrong, where the noise alone would give {allowed:.2%}"
    if expected > limit and expected > 1.5 * tracked:
        problem = (
            f"the track holds for only {share:.0%} of the signal; cut it to where it is steady, or add pilots"
        )
    elif lasting.sum() > _MOST_RISK:
        problem = (
            f"the phase may well have slipped, as near symbol {origin + SPAN * lasting.argmax():,}, which "
            "turns all that follows; add pilots, or use the symbols between the slips"
        )
    elif expected > limit and plain > np.sqrt(allowed * tracked):
        problem = (
            f"{excess}, because of echoes, a tone or a timing error that cost {10 * np.log10(loss):.1f} dB; "
            "give the oversampled capture with --samples-per-symbol, or remove the cause"
        )
    elif expected > limit:
        problem = f"{excess}, because of phase noise or impulses; check any --oscillator, or add pilots"
    return Verdict(problem, share, slips, ambiguity)
