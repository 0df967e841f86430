"""Long runs of complex samples, read from their file only when sliced."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from pnjax.errors import InputError
from pnjax.recovery.spans import View

MAX_SAMPLES = 2**31
MAX_LOADED_BYTES = 2**30
_CHECKED_AT_ONCE = 2**20
# Beyond this, a sample's power overflows float32. Bytes read in the wrong format nearly always get here.
_LARGEST_VALUE = 1e18


@dataclass(frozen=True)
class FileSamples(View):
    """A one-dimensional complex64 array that supports `len`, slicing and `numpy.asarray`."""

    length: int
    stored: Callable[[int, int], ArrayLike]  # from start to stop, in any numeric type

    def __len__(self) -> int:
        return self.length

    def read(self, start: int, stop: int) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            return np.array(self.stored(start, stop), self.dtype).reshape(-1)


@dataclass(frozen=True)
class Capture:
    """What `read_capture` returns.

    Attributes:
        samples: complex64, I + jQ. It has a length, and reads from the file only what is sliced.
        sample_rate: in Hz, or None if the file does not state it.
        is_real: whether it is audio or a real IF, so that Q is zero and the signal lies on a carrier.
    """

    samples: FileSamples
    sample_rate: float | None = None
    is_real: bool = False


def check_length(length: int, name: str | Path) -> None:
    if length > MAX_SAMPLES:
        raise InputError(f"{name} has {length:,} samples, past the limit of {MAX_SAMPLES:,}; split it up")
    if length == 0:
        raise InputError(f"{name} holds no samples; record or save it again")


def check_loadable(size: int, name: str | Path) -> None:
    if size > MAX_LOADED_BYTES:
        raise InputError(
            f"{name} needs {size / 2**30:.1f} GiB, past the limit of {MAX_LOADED_BYTES >> 30} GiB for a "
            "format that must be loaded whole; save the samples as .npy or raw complex64"
        )


def vector_length(shape: tuple[int, ...], name: str | Path) -> int:
    """The length of a row or a column."""
    length = math.prod(shape)
    check_length(length, name)
    if length != max(shape, default=1):
        raise InputError(
            f"{name} has the shape {shape}; save one channel as a row or column of complex samples, I + jQ"
        )
    return length


def checked_rate(value: object) -> float | None:
    try:
        return rate if 0 < (rate := float(str(value))) < 1e30 else None
    except ValueError:
        return None


def chunks(samples: FileSamples) -> Iterator[tuple[int, np.ndarray]]:
    for start in range(0, len(samples), _CHECKED_AT_ONCE):
        yield start, samples[start : start + _CHECKED_AT_ONCE]


def checked_realness(samples: FileSamples, name: str | Path) -> bool:
    """Whether every sample is real. This pass also keeps a long run from failing near its end."""
    has_real = has_imaginary = False
    for start, chunk in chunks(samples):
        is_bad = ~(np.abs(chunk.view(np.float32)) < _LARGEST_VALUE)
        if is_bad.any():
            raise InputError(
                f"{name} holds NaN, infinity or an absurd value at sample {start + is_bad.argmax() // 2}; "
                "cut or repair those samples, or check --format"
            )
        has_real, has_imaginary = has_real or bool(chunk.real.any()), has_imaginary or bool(chunk.imag.any())
    if not (has_real or has_imaginary):
        raise InputError(f"{name} holds only zeros; record or save it again")
    return not has_imaginary


def real_valued(name: str | Path) -> InputError:
    return InputError(f"{name} is real-valued, so it has no phase to recover; save complex samples, I + jQ")


def pickled(name: str | Path) -> InputError:
    return InputError(f"{name} holds pickled Python objects, which are unsafe to open; use numpy.save")
