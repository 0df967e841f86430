"""Which of a DC offset, gaps, an inverted spectrum, distortion and shaping a burst has.

Each is tried only if a quick statistic hints at it, and kept only if it makes the samples far likelier.
"""

from collections.abc import Iterator

import numpy as np

from pnjax.recovery.acquisition.frequency import WINDOW, pilot_tone_nats
from pnjax.recovery.acquisition.probing import Probed, probe
from pnjax.recovery.conditioning.corrected import Trend
from pnjax.recovery.conditioning.equaliser import Equaliser
from pnjax.recovery.recording import Recording, Rows
from pnjax.recovery.source import SymbolSource
from pnjax.recovery.spans import FALSE_ALARM

_SHAPING_ERRORS = 2.5


def _with(found: Probed, **corrections: object) -> Probed:
    return probe(found.recording.corrected(**corrections), found.source)


def _inverted(found: Probed) -> Iterator[Probed]:
    rows, noise = found.rows, found.table.noise_variance
    mirrored = Rows(rows.received.conj(), rows.pilots)
    if rows.pilots.any() and pilot_tone_nats(mirrored, noise) > pilot_tone_nats(rows, noise) + 2:
        yield _with(found, inverted=True)


def _equalised(found: Probed) -> Iterator[Probed]:
    if found.recording.may_equalise and not found.rows.neighbours_are_alike():
        segments = [slice(start, min(start + WINDOW, len(found.recording))) for start in found.probes]
        if len(taps := Equaliser(found.recording.samples, segments).blind().taps) > 1:
            yield _with(found, taps=taps)


def _with_gaps(found: Probed) -> Probed:
    """Idle samples inflate the first noise level, which hides some of them, so it takes a few rounds."""
    for _ in range(3):
        idle = found.recording.idle_runs(found.source, found.noise_variance)
        if idle == found.recording.samples.idle:
            break
        found = _with(found, idle=idle)
    return found


def _shaped(found: Probed) -> Iterator[Probed]:
    """Shaping raises the kurtosis, but so does noise, which the magnitudes may not tell from it."""
    data = found.rows.without_pilots().received
    powers = np.abs(data[data != 0]).astype(float) ** 2
    if not found.source.may_learn or len(powers) < 64:
        return
    powers = powers[powers < 6 * np.quantile(powers, 0.9)]
    powers /= powers.mean()
    kurtosis = np.mean(powers**2)
    error = np.std(powers**2 - 2 * kurtosis * powers) / np.sqrt(len(powers))
    if kurtosis > np.mean(np.abs(found.source.points) ** 4) + _SHAPING_ERRORS * error:
        yield (first := probe(found.recording, found.source.with_statistic("kurtosis", kurtosis)))
        if first.noise_variance > 0.01:
            without_noise = 2 - (2 - kurtosis) * (1 + first.noise_variance) ** 2
            yield probe(found.recording, found.source.with_statistic("kurtosis", without_noise))


def _log_power(found: Probed) -> float:
    """Evidence is counted against noise of the samples' own power, which an offset is part of."""
    received = found.rows.received[found.rows.received != 0]
    return len(received) * float(np.log(found.recording.gain**2 * (1 + found.noise_variance)))


def acquire(recording: Recording, source: SymbolSource, offset: Trend | None) -> Probed:
    """`offset` is what the samples' means suggest. Data with a mean of their own suggest one too."""
    best = probe(recording, source)
    if offset is not None and offset.values.any():
        tried = _with(best, offset=offset)
        best = max(best, tried, key=lambda found: found.evidence - _log_power(found))
    best = _with_gaps(best)
    for hypothesis in (_inverted, _equalised, _shaped):
        tried = max(hypothesis(best), key=lambda found: found.evidence, default=best)
        best = tried if tried.evidence > max(best.evidence, 0) - np.log(FALSE_ALARM) else best
    return best
