"""A DC offset that changes with time, found from the samples' means before anything else is known."""

import numpy as np
from scipy import ndimage

from pnjax.recovery.conditioning.corrected import Corrected, Trend
from pnjax.recovery.conditioning.trend import fit_trend
from pnjax.recovery.spans import SPAN, Sliceable, in_spans

# For raw samples. Means over fewer symbols let the ends of a burst pass for an offset.
_SPAN_SYMBOLS, _FEWEST_SPANS = 128, 16
# In symbols' energies. The data's own mean may reach this, and is better left to the stages that decide them.
_LEAST_ENERGY = 20.0


def without_offset(samples: Sliceable, rate: float | None = None) -> Corrected:
    """`rate` is a raw recording's symbols a sample. The result's `offset` is None if none shows."""
    span = SPAN if rate is None else round(min(_SPAN_SYMBOLS / rate, len(samples) / _FEWEST_SPANS))
    parts = [[(rows != 0).sum(1), rows.sum(1), np.vecdot(rows, rows)] for rows in in_spans(samples, span)]
    sums = np.concatenate(parts, axis=1)
    counts = sums[0].real
    means, present = sums[1] / np.maximum(counts, 1), counts > span / 2
    variances = np.maximum(sums[2].real / np.maximum(counts, 1) - np.abs(means) ** 2, 0)
    typical = np.quantile(variances[present], 0.9) if present.sum() >= 4 else 0
    if typical <= 1e-9 * np.median(np.abs(means)) ** 2:
        return Corrected(samples)
    is_low = ndimage.median_filter(variances < 0.7 * typical, 3)  # a gap, or data that are 77 % alike
    variances = np.maximum(ndimage.uniform_filter1d(variances, 5), variances) + 1e-9 * typical + 1e-300
    steps = np.abs(np.diff(means[present])) ** 2 / (variances[present][1:] + variances[present][:-1])
    # An oversampled signal has more power near DC than white noise of its variance.
    weights = counts / span / max(np.median(steps) / np.log(2), 1 / span)

    def fitted(is_bridged: np.ndarray) -> np.ndarray:
        is_bridged = ndimage.binary_dilation(is_bridged)
        kept = np.flatnonzero(present & ~is_bridged)
        bridged = np.interp(np.arange(len(means)), kept, means[kept]) if len(kept) else means
        return fit_trend(bridged, weights / np.where(is_bridged, 10 * typical, variances))

    # An offset adds to the variance that is there. The mean of lopsided data takes the place of some, and is
    # of a point's size: from the innermost of 64-QAM to its corner.
    away = np.abs(means - fitted(is_low)) ** 2 / typical
    curve = Trend((offset := fitted(is_low & (away > 0.03) & (away < 2.5))).astype(np.complex64), span)
    least = 0 if rate is None else _LEAST_ENERGY * variances.mean() / (span * rate)
    return Corrected(samples, curve if np.sum(abs(offset) ** 2) > least else None)
