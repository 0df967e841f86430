"""A capture with its pilots, read a few stretches at a time, and the overlapping blocks that cover it."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy import ndimage

from pnjax.errors import InputError
from pnjax.numerics.checks import checked_count

FEWEST_SYMBOLS = 16
BLOCK_LENGTH = 2048
MARGIN = 256
_CHECKED_AT_ONCE = 2**20
_LARGEST_VALUE = 1e18
_QUIET_POWER = 0.3
_QUIET_SPAN = 65
Positions = Sequence[int] | np.ndarray
Items = TypeVar("Items", list[Any], range, np.ndarray)


class Sliceable(Protocol):
    """A vector that may stay on disk: an array, a memory map, or the `samples` of `read_capture`."""

    def __len__(self) -> int: ...
    def __getitem__(self, index: slice, /) -> Any: ...


class Rows(NamedTuple):
    """Stretches of a capture, one a row. A sample of exactly zero counts as missing."""

    received: np.ndarray
    pilots: np.ndarray

    def without_pilots(self) -> "Rows":
        return Rows(np.where(self.pilots == 0, self.received, 0), np.zeros_like(self.pilots))

    def turned_back(self, phase: np.ndarray) -> "Rows":
        angle = (phase - 2 * np.pi * np.rint(phase / (2 * np.pi))).astype(np.float32)
        return Rows(self.received * (np.cos(angle) - 1j * np.sin(angle)), self.pilots)

    def pilot_phasors(self, noise_variance: float) -> np.ndarray:
        """z, such that the log-likelihood of θ is Re(z·exp(-jθ)). An impulse counts as an ordinary sample."""
        limit = np.abs(self.pilots) + 4 * noise_variance**0.5
        clipped = self.received / np.maximum(np.abs(self.received) / limit, 1)
        return clipped * self.pilots.conj() * (2 / noise_variance)

    def audible(self) -> np.ndarray:
        """False where samples of unit gain are missing, or the signal is off."""
        power = ndimage.uniform_filter1d(np.abs(self.received) ** 2, _QUIET_SPAN, axis=1)
        return (self.received != 0) & (power > _QUIET_POWER)

    def silenced(self) -> "Rows":
        return Rows(self.received * self.audible(), self.pilots)


class Block(NamedTuple):
    """It is read from `start`, and its results are kept from `first` to `stop`."""

    start: int
    first: int
    stop: int

    @property
    def in_capture(self) -> slice:
        return slice(self.first, self.stop)

    @property
    def in_block(self) -> slice:
        return slice(self.first - self.start, self.stop - self.start)


def read_rows(
    values: Sliceable, starts: Positions, length: int, dtype: DTypeLike = np.complex64
) -> np.ndarray:
    """Stretches of `values`, with zeros past its end."""
    rows = np.zeros((len(starts), length), dtype)
    for row, start in zip(rows, map(int, starts), strict=True):
        part = values[start : start + length]
        row[: len(part)] = part
    return rows


@dataclass(frozen=True)
class Recording:
    samples: Sliceable
    pilots: Sliceable | None
    gain: float = 1.0
    pilot_scale: float = 1.0

    def __len__(self) -> int:
        return len(self.samples)

    def rows(self, starts: Positions, length: int) -> Rows:
        received = (read_rows(self.samples, starts, length, complex) / self.gain).astype(np.complex64)
        if self.pilots is None:
            return Rows(received, np.zeros_like(received))
        return Rows(received, read_rows(self.pilots, starts, length) * np.float32(self.pilot_scale))


def covering_blocks(length: int) -> list[Block]:
    """Every kept symbol has at least `MARGIN` more on each side, as far as the capture goes."""
    last_start = max(length - BLOCK_LENGTH, 0)
    starts = [*range(0, last_start, BLOCK_LENGTH - 2 * MARGIN), last_start]
    seams = [0, *(start + BLOCK_LENGTH - MARGIN for start in starts[:-1]), length]
    return [Block(*edges) for edges in zip(starts, seams, seams[1:], strict=False)]


def in_groups(items: Items, size: int) -> Iterator[Items]:
    return (items[first : first + size] for first in range(0, len(items), size))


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
    for start in range(0, len(values), _CHECKED_AT_ONCE):
        chunk = np.asarray(values[start : start + _CHECKED_AT_ONCE])
        is_bad = ~(np.abs(chunk) < _LARGEST_VALUE)
        if is_bad.any():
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
    if pilots is None:
        return Recording(samples, None)
    pilots = checked_sequence(pilots, "the pilot array", allow_real=True)
    if len(pilots) != len(samples):
        raise InputError(
            f"the pilot array has {len(pilots):,} entries and the capture {len(samples):,}; give one for "
            "each sample, zero at the data, or add --pilot-spacing to repeat a sequence"
        )
    return Recording(samples, pilots)


def repeating_pilots(length: int, spacing: int, sequence: ArrayLike, start: int = 0) -> np.ndarray:
    """The pilot array with `sequence`, repeated as needed, at `start`, `start + spacing` and so on."""
    symbols = np.asarray(checked_sequence(np.atleast_1d(sequence), "the pilot sequence", allow_real=True))
    pilots = np.zeros(checked_count("the capture's length", length, 1, sys.maxsize), np.complex64)
    start = checked_count("the first pilot's position", start, 0, length - 1)
    places = pilots[start :: checked_count("the pilot spacing", spacing, 1, sys.maxsize)]
    places[:] = np.resize(symbols, len(places))
    return pilots
