"""Samples stored as plain numbers in a file: I, Q, I, Q, ..., or one real value each."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pnjax.errors import InputError, note
from pnjax.formats.captures.samples import Capture, FileSamples, check_length
from pnjax.formats.files import first_bytes

ByteReader = Callable[[int, int], bytes]  # so many bytes (the second) from an offset (the first)

# Read with the wrong sign, a quiet 8-bit recording has at least this much more power than with the right one.
_WRONG_SIGN_POWER = 30


@dataclass(frozen=True)
class Encoding:
    """How one sample is stored. Integers are scaled so that full scale is ±1."""

    kind: str  # "f", "i" or "u"
    width: int  # bytes in one number
    channels: int = 2  # 2 for I and Q, 1 for real samples
    order: str = "<"
    zero: float | None = None  # of unsigned numbers, if it is not half of their range

    @property
    def sample_bytes(self) -> int:
        return self.width * self.channels

    def decode(self, data: bytes) -> np.ndarray:
        width = self.width
        if width in (1, 2, 4, 8):
            numbers = np.frombuffer(data, f"{self.order}{self.kind}{width}")
        else:  # NumPy has no 24-bit integer, so each goes into the high bytes of a wider one
            width = 4 if width < 4 else 8
            padded = np.zeros((len(data) // self.width, width), np.uint8)
            high = slice(width - self.width, None) if self.order == "<" else slice(self.width)
            padded[:, high] = np.frombuffer(data, np.uint8).reshape(-1, self.width)
            numbers = padded.view(f"{self.order}{self.kind}{width}").ravel()
        full_scale = 2.0 ** (8 * width - 1)
        values = (numbers - (self.zero or full_scale) if self.kind == "u" else numbers).astype(np.float32)
        if self.kind != "f":
            values /= full_scale
        return values.view(np.complex64) if self.channels == 2 else values


RAW_FORMATS = {
    "complex64": Encoding("f", 4),
    "complex128": Encoding("f", 8),
    "int16": Encoding("i", 2),
    "int8": Encoding("i", 1),
    "uint8": Encoding("u", 1, zero=127.5),  # as an RTL-SDR writes it
}


def file_reader(path: Path, base: int = 0) -> ByteReader:
    """Reads rather than maps, since the mapped pages of a long capture count as the process's memory."""
    path = path.resolve()

    def read(offset: int, count: int) -> bytes:
        with path.open("rb") as stream:
            stream.seek(base + offset)
            data = stream.read(count)
        if len(data) < count:
            raise InputError(f"{path} is truncated, or was cut short while in use; copy it again")
        return data

    return read


def stored_samples(read: ByteReader, encoding: Encoding, runs: list[tuple[int, int]]) -> FileSamples:
    """The samples of several runs end to end, each given as its byte offset and its count."""
    bounds = np.cumsum([0, *(count for _, count in runs)])
    size = encoding.sample_bytes

    def read_samples(start: int, stop: int) -> np.ndarray:
        pieces = []
        for index in range(np.searchsorted(bounds, start, "right") - 1, np.searchsorted(bounds, stop)):
            offset, count = runs[index]
            first, last = max(start - int(bounds[index]), 0), min(stop - int(bounds[index]), count)
            pieces.append(read(offset + first * size, (last - first) * size))
        return encoding.decode(b"".join(pieces))

    return FileSamples(int(bounds[-1]), read_samples)


def _note_wrong_sign(path: Path, format: str) -> None:
    other = "uint8" if format == "int8" else "int8"
    head = first_bytes(path, 2**16)
    power, other_power = (np.mean(np.abs(RAW_FORMATS[name].decode(head)) ** 2) for name in (format, other))
    if power > _WRONG_SIGN_POWER * other_power:
        note(f"{path}, read as {format}, is at full scale throughout; if it is {other}, add --format {other}")


def read_raw(path: Path, format: str) -> Capture:
    encoding = RAW_FORMATS[format]
    length, left_over = divmod(path.stat().st_size, encoding.sample_bytes)
    if re.fullmatch(rb"[ -~\t\r\n]{32,}", first_bytes(path, 4096)):
        raise InputError(f"{path} is text, not raw {format} samples; save them with numpy.save")
    if left_over:
        raise InputError(
            f"{path} ends {left_over} byte(s) into a {format} sample, so it is truncated or in another "
            "format; copy it again, or check --format"
        )
    check_length(length, path)
    if encoding.width == 1:
        _note_wrong_sign(path, format)
    return Capture(stored_samples(file_reader(path), encoding, [(0, length)]))
