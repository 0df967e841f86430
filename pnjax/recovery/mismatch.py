"""Whether the capture is what the user says it is.

A free phase can absorb a wrong modulation or wrong pilots, so each claim is weighed against its rivals.
"""

import numpy as np

from pnjax.model.constellations import AnyConstellation, parse_modulation
from pnjax.recovery.acquisition import acquire, spread_over
from pnjax.recovery.frequency import WINDOW
from pnjax.recovery.recording import FEWEST_SYMBOLS, Recording, Rows

WRONG_PILOTS = "the pilots do not match the capture; check their values and the position of the first"
_USUAL_MODULATIONS = ("bpsk", "qpsk", "8psk", "16psk", "16qam", "64qam", "256qam")
_COMPARED_WINDOWS = 2
_DECISIVE_NATS = 15.0
_DECISIVE_NATS_PER_SYMBOL = 0.01
# Matched filtering at two samples a symbol leaves about 0.6.
_GREATEST_CORRELATION = 0.4


def _neighbours_are_alike(data: Rows) -> bool:
    phasors = np.exp(1j * np.angle(data.received)) * (data.received != 0)
    products = phasors[:, 1:] * phasors[:, :-1].conj()
    count = np.count_nonzero(products)
    return bool(abs(products.sum()) > _GREATEST_CORRELATION * count + 3 * np.sqrt(count))


def find_mismatch(recording: Recording, probes: np.ndarray, constellation: AnyConstellation) -> str | None:
    """The claim that the samples contradict, with its cure."""
    rows = recording.rows(spread_over(probes, _COMPARED_WINDOWS), WINDOW)
    data = rows.without_pilots()
    count = np.count_nonzero(data.received)
    if count < FEWEST_SYMBOLS:
        return None
    if _neighbours_are_alike(data):
        return (
            "neighbouring samples are alike, as in an oversampled capture, a bare carrier or unscrambled "
            "data; give one matched-filtered sample a symbol"
        )

    def evidence(stretches: Rows, points: AnyConstellation) -> float:
        samples, pilots = (part.reshape(-1)[: len(recording)] for part in stretches)
        joined = Recording(samples, pilots if pilots.any() else None)
        return acquire(joined, np.arange(0, len(samples), WINDOW), points).evidence

    own, margin = evidence(data, constellation), _DECISIVE_NATS + _DECISIVE_NATS_PER_SYMBOL * count
    usual = {name: parse_modulation(name) for name in _USUAL_MODULATIONS}
    rivals = {name: evidence(data, points) for name, points in usual.items() if points != constellation}
    best = max(rivals, key=rivals.__getitem__)
    if rivals[best] > max(own, 0) + margin:
        return f"the samples fit {best} far better than the modulation given; try --modulation {best}"
    if rows.pilots.any() and evidence(rows, constellation) < own - margin:
        return WRONG_PILOTS
    return None
