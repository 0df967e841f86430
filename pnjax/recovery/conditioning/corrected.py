"""Views of a capture that correct each stretch as it is read, so that no copy of the whole is made."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pnjax.recovery.spans import SPAN, Sliceable, View


class Curve(NamedTuple):
    """One value for each `span` samples, joined by straight lines."""

    values: np.ndarray
    span: int = SPAN

    def at(self, positions: np.ndarray) -> np.ndarray:
        places = np.clip((positions + 0.5) / self.span - 0.5, 0, len(self.values) - 1)
        below = places.astype(int)
        low, high = self.values[below], self.values[np.minimum(below + 1, len(self.values) - 1)]
        return low + (places - below) * (high - low)

    def over(self, start: int, stop: int) -> "Curve":
        """The curve of those samples alone."""
        return Curve(self.at(np.arange(start, stop, SPAN) + (SPAN - 1) / 2).astype(self.values.dtype))


class Modulator(NamedTuple):
    """The faults of the transmitter's I/Q modulator, which turn with the carrier. Both are at unit gain."""

    leak: complex = 0j
    image: complex = 0j

    def undone(self, samples: np.ndarray, phase: np.ndarray, gain: float = 1.0) -> np.ndarray:
        if not any(self):
            return samples
        carrier = np.exp(1j * phase)
        faults = carrier * (gain * self.leak + self.image * samples.conj() * carrier)
        return (samples - faults * (samples != 0)).astype(samples.dtype)


@dataclass(frozen=True, eq=False)
class Part(View):
    samples: Sliceable
    start: int
    stop: int

    def __len__(self) -> int:
        return self.stop - self.start

    def read(self, start: int, stop: int) -> np.ndarray:
        return np.asarray(self.samples[self.start + start : self.start + stop])


@dataclass(frozen=True, eq=False)
class Corrected(View):
    """The corrections apply in the order of the fields. A sample of zero is missing, and stays zero."""

    samples: Sliceable
    offset: Curve | None = None
    inverted: bool = False
    level: Curve | None = None
    taps: np.ndarray = field(default_factory=lambda: np.ones(1))
    """An odd number, centred."""

    def __len__(self) -> int:
        return len(self.samples)

    def read(self, start: int, stop: int) -> np.ndarray:
        reach = len(self.taps) // 2
        first, last = max(start - reach, 0), min(stop + reach, len(self))
        raw = np.asarray(self.samples[first:last])
        values, positions = raw, np.arange(first, last)
        if self.offset is not None:
            values = values - self.offset.at(positions) * (raw != 0)
        if self.inverted:
            values = values.conj()
        if self.level is not None:
            values = values / self.level.at(positions)
        if reach:
            values = np.convolve(values, self.taps)[reach:-reach] * (raw != 0)
        return values[start - first : stop - first]


@dataclass(frozen=True, eq=False)
class Balanced(View):
    """Without the modulator's faults, which takes the phase."""

    samples: Sliceable
    modulator: Modulator
    phase: np.ndarray
    gain: float

    def __len__(self) -> int:
        return len(self.samples)

    def read(self, start: int, stop: int) -> np.ndarray:
        return self.modulator.undone(
            self.samples[start:stop].astype(self.dtype), self.phase[start:stop], self.gain
        )


@dataclass(frozen=True, eq=False)
class Joined(View):
    """`background`, with each of `parts` over it from its start and times its scale."""

    background: Sliceable
    parts: list[Sliceable]
    starts: np.ndarray
    scales: np.ndarray

    def __len__(self) -> int:
        return len(self.background)

    def __reduce__(self) -> tuple[object, ...]:
        """Pickled or copied, it is a plain array, since the file behind it cannot go along."""
        return np.asarray, (np.asarray(self),)

    def read(self, start: int, stop: int) -> np.ndarray:
        values = np.array(self.background[start:stop], self.dtype)
        first, last = np.searchsorted(self.starts, [start, stop - 1], side="right")
        for index in range(max(first - 1, 0), last):
            origin = self.starts[index]
            own = self.parts[index][max(start - origin, 0) : stop - origin]
            values[max(origin - start, 0) :][: len(own)] = own * self.scales[index]
        return values
