"""Takes a DC offset out of raw samples."""

import numpy as np

from pnjax.recovery.conditioning.corrected import Corrected
from pnjax.recovery.conditioning.offset import without_offset
from pnjax.recovery.spans import Sliceable, read_rows, spread_over

# Means over fewer symbols let the ends of a burst pass for an offset.
_SPAN_SYMBOLS = 128
_FEWEST_SPANS = 16
# In symbols' energies. The data's own mean may reach this, and is better left to the stages that decide them.
_LEAST_ENERGY = 20.0


def without_dc(samples: Sliceable, rate: float) -> Corrected:
    """`rate` is in symbols a sample."""
    span = round(min(_SPAN_SYMBOLS / rate, len(samples) / _FEWEST_SPANS))
    centred = without_offset(samples, span)
    if centred.offset is None:
        return centred
    rows = read_rows(
        centred, spread_over(np.arange(0, len(samples) - span, span), _FEWEST_SPANS), span, complex
    )
    energy = np.sum(np.abs(centred.offset.values.astype(complex)) ** 2) * span * rate
    return centred if energy > _LEAST_ENERGY * np.mean(np.abs(rows) ** 2) else Corrected(samples)
