"""Recovers each burst of a capture in turn, and puts their results together."""

from bisect import bisect
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pnjax.model.oscillators import Oscillator
from pnjax.recovery.acquisition.hypotheses import acquire
from pnjax.recovery.acquisition.probing import PILOT_POWER_MARGIN, SIGNAL_NATS, Probed
from pnjax.recovery.burst import BurstReceiver
from pnjax.recovery.conditioning.bursts import PowerSegment, find_bursts
from pnjax.recovery.conditioning.corrected import joined
from pnjax.recovery.conditioning.offset import without_offset
from pnjax.recovery.recording import Recording
from pnjax.recovery.result import Burst, Recovery
from pnjax.recovery.source import SymbolSource
from pnjax.recovery.spans import DEVIATIONS, READ_AT_ONCE, Computed, Report, Sliceable, in_groups, rising
from pnjax.recovery.tracking.streaming import Outputs
from pnjax.recovery.verdict.fit import evidence_rate
from pnjax.recovery.verdict.judge import HARMLESS_ERROR_RATE, Verdict


class _BurstResult(NamedTuple):
    burst: Burst
    verdict: Verdict
    corrected: Sliceable
    oscillator: Oscillator
    source: SymbolSource
    evidence_rate: float
    gaps: list[int]


def _receive(receiver: BurstReceiver, found: Probed) -> _BurstResult:
    streamed, verdict = receiver.receive(found)
    learned, recording, phase = streamed.learned, streamed.learned.recording, streamed.outputs.phase
    for group in in_groups(range(len(phase)), READ_AT_ONCE):
        phase[group.start : group.stop] += recording.known_phase(np.arange(group.start, group.stop))
    positions, samples = np.arange(0, len(phase), 1 + len(phase) // 2**16), recording.samples
    is_nominal = abs(np.log(recording.pilot_scale**2 * learned.source.energy)) < np.log(PILOT_POWER_MARGIN)
    edges = sorted({0, len(phase)}.symmetric_difference(samples.idle))
    burst = Burst(
        start=recording.origin + edges[0],
        stop=recording.origin + edges[-1],
        gain=float(recording.gain / np.sqrt(learned.source.energy)),
        frequency_offset=float(np.polyfit(positions, phase[positions], 1)[0] / (2 * np.pi)),
        frequency_range=float(0.5 / np.gcd(learned.source.symmetry, recording.pilot_stride())),
        snr_db=float(-10 * np.log10(learned.noise_variance)),
        evm=float(np.sqrt(streamed.totals.squared_error / streamed.num_present)),
        ambiguity=verdict.ambiguity,
        dc_offset=samples.dc_offset,
        inverted=samples.inverted,
        taps=samples.taps.astype(complex),
        modulator=learned.modulator,
        pilot_scale=1.0 if is_nominal else recording.pilot_scale,
        problem=verdict.problem,
        image_taps=samples.image_taps.astype(complex),
    )
    undone, gain = learned.modulator.undone, recording.gain
    corrected = Computed(len(phase), lambda start, stop: undone(samples[start:stop], phase[start:stop], gain))
    gaps = [recording.origin + edge for edge in edges[1:-1:2]]
    return _BurstResult(
        burst, verdict, corrected, learned.oscillator, learned.source, found.evidence_rate, gaps
    )


def _is_idle(segment: PowerSegment, beside: _BurstResult) -> bool:
    """For a segment that shows no signal: whether it holds no more than the noise, or a signal would show."""
    signal = beside.burst.gain**2 * beside.source.energy
    snr = segment.power / signal * 10 ** (beside.burst.snr_db / 10) - 1
    if snr < DEVIATIONS * np.sqrt(1 / len(segment) + 2 / len(beside.burst)):
        return True
    # The gain may have stepped, or the signal faded; one that has faded below the noise is taken as gone.
    # A signal that scores twice SIGNAL_NATS on average falls short of it about once in 100.
    rate = min(beside.evidence_rate, evidence_rate(beside.source, 1 / snr) if snr > 1 else np.inf)
    return segment.power < signal and len(segment) * rate > 2 * SIGNAL_NATS


def _named_if_cut(burst: Burst, length: int, received: list[_BurstResult]) -> Burst:
    """For one that failed, is on at an end of the capture, and is shorter than another."""
    end = "start" if burst.start == 0 else "end" if burst.stop == length else None
    if burst.locked or not end or all(len(each.burst) <= len(burst) for each in received):
        return burst
    return replace(
        burst, problem=f"the capture's {end} cuts it to {len(burst):,} symbols, where {burst.problem}"
    )


def _problem(bursts: list[Burst], dropped: list[PowerSegment]) -> str | None:
    failed = [burst for burst in bursts if not burst.locked]
    lost, left_out = sum(map(len, failed)), sum(map(len, dropped))
    if lost + left_out <= HARMLESS_ERROR_RATE * (sum(map(len, bursts)) + left_out):
        return None
    if left_out > lost:
        where = f"{left_out:,} samples, as from symbol {max(dropped, key=len).start:,}, are left out"
        return f"{where}: they stand above the noise, but are too weak or too short to tell from it"
    worst = max(failed, key=len)
    where = f"{len(failed)} of {len(bursts)} bursts; in the one from symbol {worst.start:,}, "
    return f"{where * (len(bursts) > 1)}{worst.problem}"


def recover_symbols(
    recording: Recording, source: SymbolSource, given: Oscillator | None, report: Report
) -> Recovery:
    """`recover` for checked, symbol-spaced samples. It gives no warning."""
    centred, length = without_offset(recording.samples), len(recording)

    def acquired(own: PowerSegment) -> Probed:
        part = replace(recording.part(own.start, own.stop), gain=np.sqrt(own.power))
        return acquire(part, source, centred.offset and centred.offset.over(own.start, own.stop))

    waiting, rest = find_bursts(centred, lambda segment: acquired(segment).evidence >= SIGNAL_NATS)
    outputs = Outputs.zeros(length, source.constellation.bits_per_symbol)
    received, starts, expected = [], [], None
    while waiting:
        own = waiting.pop(0)
        advance = rising(report, own.start / length, own.stop / length)
        own_receiver = BurstReceiver(given, outputs.part(own.start, own.stop), expected, advance)
        each = _receive(own_receiver, acquired(own))
        # Frames between which the phase jumps are bursts of their own.
        if each.verdict.problem and len(each.verdict.slips) and len(frames := own.cut_at(each.gaps)) > 1:
            waiting[:0] = frames
            continue
        received.append(each)
        starts.append(own.start)
        following = waiting[0].start if waiting else length
        outputs.phase[own.stop : following] = last = outputs.phase[own.stop - 1]
        expected = last + 2 * np.pi * each.burst.frequency_offset * (following - own.stop + 1)
    outputs.phase[: starts[0]] = outputs.phase[starts[0]]
    sides = (received[max((at := bisect(starts, own.start)) - 1, 0) : at + 1] for own in rest)
    dropped = [own for own, near in zip(rest, sides, strict=True) if not any(_is_idle(own, x) for x in near)]
    bursts = [_named_if_cut(each.burst, length, received) for each in received]
    trusted = [burst for burst in bursts if burst.locked] or bursts
    main = max(
        (each for each, burst in zip(received, bursts, strict=True) if burst in trusted),
        key=lambda each: len(each.burst),
    )

    def mean(values: list[float]) -> float:
        return float(np.average(values, weights=[len(burst) for burst in trusted]))

    # Where no pilot settles a burst's rotation, the gap before it may hide a slip.
    gaps = [(one.stop + two.start) // 2 for one, two in pairwise(bursts) if one.ambiguity * two.ambiguity > 1]
    locked_symbols = sum(each.verdict.locked_share * len(each.burst) for each in received)
    scales = main.burst.gain / np.array([burst.gain for burst in bursts])
    return Recovery(
        *outputs,
        gain=main.burst.gain,
        frequency_offset=mean([burst.frequency_offset for burst in trusted]),
        snr_db=float(-10 * np.log10(mean([10 ** (-burst.snr_db / 10) for burst in trusted]))),
        evm=float(np.sqrt(mean([burst.evm**2 for burst in trusted]))),
        oscillator=main.oscillator,
        ambiguity=max(burst.ambiguity for burst in trusted),
        slips=np.sort(np.concatenate([np.array(gaps, int), *(each.verdict.slips for each in received)])),
        locked_share=float(locked_symbols / (sum(map(len, bursts)) + sum(map(len, dropped)))),
        problem=_problem(bursts, dropped),
        corrected=joined(centred, [each.corrected for each in received], starts, scales),
        bursts=tuple(bursts),
        frequency_range=min(burst.frequency_range for burst in trusted),
        dc_offset=main.burst.dc_offset,
        inverted=main.burst.inverted,
        shaping=main.source.shaping,
    )
