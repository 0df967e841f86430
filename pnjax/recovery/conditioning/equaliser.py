"""A widely linear equaliser, one sample a tap, that grows only as far as the samples prove it useful.

It filters the samples and their conjugates, after Picinbono and Chevalier (1995), so it also undoes a skew or
an imbalance between I and Q.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pnjax.recovery.conditioning.corrected import Corrected

_REACH = 12
_LAGS = np.abs(np.arange(-_REACH, _REACH + 1))
# Which taps a step may move: the linear ones alone, with one on the conjugate, or with as many.
_SUPPORTS = [np.r_[n >= _LAGS, m >= _LAGS] for n in (0, 1, 2, 3, 5, 8, _REACH) for m in sorted({-1, 0, n})]
# In nats. A useless tap gains 1 on average, so chance exceeds these for some support once in about 1,000.
_TAP_PENALTY, _STEP_PENALTY = 1.7, 7.3
# Decisions and magnitudes say less about a tap than known symbols do.
_SAMPLES_A_TAP, _PILOTS_A_TAP = 12, 4
_BLIND_STEPS = 8


class Equaliser:
    """What each tap sees in some segments of `samples`. Weights are the taps, then the image taps."""

    def __init__(self, samples: Corrected, segments: list[slice], is_wide: bool = False) -> None:
        plain, rows = samples.unequalised(), []
        for segment in segments:
            start, stop = max(segment.start - _REACH, 0), min(segment.stop + _REACH, len(plain))
            values = plain[start:stop].astype(complex)
            both = [values, samples.mirrored(values, start)][: 1 + is_wide]
            pad = _REACH - (segment.start - start), _REACH - (stop - segment.stop)
            rows.append(np.hstack([sliding_window_view(np.pad(x, pad), len(_LAGS))[:, ::-1] for x in both]))
        inputs = np.concatenate(rows)
        self.samples, self.is_present = samples, inputs[:, _REACH] != 0
        # An impulse would swamp the sums.
        ceiling = 3 * np.quantile(np.abs(inputs[self.is_present, _REACH]), 0.9)
        self.inputs = inputs[self.is_present] / np.maximum(np.abs(inputs[self.is_present]) / ceiling, 1)
        self.gram = self.inputs.conj().T @ self.inputs
        own = [np.pad(taps, _REACH - len(taps) // 2) for taps in (samples.taps, samples.image_taps)]
        self.weights = np.concatenate(own[: 1 + is_wide])

    def _with(self, weights: np.ndarray) -> Corrected:
        parts = np.pad(weights, (0, 2 * len(_LAGS) - len(weights))).reshape(2, -1)
        taps, image_taps = (part[_LAGS[part != 0].max(initial=0) >= _LAGS] for part in parts)
        return replace(self.samples, taps=taps, image_taps=image_taps)

    def stepped(self, errors: np.ndarray, size: Callable[[float], float]) -> tuple[Corrected, float]:
        """After a least-squares step against `errors`, times `size` of their power, and the share saved."""
        errors = _without(errors[self.is_present], self.inputs @ self.weights)
        step, share = _regression(self.inputs, self.gram, errors, _SAMPLES_A_TAP)
        factor = size(float(np.mean(np.abs(errors) ** 2)))
        return self._with(self.weights - factor * step), factor * share

    def blind(self) -> Corrected:
        """From the magnitudes alone, by the iteration on the kurtosis of Shalvi and Weinstein (1993)."""
        weights = self.weights
        for _ in range(_BLIND_STEPS):
            outputs = self.inputs @ weights
            powers = np.abs(outputs) ** 2 / np.mean(np.abs(outputs) ** 2)
            errors = _without(outputs * powers, outputs) / max(2 - np.mean(powers**2), 0.2)
            if len(weights) > len(_LAGS):
                # The kurtosis is content with one axis, so the step also keeps I and Q equal and unrelated.
                image = outputs.conj() * self.inputs[:, len(_LAGS) + _REACH] / self.inputs[:, _REACH].conj()
                errors = _without(errors, image) + (outputs - _without(outputs, image)) / 2
            step, share = _regression(self.inputs, self.gram, errors, _SAMPLES_A_TAP)
            if not share:
                break
            weights = (weights - step) / np.linalg.norm(weights - step)
        return self._with(weights)

    def trained(self, known: np.ndarray) -> Corrected:
        """From the symbols of `known` that are not zero. Pilots that are merely misplaced teach nothing."""
        known = known[self.is_present]
        inputs = self.inputs[known != 0]
        weights = _regression(inputs, inputs.conj().T @ inputs, known[known != 0], _PILOTS_A_TAP)[0]
        # A skew leaves one axis in place, and so a quarter of the power, where a delay leaves none.
        kept = np.abs(self.gram[_REACH] @ weights) ** 2 / self.gram[_REACH, _REACH].real
        is_in_place = kept > np.vdot(weights, self.gram @ weights).real / 16
        return self._with(weights) if is_in_place else self.samples

    def noise_enhancement(self) -> float:
        """The SNR ahead of the distortion that the taps undo, over the SNR behind them.

        In noise the taps stop short of the channel's inverse, so the inputs' own spectrum is asked as well.
        """
        weights, size = self.weights, len(_LAGS)
        if np.count_nonzero(weights) == 1:
            return 1.0
        signal_gain = np.vdot(weights, self.gram @ weights).real / self.gram[_REACH, _REACH].real
        # The inverse's middle row transforms to one over the spectrum. A line in the data moves no median.
        row = np.linalg.pinv(self.gram[:size, :size], hermitian=True)[_REACH]
        from_spectrum = row[_REACH].real / (np.median(np.abs(np.fft.fft(row, 256))) + 1e-300)
        return float(max(np.vdot(weights, weights).real / signal_gain, from_spectrum))


def _without(values: np.ndarray, direction: np.ndarray) -> np.ndarray:
    return values - direction * np.vdot(direction, values) / np.vdot(direction, direction)


def _regression(inputs: np.ndarray, gram: np.ndarray, targets: np.ndarray, fewest: int) -> tuple[Any, float]:
    """Least squares on the best support that has `fewest` targets a tap, and the share that it explains."""
    correlations, energy = inputs.conj().T @ targets, np.vdot(targets, targets).real + 1e-300
    gram = gram + 1e-9 * gram[_REACH, _REACH] * np.eye(len(gram))
    best, result = _STEP_PENALTY, (np.zeros_like(correlations), 0.0)
    for own in (np.flatnonzero(support) for support in _SUPPORTS):
        if own[-1] < len(gram) and 1 < len(own) < len(targets) / fewest:
            weights = np.zeros_like(correlations)
            weights[own] = np.linalg.solve(gram[np.ix_(own, own)], correlations[own])
            share = min(np.vdot(correlations, weights).real / energy, 1 - 1e-9)
            if (nats := -len(targets) * np.log1p(-share) - _TAP_PENALTY * len(own)) > best:
                best, result = nats, (weights, share)
    return result
