"""WAV files: stereo I/Q, or mono audio.

SciPy's reader loads 24-bit samples whole, and takes a length that a recorder never filled in at its word.
"""

import re
import struct
from pathlib import Path

import numpy as np

from pnjax.errors import InputError, note
from pnjax.formats.captures.raw import Encoding, file_reader, stored_samples
from pnjax.formats.captures.samples import Capture, FileSamples, check_length, checked_rate, chunks

_BYTE_ORDERS = {b"RIFF": "<", b"RF64": "<", b"BW64": "<", b"RIFX": ">"}
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
# A recorder that writes to a pipe, or is killed, leaves the length at 0 or about as large as can be.
_OPEN_LENGTH = 0x7FFF0000
_MAX_CHUNKS = 1000


def is_wav(head: bytes) -> bool:
    return head[:4] in _BYTE_ORDERS and head[8:12] == b"WAVE"


def _encoding(body: bytes, order: str, path: Path) -> tuple[Encoding, int]:
    tag, channels, rate, _, frame_bytes, _ = struct.unpack_from(f"{order}HHIIHH", body)
    if tag == _EXTENSIBLE:
        (tag,) = struct.unpack_from(f"{order}I", body, 24)
    if channels not in (1, 2):
        raise InputError(f"{path} has {channels} channels; save I and Q as stereo, or the audio as mono")
    width, left_over = divmod(frame_bytes, channels)
    if left_over or width not in {_PCM: range(1, 9), _FLOAT: (4, 8)}.get(tag, ()):
        raise InputError(f"{path} is compressed or damaged (WAV format {tag:#x}); save it as PCM or float")
    return Encoding("f" if tag == _FLOAT else "u" if width == 1 else "i", width, channels, order), rate


def _metadata_end(path: Path, offset: int, order: str) -> int:
    """Where the whole chunks, or the ID3 tag, that start at this offset end."""
    read, end = file_reader(path), path.stat().st_size
    for _ in range(_MAX_CHUNKS):
        name, size = struct.unpack(f"{order}4sI", read(offset, 8)) if offset + 8 <= end else (b"", 0)
        if name.startswith((b"ID3", b"TAG")):
            return end
        if not re.fullmatch(rb"(?!data|RIFF)[ -~]{4}", name) or offset + 8 + size > end:
            break
        offset += 8 + size + size % 2
    return offset


def _true_size(path: Path, encoding: Encoding, offset: int, stated: int) -> int:
    """The stated size may be stale, or have wrapped at 4 GiB. It holds if metadata or nothing follows."""
    end = path.stat().st_size
    for size in range(stated, end - offset + 1, 2**32):
        stop = _metadata_end(path, after := offset + size + size % 2, encoding.order)
        if end - stop < encoding.sample_bytes:
            return size
        if stop > after:
            note(f"{path}: made no use of the {end - stop:,} bytes after its samples and their metadata")
            return size
    return end - offset


def _layout(path: Path) -> tuple[Encoding, int, int, int]:
    """The encoding, the sample rate, and the offset and stated size of the samples in bytes."""
    read, offset = file_reader(path), 12
    if not is_wav(head := read(0, offset)):
        raise InputError(f"{path} has no WAV header; if it is raw I/Q, name its type with --format")
    order, described, long_size = _BYTE_ORDERS[head[:4]], None, None
    for _ in range(_MAX_CHUNKS):
        name, size = struct.unpack(f"{order}4sI", read(offset, 8))
        offset += 8
        if name == b"fmt ":
            described = _encoding(read(offset, min(size, 40)), order, path)
        elif name == b"ds64":
            (long_size,) = struct.unpack("<8xQ", read(offset, 16))
        elif name == b"data" and described:
            return *described, offset, size if long_size is None else long_size
        offset += size + size % 2
    raise InputError(f"{path} has no samples after its WAV header; record or save it again")


def _audio_in_stereo(samples: FileSamples) -> FileSamples | None:
    """The one signal, if the two channels are the same or one of them is silent."""
    same = no_left = no_right = True
    for _, chunk in chunks(samples):
        same = same and np.array_equal(chunk.real, chunk.imag)
        no_left, no_right = no_left and not chunk.real.any(), no_right and not chunk.imag.any()
        if not (same or no_left or no_right):
            return None
    part = np.imag if no_left else np.real
    return FileSamples(len(samples), lambda start, stop: part(samples[start:stop]))


def read_wav(path: Path) -> Capture:
    encoding, rate, offset, size = _layout(path)
    present = path.stat().st_size - offset
    if size > present and not _OPEN_LENGTH <= size < 2**32:
        raise InputError(f"{path} is truncated: it holds {present:,} of {size:,} bytes; copy it again")
    stated, size = size, _true_size(path, encoding, offset, size)
    if 0 < stated < size:
        note(f"{path} states {stated:,} bytes of samples but holds {size:,}, so all of those are read")
    elif stated != size:
        note(f"{path} does not state its length, so it is read to its end")
    check_length(length := size // encoding.sample_bytes, path)
    samples = stored_samples(file_reader(path), encoding, [(offset, length)])
    if encoding.channels == 2 and (audio := _audio_in_stereo(samples)):
        note(f"{path} has one signal in its two channels, so it is read as mono audio and not as I/Q")
        samples = audio
    return Capture(samples, checked_rate(rate))
