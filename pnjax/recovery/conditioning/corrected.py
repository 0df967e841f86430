"""Views of a capture that correct each segment as it is read, so that no copy of the whole is made."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from pnjax.recovery.spans import SPAN, Computed, Positions, Sliceable, View


class Trend(NamedTuple):
    """One value for each `span` samples, joined by straight lines."""

    values: np.ndarray
    span: int = SPAN

    def at(self, positions: np.ndarray) -> np.ndarray:
        places = np.clip((positions + 0.5) / self.span - 0.5, 0, len(self.values) - 1)
        below = places.astype(int)
        low, high = self.values[below], self.values[np.minimum(below + 1, len(self.values) - 1)]
        return low + (places - below) * (high - low)

    def over(self, start: int, stop: int) -> "Trend":
        """The curve of those samples alone."""
        return Trend(self.at(np.arange(start, stop, SPAN) + (SPAN - 1) / 2).astype(self.values.dtype))


class Modulator(NamedTuple):
    """The faults of the transmitter's I/Q modulator, which rotate with the carrier. Both are at unit gain."""

    leak: complex = 0j
    image: complex = 0j

    def undone(self, samples: np.ndarray, phase: np.ndarray, gain: float = 1.0) -> np.ndarray:
        if not any(self):
            return samples
        carrier = np.exp(1j * phase)
        faults = carrier * (gain * self.leak + self.image * samples.conj() * carrier)
        return (samples - faults * (samples != 0)).astype(samples.dtype)


@dataclass(frozen=True, eq=False)
class Corrected(View):
    """The corrections apply in the order of the fields. A sample of zero is missing, and stays zero."""

    samples: Sliceable
    offset: Trend | None = None
    inverted: bool = False
    level: Trend | None = None
    taps: np.ndarray = field(default_factory=lambda: np.ones(1))
    """An odd number, centred, as are `image_taps`, which filter the conjugates times any `image_phasors`."""
    image_taps: np.ndarray = field(default_factory=lambda: np.zeros(1))
    image_phasors: Sliceable | None = None
    follows_carrier: bool = False
    idle: tuple[int, ...] = ()
    """The start and the stop of each run that holds no signal, and so counts as missing."""

    def __len__(self) -> int:
        return len(self.samples)

    @property
    def dc_offset(self) -> complex:
        return 0j if self.offset is None else complex(self.offset.values.mean(dtype=complex))

    def unequalised(self) -> "Corrected":
        return replace(self, taps=np.ones(1), image_taps=np.zeros(1))

    def mirrored(self, values: np.ndarray, start: int) -> np.ndarray:
        phasors = self.image_phasors
        return values.conj() * (1 if phasors is None else phasors[start : start + len(values)])

    def read(self, start: int, stop: int) -> np.ndarray:
        reach = max(len(self.taps), len(self.image_taps)) // 2
        first, last = max(start - reach, 0), min(stop + reach, len(self))
        values, positions = np.asarray(self.samples[first:last]), np.arange(first, last)
        is_present = values != 0
        if self.offset is not None:
            values = values - self.offset.at(positions) * is_present
        if self.inverted:
            values = values.conj()
        if self.level is not None:
            values = values / self.level.at(positions)
        image = _filtered(self.mirrored(values, first), self.image_taps) if self.image_taps.any() else 0
        if self.idle:
            is_present &= np.searchsorted(self.idle, positions, "right") % 2 == 0
        values = _filtered(values, self.taps) if len(self.taps) > 1 else values * self.taps.item()
        return ((values + image) * is_present)[start - first : stop - first]


def _filtered(values: np.ndarray, taps: np.ndarray) -> np.ndarray:
    return np.convolve(values, taps)[len(taps) // 2 :][: len(values)]


def part_of(samples: Sliceable, first: int, last: int) -> View:
    return Computed(last - first, lambda start, stop: np.asarray(samples[first + start : first + stop]))


def image_phasors(length: int, axis: Callable[[np.ndarray], np.ndarray]) -> View:
    """What turns each sample's conjugate into its mirror image about an axis, whose angle `axis` gives."""
    return Computed(length, lambda start, stop: np.exp(2j * axis(np.arange(start, stop))))


def joined(background: Sliceable, parts: list[Sliceable], starts: Positions, scales: np.ndarray) -> View:
    """`background`, with each of `parts` over it from its start and times its scale."""

    def read(start: int, stop: int) -> np.ndarray:
        values = np.array(background[start:stop], np.complex64)
        first, last = np.searchsorted(starts, [start, stop - 1], side="right")
        for index in range(max(first - 1, 0), last):
            own = parts[index][max(start - starts[index], 0) : stop - starts[index]]
            values[max(starts[index] - start, 0) :][: len(own)] = own * scales[index]
        return values

    return Computed(len(background), read)
