"""One burst's way through the stages: acquire, track, learn, stream, and mend what the symbols show."""

from collections.abc import Callable

import numpy as np

from pnjax.learning.levels import Levels
from pnjax.model.oscillators import Oscillator
from pnjax.recovery.acquisition.first_track import first_track
from pnjax.recovery.acquisition.survey import SIGNAL_NATS, Surveyed, survey
from pnjax.recovery.recording import Recording
from pnjax.recovery.source import Source
from pnjax.recovery.tracking.learning import learn
from pnjax.recovery.tracking.mending import mend
from pnjax.recovery.tracking.streaming import Outputs, Streamed, stream

_MOST_PASSES = 6
# The share of the noise that another pass must promise to save: 0.04 dB, or 0.1 dB where a pass is slow.
_WORTH_A_PASS, _WORTH_A_LONG_PASS = 0.01, 0.025
_EXCERPT = 2**15
_LONG = 4 * _EXCERPT
# The first track's share of the time, roughly.
_FIRST_TRACK_SHARE = 0.5


def _one_pass(
    found: Surveyed,
    oscillator: Oscillator | None,
    outputs: Outputs,
    start: float | None,
    report: Callable[[float], None],
) -> Streamed:
    track = first_track(found, outputs.phase, start, lambda done: report(_FIRST_TRACK_SHARE * done))
    learned = learn(track, oscillator)
    return stream(learned, outputs, lambda done: report(1 - (1 - _FIRST_TRACK_SHARE) * (1 - done)))


def _again(found: Surveyed, recording: Recording, source: Source, noise_variance: float) -> Surveyed:
    """With the levels that the receiver learned, which are better than any from the magnitudes."""
    return survey(recording, source, (Levels(1.0, noise_variance), 0.0))._replace(evidence=found.evidence)


def _with_an_excerpts_equaliser(found: Surveyed, oscillator: Oscillator | None) -> Surveyed:
    """The passes that settle the taps need not each go over a long burst."""
    recording, start = found.recording, (len(found.recording) - _EXCERPT) // 2
    excerpt = recording.corrected(taps=np.ones(1)).part(start, start + _EXCERPT)
    surveyed = survey(excerpt.corrected(taps=recording.samples.taps), found.source)
    outputs = Outputs.zeros(_EXCERPT, found.source.constellation.bits_per_symbol)
    learned = receive(surveyed, oscillator, outputs, None, lambda _: None).learned
    taps = learned.recording.samples.taps
    return found if len(taps) == 1 else survey(recording.corrected(taps=taps), learned.source)


def receive(
    found: Surveyed,
    oscillator: Oscillator | None,
    outputs: Outputs,
    start: float | None,
    report: Callable[[float], None],
) -> Streamed:
    """Fills `outputs`. Of the rotations that fit, the phase takes the one that begins nearest to `start`."""
    is_long = len(found.recording) > _LONG
    if is_long and found.recording.may_equalise:
        found = _with_an_excerpts_equaliser(found, oscillator)
    streamed = _one_pass(found, oscillator, outputs, start, report)
    for _ in range(_MOST_PASSES - 1 if found.evidence >= SIGNAL_NATS else 0):
        (mended, saved), learned = mend(streamed), streamed.learned
        if saved < (_WORTH_A_LONG_PASS if is_long else _WORTH_A_PASS):
            break
        surveyed = _again(found, mended, learned.source, learned.noise_variance)
        tried = _one_pass(surveyed, oscillator, outputs, start, report)
        if tried.totals.nats < streamed.totals.nats:
            return _one_pass(learned.track.surveyed, oscillator, outputs, start, report)
        streamed = tried
    return streamed
