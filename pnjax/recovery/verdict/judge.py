"""A burst is locked if the model fits it, and predicts few more errors than the noise must cause."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from pnjax.model.toeplitz import difference_variances
from pnjax.recovery.acquisition.probing import SIGNAL_NATS
from pnjax.recovery.conditioning.equaliser import Equaliser
from pnjax.recovery.spans import FALSE_ALARM, FEWEST_SYMBOLS, SPAN
from pnjax.recovery.tracking.jumps import kinks, pilot_rotations
from pnjax.recovery.tracking.residuals import LOST_ERROR_RATE
from pnjax.recovery.tracking.streaming import Streamed, weak_runs
from pnjax.recovery.verdict.fit import WANDERING, Shares, departures, error_rate, fault_shares
from pnjax.recovery.verdict.rivals import WRONG_PILOTS, WRONG_SHAPING, better_claim

# The promise is under 1 % of errors, or under 3 times what the SNR allows. The first two keep a fifth back.
HARMLESS_ERROR_RATE, _MOST_EXCESS, _PROMISED_EXCESS = 0.008, 2.3, 3.0
# Clusters this far apart keep the promise even if their shape gives five times the errors predicted.
_SHARP_ERROR_RATE = 0.002
# Tuned, in nats a symbol. For scale, an eighth of the points unused gives 0.13, and half of them 0.69.
_MOST_RING_DEPARTURE, _MOST_POINT_DEPARTURE, _MOST_SHAPE_DEPARTURE = 0.06, 0.3, 0.02
# The first is tuned. Pilots in that many spans need no decisions, and measure the noise within 0.75 dB.
_MOST_BLIND_ERROR_RATE, _FEWEST_PILOT_SPANS = 1 / 3, 32
# Twice the most at which a capture without timing was seen to pass for a noisy one.
_FEWEST_CLEAR_SYMBOLS = 250
# A tenth of the noise is 0.5 dB, which adds half to an error rate near 1 %.
_NOTABLE_SHARE = 0.1
# Chance gives one bend in 2 million of 5 deviations. The least that counts is tuned.
_KINK = 5.0, 1 / 6  # deviations, and the share of the angle of symmetry
# The chances at which a slip is listed, and costs the lock. They are choices, which the manual states.
_SUSPECT_RISK, _MOST_RISK = 0.01, 0.15
# Where the model is right, a likelihood ratio falls by this many nats with a chance under 1 %.
_CHANCE_NATS = 5.0
_ALIKE = "neighbouring samples are alike: data that are unscrambled, or oversampled (--samples-per-symbol)"
_MISFIT = "the samples do not scatter about the points as noise would make them"


class Verdict(NamedTuple):
    problem: str | None
    locked_share: float
    slips: np.ndarray
    ambiguity: int
    rival: str | None
    """A modulation that is likelier than the one given, and as yet untried."""


class _Rates(NamedTuple):
    """Of errors: in the fitted noise alone, as predicted on a right track, and with where it is lost."""

    in_noise: float
    tracked: float
    whole: float
    locked_share: float
    """The share of the burst in which the track is not lost."""


def _ambiguity(streamed: Streamed) -> int:
    symmetry, noise = streamed.learned.source.symmetry, streamed.learned.noise_variance
    against_next_rotation = 2 * streamed.totals.pilot_energy / noise * (1 - np.cos(2 * np.pi / symmetry))
    return 1 if against_next_rotation > SIGNAL_NATS else symmetry


def _risk_across(streamed: Streamed, run: slice) -> float:
    """Where the track is lost, a slip is likely unless the phase comes out as a steady one would."""
    learned, phase, width = streamed.learned, streamed.outputs.phase, 4 * SPAN
    start, stop = SPAN * run.start - width, SPAN * run.stop + width
    if start < width or stop + width > len(phase):
        return LOST_ERROR_RATE
    before, after = phase[start - width : start], phase[stop : stop + width]
    slope = np.polyfit(np.arange(width), (before + after) / 2, 1)[0]
    rotation = after.mean() - before.mean() - slope * (stop - start + width)
    wander = np.sqrt(difference_variances(learned.oscillator.acf(min(stop - start, 2**14) // 2))[-1])
    is_steady = abs(rotation) + wander < np.pi / learned.source.symmetry / 2
    return 2 * _SUSPECT_RISK if is_steady else LOST_ERROR_RATE


def _slip_risks(streamed: Streamed, weak: list[slice]) -> np.ndarray:
    """The slips to expect in each span."""
    risks = streamed.learned.track.risks.copy()
    # Lock that comes late or ends early has nothing on its other side to slip against.
    for run in (run for run in weak if run.start > 0 and run.stop < len(risks)):
        risks[(run.start + run.stop) // 2] += _risk_across(streamed, run)
    # A small jump looks just like the large one that it differs from by the angle of symmetry.
    risks[kinks(streamed, *_KINK)] += 2 * _MOST_RISK
    for position, _ in streamed.learned.recording.jumps:
        risks[position // SPAN] += 1
    risks[:2] = risks[-2:] = 0
    return risks


def _suspects(streamed: Streamed, risks: np.ndarray) -> np.ndarray:
    width = max(streamed.probed.wiener_step.dwell, 4)  # in spans, about as long as a slip takes
    runs, count = ndimage.label(ndimage.uniform_filter1d(risks, width) * width > _SUSPECT_RISK)
    peaks = np.ravel(ndimage.maximum_position(risks, runs, np.arange(1, count + 1))).astype(int)
    jumps = {position // SPAN: position for position, _ in streamed.learned.recording.jumps}
    return np.array([jumps.get(peak, SPAN * peak + SPAN // 2) for peak in peaks], int)


def _slip_problem(streamed: Streamed, risks: np.ndarray, limit: float) -> str | None:
    """A slip counts if no pilot would undo it before it had cost `limit` of the symbols."""
    before, origin = (np.arange(len(risks)) + 0.5) / len(risks), streamed.learned.recording.origin
    lost = np.minimum(before, 1 - before)
    if _ambiguity(streamed) == 1 and len(anchors := np.flatnonzero(streamed.tally.pilot_agreement)):
        lost = np.where(before < before[anchors[0]], before, 1 - before)
        lost[anchors[0] : anchors[-1] + 1] = 0
    lasts = (lost > limit) & (streamed.learned.source.symmetry > 1)
    if risks[lasts].sum() > _MOST_RISK:
        place = f"as near symbol {origin + SPAN * (risks * lasts).argmax():,}, which rotates all that follows"
        return f"the phase may well have slipped, {place}; add pilots, or use the symbols between the slips"
    lasts &= len(risks) < 7 * 12  # too few spans for the wider bends that `kinks` measures
    suspects = [origin + SPAN * span for span in kinks(streamed, *_KINK, standard_errors=2) if lasts[span]]
    return (
        f"it is too short to tell whether the phase jumped near symbol {suspects[0]:,}" if suspects else None
    )


def _holds(rates: _Rates) -> str:
    return f"the track holds for only {int(100 * rates.locked_share)}% of the signal"


def _with_cause(symptom: str, shares: Shares) -> str:
    """A cause is named only if it was measured, as a notable share of the noise."""
    cause = max(shares, key=shares.__getitem__)
    return f"{symptom}, because of {cause}" if shares[cause] > _NOTABLE_SHARE else symptom


def _repeats(streamed: Streamed, rates: _Rates) -> bool:
    """Whether every symbol comes twice or more in a row, but for errors, which each leave up to two alone."""
    labels = streamed.learned.source.nearest(streamed.examined.beliefs.samples)
    runs = np.diff(np.flatnonzero(np.diff(labels)))
    return len(runs) >= FEWEST_SYMBOLS and np.sum(runs == 1) <= 2 * (1 + rates.whole * len(labels))


def _false_claim(streamed: Streamed, rates: _Rates, faults: Shares) -> tuple[str | None, str | None]:
    """What the user said, or the model takes for granted, that the samples contradict; and any rival."""
    learned = streamed.learned
    is_sharp = rates.in_noise < _SHARP_ERROR_RATE and rates.whole < HARMLESS_ERROR_RATE
    rings, points, shape = departures(streamed.examined.beliefs, learned.source, learned.noise_variance)
    misfit = _MISFIT + f", and {_holds(rates)}" * bool(rates.locked_share < 1)
    is_uneven = rings > _MOST_RING_DEPARTURE or points > _MOST_POINT_DEPARTURE
    if streamed.probed.rows.neighbours_are_alike() and (
        is_uneven or not is_sharp or _repeats(streamed, rates)
    ):
        return _ALIKE, None
    problems = {
        "the samples cannot be told from noise": streamed.probed.evidence < SIGNAL_NATS,
        WRONG_PILOTS: streamed.totals.pilot_nats < -_CHANCE_NATS,
        "no phase track fits the data": streamed.tally.evidence.sum(dtype=float) < -np.log(FALSE_ALARM),
        _with_cause(misfit, faults): shape > _MOST_SHAPE_DEPARTURE and not is_sharp,
        "the samples use the points unevenly": is_uneven,
    }
    problem = next((problem for problem, holds in problems.items() if holds), None)
    claim, rival = (None, None) if is_sharp and problem is None else better_claim(learned)
    # A learned shaping goes wrong when something else has.
    is_weaker = rival or (claim == WRONG_SHAPING and learned.source.may_learn)
    return (problem or claim) if is_weaker else (claim or problem), rival


def _lost_spans(streamed: Streamed, weak: list[slice]) -> np.ndarray:
    """Where the track predicts nothing, or the pilots show it rotated."""
    spans, rotations = pilot_rotations(streamed)
    every = np.arange(len(streamed.tally.present))
    is_lost = np.interp(every, spans, rotations != 0) > 0.5 if len(spans) else every < 0
    for run in weak:
        is_lost[run] = True
    return is_lost


def _too_many_errors(streamed: Streamed, rates: _Rates, faults: Shares, risks: np.ndarray) -> str | None:
    """For a model that fits. `risks` are the slips to expect in each span."""
    source, noise, examined = streamed.learned.source, streamed.learned.noise_variance, streamed.examined
    samples = streamed.learned.recording.samples
    loss = Equaliser(samples, examined.segments, bool(samples.image_taps.any())).noise_enhancement()
    allowed = error_rate(source, noise * max(1 - sum(faults.values()), 0.01) / loss)
    # A timing error that changes crowds its errors together, so its mean share understates them.
    limit = max(HARMLESS_ERROR_RATE, _MOST_EXCESS * allowed * (faults[WANDERING] < _NOTABLE_SHARE))
    # Lost segments are measured apart from the distortion, so the two need not share one margin.
    whole_limit = max(limit, min(_MOST_EXCESS * rates.in_noise, _PROMISED_EXCESS * allowed))
    # The lost segments are blamed if they hold a third of the errors. The next test fails the rest.
    if rates.whole > max(whole_limit, 1.5 * rates.tracked):
        return _with_cause(_holds(rates), faults)
    if rates.tracked > limit or rates.whole > whole_limit:
        jitter = 2 * float(np.median(examined.beliefs.variance))
        more = {"distortion that is costly to undo": 1 - 1 / loss, "phase noise": jitter / (noise + jitter)}
        excess = f"about {rates.whole:.1%} of the symbols are wrong, where noise alone gives {allowed:.2%}"
        return _with_cause(excess, faults | more)
    has_pilots = np.count_nonzero(streamed.tally.pilot_agreement) >= _FEWEST_PILOT_SPANS
    if rates.tracked > HARMLESS_ERROR_RATE and not has_pilots:
        if rates.in_noise > _MOST_BLIND_ERROR_RATE:
            return "over a third of the symbols would be wrong, too many to check the fit; add pilots"
        # Wrong decisions hide all but the share (residual power / noise) of a fault's size.
        if (streamed.totals.squared_residual / noise) ** 2 / streamed.num_present < _FEWEST_CLEAR_SYMBOLS:
            return "it is too short to tell noise from a fault at this SNR; record for longer, or add pilots"
    return _slip_problem(streamed, risks, limit)


def judge(streamed: Streamed) -> Verdict:
    learned, tally, symbols = streamed.learned, streamed.tally, streamed.outputs.symbols
    beyond_chance = _CHANCE_NATS + np.log(len(symbols))  # for a fall that may start anywhere
    weak, noisy = (weak_runs(column, tally.present, beyond_chance) for column in (tally.evidence, tally.nats))
    risks, is_lost = _slip_risks(streamed, weak), _lost_spans(streamed, weak + noisy)
    guessing = min(LOST_ERROR_RATE, 1 - 1 / len(learned.source.points))
    with_lost = np.maximum(tally.errors, is_lost * guessing * tally.data)
    num_data = max(tally.data.sum(dtype=float), 1)
    rates = _Rates(
        in_noise=error_rate(learned.source, learned.noise_variance),
        tracked=tally.errors.sum(dtype=float) / num_data,
        whole=with_lost.sum(dtype=float) / num_data,
        locked_share=1 - tally.present[is_lost].sum(dtype=float) / streamed.num_present,
    )
    faults = fault_shares(streamed.examined, learned.source.symmetry, learned.noise_variance)
    claim, rival = _false_claim(streamed, rates, faults)
    problem = claim or _too_many_errors(streamed, rates, faults, risks)
    locked_share = 0.0 if claim else rates.locked_share
    # A given oscillator is to blame if it explains the samples worse than the first search's walk did.
    shortfall = streamed.probed.evidence_rate - streamed.totals.nats / streamed.num_present
    if problem and learned.is_given and shortfall > _MOST_SHAPE_DEPARTURE:
        problem = "no phase track fits the data under the oscillator given; leave it out to learn it"
    origin, breaks = learned.recording.origin, learned.recording.breaks - learned.recording.origin
    breaks = breaks[(breaks[:, 0] > 0) & (breaks[:, 1] < len(symbols))]
    # After a gap, a new frame may have a clock of its own.
    if amid := [(first + stop) // 2 for first, stop in breaks if symbols[first:stop].all()]:
        locked_share, place = min(locked_share, amid[0] / len(symbols)), f"near symbol {origin + amid[0]:,}"
        problem = f"the symbol clock breaks {place}, as when samples are lost, which misnumbers what follows"
    slips = np.union1d(_suspects(streamed, risks), breaks.sum(axis=1) // 2)
    return Verdict(problem, locked_share, origin + slips, _ambiguity(streamed), rival)
