"""A capture with its pilots, its checks, and all that is known of it before its phase is tracked."""

import sys
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pnjax.errors import InputError
from pnjax.numerics.checks import checked_count
from pnjax.recovery.conditioning.bursts import idle_runs
from pnjax.recovery.conditioning.corrected import Corrected, image_phasors, part_of
from pnjax.recovery.front_end.result import Synchronised
from pnjax.recovery.source import SymbolSource
from pnjax.recovery.spans import FEWEST_SYMBOLS, READ_AT_ONCE, SPAN, Positions, Sliceable, in_spans, read_rows

_LARGEST_VALUE = 1e18
# At unit gain. A larger sample is an impulse, whose size tells nothing.
_LARGEST_SAMPLE = 100.0
# Matched filtering at two samples a symbol leaves about 0.6, and independent symbols leave 0 ± 1/√n.
_GREATEST_CORRELATION = 0.4


class Rows(NamedTuple):
    """Segments of a capture, one a row. A sample of exactly zero counts as missing."""

    received: np.ndarray
    pilots: np.ndarray

    def without_pilots(self) -> "Rows":
        return Rows(np.where(self.pilots == 0, self.received, 0), np.zeros_like(self.pilots))

    def derotated(self, phase: np.ndarray) -> "Rows":
        angle = (phase - 2 * np.pi * np.rint(phase / (2 * np.pi))).astype(np.float32)
        return Rows(self.received * (np.cos(angle) - 1j * np.sin(angle)), self.pilots)

    def pilot_phasors(self, noise_variance: float) -> np.ndarray:
        """z, such that the log-likelihood of θ is Re(z·exp(-jθ)). An impulse counts as an ordinary sample."""
        limit = np.abs(self.pilots) + 4 * noise_variance**0.5
        clipped = self.received / np.maximum(np.abs(self.received) / limit, 1)
        return clipped * self.pilots.conj() * (2 / noise_variance)

    def neighbours_are_alike(self) -> bool:
        phasors = np.sign(self.without_pilots().received)
        products = phasors[:, 1:] * phasors[:, :-1].conj()
        count = np.count_nonzero(products)
        return bool(abs(products.sum()) > _GREATEST_CORRELATION * count + 3 * np.sqrt(count))


@dataclass(frozen=True)
class Recording:
    samples: Corrected
    pilots: Sliceable | None
    gain: float = 1.0
    pilot_scale: float = 1.0
    centre: float = 0.0
    """The frequency offset that the search starts from, in cycles a symbol."""
    may_equalise: bool = True
    jumps: tuple[tuple[int, float], ...] = ()
    """The position and the angle of each jump, in order."""
    origin: int = 0
    """Its position in the capture, from which `breaks` count. They are as in `Synchronised`."""
    breaks: np.ndarray = field(default_factory=lambda: np.empty((0, 2), int))

    @classmethod
    def of(cls, samples: Sliceable, pilots: Sliceable | None = None) -> "Recording":
        return cls(Corrected(samples), pilots)

    def __len__(self) -> int:
        return len(self.samples)

    def behind(self, timed: Synchronised | None) -> "Recording":
        """The receiver's I and Q rotate against the carrier that a front end mixed out."""
        if timed is None:
            return self
        phasors = image_phasors(len(self), lambda at: -2 * np.pi * timed.centre * timed.positions(at))
        return replace(self.corrected(image_phasors=phasors), breaks=timed.breaks)

    def part(self, start: int, stop: int) -> "Recording":
        """Those samples as they are read, with no correction of their own yet."""
        whole = self.samples.image_phasors
        phasors = None if whole is None else part_of(whole, start, stop)
        pilots = None if self.pilots is None else part_of(self.pilots, start, stop)
        if pilots is not None and not any(rows.any() for rows in in_spans(pilots, SPAN)):
            pilots = None
        samples = Corrected(part_of(self.samples, start, stop), image_phasors=phasors)
        return replace(self, samples=samples, pilots=pilots, origin=start)

    def corrected(self, **corrections: Any) -> "Recording":
        return replace(self, samples=replace(self.samples, **corrections))

    def idle_runs(self, source: SymbolSource, noise_variance: float) -> tuple[int, ...]:
        radius = self.gain * np.abs(source.points).min()
        return idle_runs(replace(self.samples, idle=()), noise_variance * self.gain**2, radius)

    def pilot_stride(self) -> int:
        """The greatest common divisor of the distances between pilots, or 0 with fewer than two."""
        stride, last = 0, np.empty(0, int)
        for number, chunk in enumerate([] if self.pilots is None else in_spans(self.pilots, SPAN)):
            places = np.append(last, number * READ_AT_ONCE + np.flatnonzero(chunk))
            stride, last = int(np.gcd.reduce(np.diff(places), initial=stride)), places[-1:]
        return stride

    def known_phase(self, positions: np.ndarray) -> np.ndarray:
        places, angles = np.reshape(self.jumps, (-1, 2)).T
        jumped = np.cumsum([0, *angles])[np.searchsorted(places, positions, "right")]
        return 2 * np.pi * self.centre * positions + jumped

    def rows(self, starts: Positions, length: int) -> Rows:
        """At unit gain, and without the known phase."""
        received = read_rows(self.samples, starts, length, complex) / self.gain
        received = (received / np.maximum(np.abs(received) / _LARGEST_SAMPLE, 1)).astype(np.complex64)
        pilots = np.zeros_like(received) if self.pilots is None else read_rows(self.pilots, starts, length)
        rows = Rows(received, pilots * np.float32(self.pilot_scale))
        positions = np.add.outer(starts, np.arange(length))
        return rows.derotated(self.known_phase(positions)) if self.centre or self.jumps else rows


