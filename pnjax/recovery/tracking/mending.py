"""What the received symbols show of faults that are left: DC, a drifting level, distortion, phase jumps."""

from dataclasses import replace

import numpy as np

from pnjax.inference.mixture import Beliefs, log_density
from pnjax.recovery.conditioning.corrected import Curve
from pnjax.recovery.conditioning.equaliser import stepped, tap_inputs
from pnjax.recovery.conditioning.trend import fit_trend
from pnjax.recovery.recording import Recording
from pnjax.recovery.spans import SPAN
from pnjax.recovery.tracking.residuals import step_size
from pnjax.recovery.tracking.streaming import Streamed, weak_runs

_JUMP_HINT_NATS, _JUMP_NATS = 5.0, 10.0
_JUMP_REACHES = (2, 8, 32)  # in spans
_SPANS_FOR_A_JUMP = 256


def _drifts(streamed: Streamed) -> tuple[np.ndarray, np.ndarray]:
    """For each span, the DC that is left and the logarithm of the level, at unit gain."""
    tally, totals, noise = streamed.tally, streamed.totals, streamed.learned.noise_variance
    count, heard = max(tally.heard.sum(dtype=float), 1), np.maximum(tally.heard, 1)
    residual_power = max(totals.squared_residual / count, 1e-3 * noise)
    step = step_size(residual_power, noise)
    offset = step * fit_trend(tally.residual / heard, tally.heard / residual_power)
    information = max(totals.squared_gain_slope / count, 1e-3 / noise)
    level = fit_trend(tally.gain_slope / heard / information, tally.heard * information / 2)
    return offset * (tally.heard > 0), np.clip(level, -0.5, 0.5) * (tally.heard > 0)


def lines_across(phase: np.ndarray, run: slice, reach: int) -> np.ndarray | None:
    """The phase over a run and `reach` spans on each side, as it goes on from before and from after."""
    width = SPAN * reach
    start, stop = SPAN * run.start - width, SPAN * run.stop + width
    if start < width or stop + width > len(phase):
        return None
    sides, middles = (
        np.array([phase[start - width : start], phase[stop : stop + width]]),
        [start, stop + width],
    )
    slope = np.polyfit(np.arange(width), sides.mean(axis=0), 1)[0]
    return sides.mean(axis=1)[:, None] - slope * (
        np.subtract.outer(middles, np.arange(start, stop)) - width / 2
    )


def _jump_near(streamed: Streamed, run: slice, reach: int) -> tuple[float, int, float]:
    """The nats gained by a jump between two straight lines of phase, its position and its angle."""
    if (lines := lines_across(streamed.outputs.phase, run, reach)) is None:
        return 0.0, 0, 0.0
    learned, start, stop = streamed.learned, SPAN * (run.start - reach), SPAN * (run.stop + reach)
    rows, usual = learned.recording.rows([start], stop - start), np.median(streamed.examined.beliefs.variance)

    def density(line: np.ndarray, variance: float) -> np.ndarray:
        received, pilots = rows.turned_back(line)
        beliefs = Beliefs(received[0], pilots[0], np.full(len(line), variance))
        return log_density(learned.source.points, beliefs, learned.noise_variance, learned.source.shares)

    before, after = (density(line, 2 * usual) - density(line, np.inf) for line in lines)
    nats = np.cumsum(np.append(0, before - after)) + after.sum()
    chances = np.cumsum(np.exp(nats - nats.max()))
    tracked = streamed.tally.evidence[start // SPAN : stop // SPAN].sum()
    return (
        nats.max() - tracked,
        start + int(np.searchsorted(chances, chances[-1] / 2)),
        lines[1, 0] - lines[0, 0],
    )


def _jumps(streamed: Streamed) -> dict[int, float]:
    """A smooth track can only slide past a jump, and loses the symbols on its way."""
    runs, jumps = weak_runs(streamed.tally, _JUMP_HINT_NATS), dict(streamed.learned.recording.jumps)
    for run in runs if len(runs) <= 4 + len(streamed.tally.heard) / _SPANS_FOR_A_JUMP else []:
        nats, position, angle = max(_jump_near(streamed, run, reach) for reach in _JUMP_REACHES)
        if nats > _JUMP_NATS and all(abs(position - other) > 8 * SPAN for other in jumps):
            jumps[position] = angle
    return jumps


def mend(streamed: Streamed) -> tuple[Recording, float]:
    """The recording with better corrections, and the share of the noise that they may save."""
    recording, noise, examined = (
        streamed.learned.recording,
        streamed.learned.noise_variance,
        streamed.examined,
    )
    samples, (offset, level) = recording.samples, _drifts(streamed)
    saved = float(np.mean(np.abs(offset) ** 2) + np.var(level)) / noise
    if offset.any():
        offset = (
            offset
            * recording.gain
            / samples.taps.sum()
            * (1 if samples.level is None else samples.level.values)
        )
        offset = (offset.conj() if samples.inverted else offset) + (
            0 if samples.offset is None else samples.offset.values
        )
        samples = replace(samples, offset=Curve(offset.astype(np.complex64)))
    if level.any():
        level = np.exp(level) * (1 if samples.level is None else samples.level.values)
        samples = replace(samples, level=Curve(level.astype(np.float32)))
    taps, share = samples.taps, 0.0
    if recording.may_equalise:
        inputs = tap_inputs(recording.samples, examined.stretches) / recording.gain
        taps, share = stepped(taps, inputs, examined.residuals, lambda power: step_size(power, noise))
    jumps = _jumps(streamed)
    saved += (
        share * step_size(np.mean(np.abs(examined.residuals) ** 2), noise) + len(jumps) - len(recording.jumps)
    )
    return replace(recording, samples=replace(samples, taps=taps), jumps=tuple(sorted(jumps.items()))), saved
