"""What every reader does first: check the file, decode its text, find the optional library."""

import codecs
import gzip
import importlib
import io
import json
import re
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from pnjax.errors import InputError, quoted

MAX_TEXT_BYTES = 20_000_000


def _in_windows_letters(bad: Any) -> tuple[str, int]:
    """For bytes that are not Unicode. Digits are alike in all code pages, so another garbles only words."""
    return bad.object[bad.start : bad.end].decode("cp1252", "replace"), bad.end


codecs.register_error("cp1252", _in_windows_letters)


def listing(items: Iterable[str], limit: int = 8) -> str:
    shown = list(items)
    return ", ".join(shown[:limit] + ["..."] * (len(shown) > limit))


def checked_file(path: str | Path, max_bytes: int | None = None) -> Path:
    file = Path(path).expanduser()
    if file.is_dir():
        raise InputError(f"{file} is a folder; name a file in it")
    if not file.is_file():
        raise InputError(f"there is no file {file}; check the path")
    size = file.stat().st_size
    if size == 0:
        raise InputError(f"{file} is empty; save or export it again")
    if max_bytes is not None and size > max_bytes:
        raise InputError(
            f"{file} has {size / 1e6:.0f} MB, past the limit of {max_bytes / 1e6:.0f} MB; save fewer points"
        )
    return file


def first_bytes(path: Path, count: int = 128) -> bytes:
    with path.open("rb") as stream:
        return stream.read(count)


def unzipped_size(path: Path) -> int:
    """0 for a file that is not zipped."""
    if not zipfile.is_zipfile(path):
        return 0
    with zipfile.ZipFile(path) as archive:
        return sum(member.file_size for member in archive.infolist())


def decode_text(data: bytes, errors: str = "cp1252") -> str:
    return data.decode(json.detect_encoding(data), errors)


def read_text(path: Path, errors: str = "cp1252") -> str:
    """The file's text, gzipped or not, with plain line ends and without a pasted snippet's code fence."""
    data = checked_file(path, MAX_TEXT_BYTES).read_bytes()
    if data.startswith(b"\x1f\x8b"):
        with damage_reported(path, "gzip"):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_TEXT_BYTES + 1)
    if len(data) > MAX_TEXT_BYTES:
        raise InputError(f"{path} unpacks to over {MAX_TEXT_BYTES / 1e6:.0f} MB; save fewer points")
    head = decode_text(data[:8000]).rstrip("\0\x1a")
    if (
        len(re.findall(r"[\x00-\x08\x0e-\x1a\x1c-\x1f]", head)) > len(head) / 50
        or sum(map(str.isascii, head)) < len(head) / 10
    ):
        raise InputError(f"{path} holds binary data where text was expected; export it as CSV")
    return re.sub(r"(?m)^```.*$", "", re.sub(r"\r\n?", "\n", decode_text(data, errors).rstrip("\0\x1a")))


def optional_library(module: str, purpose: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"reading {purpose} needs the {module} library; install the formats extra, pnjax[formats]"
        ) from None


@contextmanager
def damage_reported(path: Path, kind: str) -> Iterator[None]:
    """Libraries fail on a damaged file with almost any exception; the user needs just one line."""
    try:
        yield
    except (InputError, Warning):  # a caller may have made warnings errors, and none is a sign of damage
        raise
    except Exception as error:
        raise InputError(
            f"{path} is truncated, damaged or not {kind} ({quoted(error, 90)}); save or copy it again"
        ) from error