def checked_sequence(values: Any, name: str, *, allow_real: bool) -> Sliceable:
    """`values` as something one-dimensional that slices, without loading what is on disk."""
    if not hasattr(values, "shape") or hasattr(values, "devices"):
        try:
            values = np.asarray(values)
        except ValueError:
            raise InputError(f"{name} must be one array of numbers, not a ragged list") from None
    if isinstance(values, np.ndarray) and values.ndim > 1 and values.size == max(values.shape):
        values = values.reshape(-1)
    if np.dtype(values.dtype).kind not in "cfiu":
        raise InputError(f"{name} must be an array of numbers; open a file with pnjax.read_capture")
    if len(values.shape) != 1:
        raise InputError(f"{name} has the shape {values.shape}; give one channel, as a complex vector")
    has_real = has_imaginary = False
    for start in range(0, len(values), READ_AT_ONCE):
        chunk = np.asarray(values[start : start + READ_AT_ONCE])
        if (is_bad := ~(np.abs(chunk) < _LARGEST_VALUE)).any():
            raise InputError(
                f"{name} holds NaN, infinity or an absurd value at {start + is_bad.argmax()}; set it to zero"
            )
        has_real |= bool(chunk.real.any())
        has_imaginary |= bool(chunk.imag.any())
    if not (has_real or has_imaginary):
        raise InputError(f"{name} is empty or holds only zeros; check how it was made")
    if not (has_imaginary or allow_real):
        raise InputError(f"{name} is real-valued, so it has no phase to recover; give samples as I + jQ")
    return values


def checked_recording(samples: Sliceable, pilots: Sliceable | None) -> Recording:
    samples = checked_sequence(samples, "the capture", allow_real=False)
    if len(samples) < FEWEST_SYMBOLS:
        raise InputError(f"the capture has {len(samples)} symbols; record at least {FEWEST_SYMBOLS}")
    pilots = None if pilots is None else checked_sequence(pilots, "the pilot array", allow_real=True)
    if pilots is not None and len(pilots) != len(samples):
        raise InputError(
            f"the pilot array has {len(pilots):,} entries and the capture {len(samples):,}; give one for "
            "each sample, zero at the data, or add --pilot-spacing to repeat a sequence"
        )
    return Recording.of(samples, pilots)


def fitted_pilots(pilots: Sliceable, length: int, num_samples: int) -> np.ndarray:
    """Padded or cut to the number of symbols in a raw recording, which its user cannot know beforehand."""
    pilots = checked_sequence(pilots, "the pilot array", allow_real=True)
    if len(pilots) >= num_samples:
        raise InputError(
            f"the pilot array has {len(pilots):,} entries, and the recording {length:,} symbols; "
            "give one for each symbol, not for each sample"
        )
    return read_rows(pilots, [0], length)[0]


def repeating_pilots(length: int, spacing: int, sequence: ArrayLike, start: int = 0) -> np.ndarray:
    """The `pilots` of `recover`, for a sequence that is sent at a fixed spacing.

    Args:
        length: of the capture, in symbols.
        spacing: in symbols.
        sequence: the complex pilot symbols, which repeat as needed.
        start: the first one's position.

    Returns:
        Complex64 of shape (length,), with the pilots in place and zero elsewhere.

    Raises:
        InputError: for a number out of range, or a sequence that is not finite.
    """
    symbols = np.asarray(checked_sequence(np.atleast_1d(sequence), "the pilot sequence", allow_real=True))
    pilots = np.zeros(checked_count("the capture's length", length, 1, sys.maxsize), np.complex64)
    start = checked_count("the first pilot's position", start, 0, length - 1)
    places = pilots[start :: checked_count("the pilot spacing", spacing, 1, sys.maxsize)]
    places[:] = np.resize(symbols, len(places))
    return pilots
