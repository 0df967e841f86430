"""Recovers each burst of a capture in turn, and puts their results together."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pnjax.model.oscillators import Oscillator
from pnjax.recovery.acquisition.hypotheses import acquire
from pnjax.recovery.acquisition.survey import PILOT_POWER_MARGIN
from pnjax.recovery.burst import receive
from pnjax.recovery.conditioning.bursts import Stretch, find_bursts
from pnjax.recovery.conditioning.corrected import Balanced, Curve, Joined
from pnjax.recovery.conditioning.offset import without_offset
from pnjax.recovery.recording import Recording, pilot_stride
from pnjax.recovery.result import Burst, Recovery
from pnjax.recovery.source import Source
from pnjax.recovery.spans import Sliceable, in_groups
from pnjax.recovery.tracking.streaming import Outputs
from pnjax.recovery.verdict.judge import HARMLESS_ERROR_RATE, NO_SIGNAL, Verdict, judge


class _Received(NamedTuple):
    burst: Burst
    verdict: Verdict
    corrected: Sliceable
    oscillator: Oscillator
    source: Source
    power: float


def _receive_burst(
    whole: Recording,
    stretch: Stretch,
    offset: Curve | None,
    source: Source,
    oscillator: Oscillator | None,
    outputs: Outputs,
    last: Burst | None,
    report: Callable[[float], None],
) -> _Received:
    start, stop = stretch[:2]
    recording = replace(whole.part(start, stop), gain=np.sqrt(stretch.power))
    expected = None
    if last is not None:
        expected = outputs.phase[last.stop - 1] + 2 * np.pi * last.frequency_offset * (start - last.stop + 1)
    found = acquire(recording, source, None if offset is None else offset.over(start, stop))
    streamed = receive(found, oscillator, outputs.part(start, stop), expected, report)
    verdict, learned, phase = judge(streamed, start), streamed.learned, streamed.outputs.phase
    for group in in_groups(range(len(phase)), 2**20):
        phase[group.start : group.stop] += learned.recording.known_phase(np.arange(group.start, group.stop))
    positions, samples = np.arange(0, len(phase), 1 + len(phase) // 2**16), learned.recording.samples
    scale = learned.recording.pilot_scale
    is_nominal = abs(np.log(scale**2 * learned.source.energy)) < np.log(PILOT_POWER_MARGIN)
    aliases = np.gcd(learned.source.symmetry, pilot_stride(recording.pilots))
    burst = Burst(
        start=start,
        stop=stop,
        gain=float(learned.recording.gain / np.sqrt(learned.source.energy)),
        frequency_offset=float(np.polyfit(positions, phase[positions], 1)[0] / (2 * np.pi)),
        frequency_range=float(0.5 / aliases),
        snr_db=float(-10 * np.log10(learned.noise_variance)),
        evm=float(np.sqrt(streamed.totals.squared_error / max(streamed.tally.heard.sum(dtype=float), 1))),
        ambiguity=verdict.ambiguity,
        dc_offset=0j if samples.offset is None else complex(samples.offset.values.mean(dtype=complex)),
        inverted=samples.inverted,
        taps=samples.taps.astype(complex),
        modulator=learned.modulator,
        pilot_scale=1.0 if is_nominal else scale,
        problem=verdict.problem,
    )
    corrected = Balanced(samples, learned.modulator, phase, learned.recording.gain)
    return _Received(burst, verdict, corrected, learned.oscillator, learned.source, stretch.power)


def _without_gaps(received: list[_Received], outputs: Outputs) -> list[_Received]:
    """A stretch of noise that is weaker than every locked burst is a gap, and no burst that failed."""
    weakest = min((each.power for each in received if each.burst.locked), default=0)
    kept = [each for each in received if each.burst.problem != NO_SIGNAL or each.power >= weakest]
    bursts = [each.burst for each in kept]
    edges = [0, *(edge for burst in bursts for edge in (burst.start, burst.stop)), len(outputs.phase)]
    for first, stop in zip(edges[::2], edges[1::2], strict=True):
        gap = outputs.part(first, stop)
        gap.symbols[:], gap.llrs[:], gap.phase[:] = 0, 0, outputs.phase[first - 1 if first else stop]
    return kept


def _problem(bursts: list[Burst]) -> str | None:
    failed = [burst for burst in bursts if not burst.locked]
    if sum(map(len, failed)) <= HARMLESS_ERROR_RATE * sum(map(len, bursts)):
        return None
    worst = max(failed, key=len)
    if len(bursts) == 1:
        return worst.problem
    return f"{len(failed)} of {len(bursts)} bursts; in the one from symbol {worst.start:,}, {worst.problem}"


def recover_symbols(
    recording: Recording,
    source: Source,
    oscillator: Oscillator | None = None,
    report: Callable[[float], None] = lambda _: None,
) -> Recovery:
    """`recover` for checked, symbol-spaced samples. It gives no warning."""
    centred = without_offset(recording.samples)
    stretches = find_bursts(centred)
    outputs = Outputs.zeros(len(recording), source.constellation.bits_per_symbol)
    received: list[_Received] = []
    for stretch in stretches:

        def advance(done: float, own: Stretch = stretch) -> None:
            report((own.start + done * (own.stop - own.start)) / len(recording))

        last = received[-1].burst if received else None
        received.append(
            _receive_burst(recording, stretch, centred.offset, source, oscillator, outputs, last, advance)
        )
    received = _without_gaps(received, outputs)
    bursts = [each.burst for each in received]
    trusted = [burst for burst in bursts if burst.locked] or bursts
    main = max((each for each in received if each.burst in trusted), key=lambda each: len(each.burst))

    def mean(values: list[float]) -> float:
        return float(np.average(values, weights=[len(burst) for burst in trusted]))

    # Where no pilot settles a burst's rotation, the gap before it may hide a slip.
    gaps = [
        (one.stop + other.start) // 2
        for one, other in pairwise(bursts)
        if max(one.ambiguity, other.ambiguity) > 1
    ]
    parts, held = [each.corrected for each in received], [each.verdict.locked_share for each in received]
    starts, gains = np.array([burst.start for burst in bursts]), np.array([burst.gain for burst in bursts])
    return Recovery(
        *outputs,
        gain=main.burst.gain,
        frequency_offset=mean([burst.frequency_offset for burst in trusted]),
        snr_db=float(-10 * np.log10(mean([10 ** (-burst.snr_db / 10) for burst in trusted]))),
        evm=float(np.sqrt(mean([burst.evm**2 for burst in trusted]))),
        oscillator=main.oscillator,
        ambiguity=max(burst.ambiguity for burst in trusted),
        slips=np.sort(np.concatenate([np.array(gaps, int), *(each.verdict.slips for each in received)])),
        locked_share=float(np.average(held, weights=[len(burst) for burst in bursts])),
        problem=_problem(bursts),
        corrected=Joined(centred, parts, starts, main.burst.gain / gains),
        bursts=tuple(bursts),
        frequency_range=min(burst.frequency_range for burst in trusted),
        dc_offset=main.burst.dc_offset,
        inverted=main.burst.inverted,
        shaping=main.source.shaping,
    )
