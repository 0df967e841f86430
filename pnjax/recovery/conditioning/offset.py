"""A DC offset that changes with time, found from the samples' means before anything else is known."""

import numpy as np
from scipy import ndimage

from pnjax.recovery.conditioning.corrected import Corrected, Curve
from pnjax.recovery.conditioning.trend import fit_trend
from pnjax.recovery.spans import SPAN, Sliceable, in_spans


def _span_statistics(samples: Sliceable, span: int) -> np.ndarray:
    """Rows of each span's number of samples that are not missing, their sum, and their summed power."""
    parts = [[(rows != 0).sum(1), rows.sum(1), np.vecdot(rows, rows)] for rows in in_spans(samples, span)]
    return np.concatenate(parts, axis=1)


def without_offset(samples: Sliceable, span: int = SPAN) -> Corrected:
    """`span` must be several symbols, or the signal passes for a drift. `offset` is None if none shows."""
    sums = _span_statistics(samples, span)
    counts = sums[0].real
    means, heard = sums[1] / np.maximum(counts, 1), counts > span / 2
    variances = np.maximum(sums[2].real / np.maximum(counts, 1) - np.abs(means) ** 2, 0)
    if (
        heard.sum() < 4
        or (typical := np.quantile(variances[heard], 0.9)) < 1e-9 * np.median(np.abs(means)) ** 2
    ):
        return Corrected(samples)
    # A run of one symbol has a mean too, but of the signal's own size, and with nothing around it.
    away = np.abs(means - np.median(means[heard].real) - 1j * np.median(means[heard].imag)) ** 2
    is_run = (variances < 0.5 * typical) & (0.15 * typical < away) & (away < 2.5 * typical)
    variances = np.maximum(ndimage.uniform_filter1d(variances, 5), variances) + 1e-9 * typical + 1e-300
    steps = np.abs(np.diff(means[heard])) ** 2 / (variances[heard][1:] + variances[heard][:-1])
    # An oversampled signal has more power near DC than white noise of its variance.
    spread = max(np.median(steps) / np.log(2), 1 / span)
    weights = counts / span / (spread * variances) * np.where(is_run, 1e-4, 1)
    offset = fit_trend(means, weights)
    return Corrected(samples, Curve(offset.astype(np.complex64), span) if offset.any() else None)
