"""Takes a DC offset out of raw samples."""

from pnjax.recovery.conditioning.corrected import Corrected
from pnjax.recovery.conditioning.offset import without_offset
from pnjax.recovery.spans import Sliceable

# Means over fewer symbols let the ends of a burst pass for an offset.
_SPAN_SYMBOLS = 128
_FEWEST_SPANS = 16


def without_dc(samples: Sliceable, rate: float) -> Corrected:
    """`rate` is in symbols a sample."""
    return without_offset(samples, round(min(_SPAN_SYMBOLS / rate, len(samples) / _FEWEST_SPANS)))
