"""Which of a DC offset, gaps, an inverted spectrum, distortion and shaping a burst has.

Each is tried only if a quick statistic hints at it, and kept only if it makes the samples far likelier.
"""

from collections.abc import Iterator

import numpy as np

from pnjax.recovery.acquisition.frequency import WINDOW, pilot_tone_nats
from pnjax.recovery.acquisition.survey import Surveyed, survey
from pnjax.recovery.conditioning.corrected import Curve
from pnjax.recovery.conditioning.equaliser import Equaliser
from pnjax.recovery.recording import Recording, Rows
from pnjax.recovery.source import Source
from pnjax.recovery.spans import FALSE_ALARM

_SHAPING_ERRORS = 2.5


def _with(found: Surveyed, **corrections: object) -> Surveyed:
    return survey(found.recording.corrected(**corrections), found.source)


def _inverted(found: Surveyed) -> Iterator[Surveyed]:
    rows, noise = found.rows, found.table.noise_variance
    mirrored = Rows(rows.received.conj(), rows.pilots)
    if rows.pilots.any() and pilot_tone_nats(mirrored, noise) > pilot_tone_nats(rows, noise) + 2:
        yield _with(found, inverted=True)


def _equalised(found: Surveyed) -> Iterator[Surveyed]:
    if found.recording.may_equalise and not found.rows.neighbours_are_alike():
        stretches = [slice(start, min(start + WINDOW, len(found.recording))) for start in found.probes]
        if len(taps := Equaliser(found.recording.samples, stretches).blind().taps) > 1:
            yield _with(found, taps=taps)


def _with_gaps(found: Surveyed) -> Surveyed:
    """Idle samples inflate the first noise level, which hides some of them, so it takes a few rounds."""
    for _ in range(3):
        idle = found.recording.idle_runs(found.source, found.noise_variance)
        if idle == found.recording.samples.idle:
            break
        found = _with(found, idle=idle)
    return found


def _shaped(found: Surveyed) -> Iterator[Surveyed]:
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
        yield (first := survey(found.recording, found.source.with_statistic("kurtosis", kurtosis)))
        if first.noise_variance > 0.01:
            without_noise = 2 - (2 - kurtosis) * (1 + first.noise_variance) ** 2
            yield survey(found.recording, found.source.with_statistic("kurtosis", without_noise))


def _log_power(found: Surveyed) -> float:
    """Evidence is counted against noise of the samples' own power, which an offset is part of."""
    received = found.rows.received[found.rows.received != 0]
    return len(received) * float(np.log(found.recording.gain**2 * (1 + found.noise_variance)))


def acquire(recording: Recording, source: Source, offset: Curve | None) -> Surveyed:
    """`offset` is what the samples' means suggest. Data with a mean of their own suggest one too."""
    best = survey(recording, source)
    if offset is not None and offset.values.any():
        tried = _with(best, offset=offset)
        best = max(best, tried, key=lambda found: found.evidence - _log_power(found))
    best = _with_gaps(best)
    for hypothesis in (_inverted, _equalised, _shaped):
        tried = max(hypothesis(best), key=lambda found: found.evidence, default=best)
        best = tried if tried.evidence > max(best.evidence, 0) - np.log(FALSE_ALARM) else best
    return best
