"""A burst is locked if the model fits it, and foretells few more errors than the noise must cause."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from pnjax.model.toeplitz import difference_variances
from pnjax.recovery.acquisition.survey import SIGNAL_NATS
from pnjax.recovery.conditioning.equaliser import noise_enhancement, tap_inputs
from pnjax.recovery.spans import SPAN
from pnjax.recovery.tracking.jumps import kinks, pilot_turns
from pnjax.recovery.tracking.residuals import LOST_ERROR_RATE
from pnjax.recovery.tracking.streaming import Streamed, weak_runs
from pnjax.recovery.verdict.fit import departures, error_rate, structure
from pnjax.recovery.verdict.rivals import WRONG_PILOTS, WRONG_SHAPING, better_claim

# A locked burst has under 1 % of errors, or under 3 times what its SNR allows. Two leave a margin.
HARMLESS_ERROR_RATE, _MOST_EXCESS, _PROMISED_EXCESS = 0.008, 2.3, 3.0
# With fewer errors than this the clusters stand apart, whatever their shape.
_SHARP_ERROR_RATE = 0.002
_MOST_RING_DEPARTURE, _MOST_POINT_DEPARTURE, _MOST_SHAPE_DEPARTURE = 0.06, 0.3, 0.02
_MOST_BLIND_ERROR_RATE, _MOST_TIMING_SHARE = 1 / 3, 0.1
_OSCILLATOR_NATS_PER_SYMBOL = 0.02
_KINK_DEVIATIONS, _LEAST_KINK = 5.0, 1 / 6
_FEWEST_PILOT_SPANS = 32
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
_NO_TRACK = "no phase track fits the data; check the modulation and the timing, or add pilots"
_WRONG_OSCILLATOR = (
    "no phase track fits the data under the oscillator given; check it, or leave it out to learn it"
)
_UNCHECKED = (
    "over a third of the symbols would be wrong at this SNR, too many to confirm the modulation and the "
    "timing; check both, or add pilots throughout"
)
_WANDERING = "the symbol timing wanders; give the oversampled capture, with --samples-per-symbol"
_UNUSED_POINTS = (
    "the samples use the constellation's points unevenly; check the modulation, or give --shaping if the "
    "transmitter favours some"
)
_MISFIT = (
    "the samples do not scatter about the points as noise would make them; check the modulation and the "
    "symbol timing (--samples-per-symbol), give any pilots, and look for clipping or interference"
)


class Verdict(NamedTuple):
    problem: str | None
    locked_share: float
    slips: np.ndarray
    ambiguity: int


class _ErrorRates(NamedTuple):
    in_noise: float
    """Of the fitted noise alone."""
    tracked: float
    """As the receiver foretells it, if its track is right."""
    whole: float
    """With the stretches where it is not."""
    held: float
    """The share of the burst outside those."""


def _ambiguity(streamed: Streamed) -> int:
    symmetry, noise = streamed.learned.source.symmetry, streamed.learned.noise_variance
    against_next_turn = 2 * streamed.totals.pilot_energy / noise * (1 - np.cos(2 * np.pi / symmetry))
    return 1 if against_next_turn > _SETTLING_NATS else symmetry


def _risk_across(streamed: Streamed, run: slice) -> float:
    """Where the track is lost, a slip is likely unless the phase comes out as a steady one would."""
    learned, phase, width = streamed.learned, streamed.outputs.phase, SPAN * _STEADY_SPANS
    start, stop = SPAN * run.start - width, SPAN * run.stop + width
    if start < width or stop + width > len(phase):
        return LOST_ERROR_RATE
    before, after = phase[start - width : start], phase[stop : stop + width]
    slope = np.polyfit(np.arange(width), (before + after) / 2, 1)[0]
    turn = after.mean() - before.mean() - slope * (stop - start + width)
    wander = np.sqrt(difference_variances(learned.oscillator.acf(min(stop - start, 2**14) // 2))[-1])
    is_steady = abs(turn) + wander < np.pi / learned.source.symmetry / 2
    return 2 * _SUSPECT_RISK if is_steady else LOST_ERROR_RATE


def _slip_risks(streamed: Streamed, weak: list[slice]) -> np.ndarray:
    """The slips to expect in each span."""
    risks = streamed.learned.track.risks.copy()
    # Lock that comes late or ends early has nothing on its other side to slip against.
    for run in (run for run in weak if run.start > 0 and run.stop < len(risks)):
        risks[(run.start + run.stop) // 2] += _risk_across(streamed, run)
    # A small turn looks just like the large one that it differs from by the angle of symmetry.
    risks[kinks(streamed, _KINK_DEVIATIONS, _LEAST_KINK)] += 2 * _MOST_RISK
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
    if ambiguity == 1 and len(anchors := np.flatnonzero(streamed.tally.pilot_agreement)):
        lost = np.where(before < before[anchors[0]], before, 1 - before)
        lost[anchors[0] : anchors[-1] + 1] = 0
    return risks * (lost > limit) * (streamed.learned.source.symmetry > 1)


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


def _lost_spans(streamed: Streamed, weak: list[slice]) -> np.ndarray:
    """Where the track foretells nothing, or the pilots show it turned."""
    spans, turns = pilot_turns(streamed)
    every = np.arange(len(streamed.tally.heard))
    is_lost = np.interp(every, spans, turns != 0) > 0.5 if len(spans) else every < 0
    for run in weak:
        is_lost[run] = True
    return is_lost


def _is_held_back(streamed: Streamed) -> bool:
    """Whether a given oscillator explains the samples worse than the first search's random walk did."""
    found, heard = streamed.learned.track.surveyed, max(streamed.tally.heard.sum(dtype=float), 1)
    searched = found.evidence / max(int(np.count_nonzero(found.rows.received)), 1)
    return streamed.learned.is_given and streamed.totals.nats / heard < searched - _OSCILLATOR_NATS_PER_SYMBOL


def _too_many_errors(
    streamed: Streamed, rates: _ErrorRates, slips: np.ndarray, origin: int, ambiguity: int
) -> str | None:
    """For a model that fits. `slips` are the risks in each span."""
    learned = streamed.learned
    found = structure(streamed.examined, learned.source.symmetry, learned.noise_variance)
    samples = learned.recording.samples
    loss = noise_enhancement(samples.taps, tap_inputs(samples, streamed.examined.stretches)) / (
        1 - found.whole
    )
    allowed = error_rate(learned.source, learned.noise_variance / loss)
    limit = max(HARMLESS_ERROR_RATE, _MOST_EXCESS * allowed)
    # Lost stretches are measured apart from the distortion, so the two need not share one margin.
    whole_limit = max(limit, min(_MOST_EXCESS * rates.in_noise, _PROMISED_EXCESS * allowed))
    lasting = _lasting_risks(streamed, slips, ambiguity, limit)
    if rates.tracked > HARMLESS_ERROR_RATE and found.timing > _MOST_TIMING_SHARE:
        return _WANDERING
    if (
        rates.in_noise > _MOST_BLIND_ERROR_RATE
        and np.count_nonzero(streamed.tally.pilot_agreement) < _FEWEST_PILOT_SPANS
    ):
        return _UNCHECKED
    if rates.whole > max(whole_limit, 1.5 * rates.tracked):
        share = math.floor(100 * rates.held)
        return f"the track holds for only {share}% of the signal; cut it to where it is steady, or add pilots"
    if lasting.sum() > _MOST_RISK:
        return (
            f"the phase may well have slipped, as near symbol {origin + SPAN * lasting.argmax():,}, which "
            "turns all that follows; add pilots, or use the symbols between the slips"
        )
    if rates.tracked <= limit and rates.whole <= whole_limit:
        return None
    excess = (
        f"about {rates.whole:.1%} of the symbols are wrong, where the noise alone would give {allowed:.2%}"
    )
    if rates.in_noise > np.sqrt(allowed * rates.tracked):
        return (
            f"{excess}, because of echoes, a tone or a timing error that cost {10 * np.log10(loss):.1f} dB; "
            "give the oversampled capture with --samples-per-symbol, or remove the cause"
        )
    return f"{excess}, because of phase noise or impulses; more pilots may help"


def judge(streamed: Streamed, origin: int = 0) -> Verdict:
    """`origin` is the burst's position in the capture."""
    learned, tally, ambiguity = streamed.learned, streamed.tally, _ambiguity(streamed)
    beyond_chance = _WEAK_NATS + np.log(len(learned.recording))
    weak, noisy = (weak_runs(column, tally.heard, beyond_chance) for column in (tally.evidence, tally.nats))
    risks, is_lost = _slip_risks(streamed, weak), _lost_spans(streamed, weak + noisy)
    guessing = min(LOST_ERROR_RATE, 1 - 1 / len(learned.source.points))
    with_lost = np.maximum(tally.errors, is_lost * guessing * tally.data)
    num_data = max(tally.data.sum(dtype=float), 1)
    rates = _ErrorRates(
        in_noise=error_rate(learned.source, learned.noise_variance),
        tracked=tally.errors.sum(dtype=float) / num_data,
        whole=with_lost.sum(dtype=float) / num_data,
        held=1 - tally.heard[is_lost].sum(dtype=float) / max(tally.heard.sum(dtype=float), 1),
    )
    is_sharp = rates.in_noise < _SHARP_ERROR_RATE and rates.whole < HARMLESS_ERROR_RATE
    claim = _false_claim(streamed, is_sharp)
    problem = claim or _too_many_errors(streamed, rates, risks, origin, ambiguity)
    if problem and _is_held_back(streamed):
        problem = _WRONG_OSCILLATOR
    return Verdict(problem, 0.0 if claim else rates.held, origin + _suspects(streamed, risks), ambiguity)
