"""What every reader does first: check the file, decode its text, find the optional library."""

import codecs
import importlib
import re
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from pnjax.errors import InputError, quoted

MAX_TEXT_BYTES = 20_000_000
# UTF-32 comes first because its little-endian mark begins with UTF-16's.
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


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


def _encoding(data: bytes) -> str:
    for mark, name in BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return name
    head = data[:2000]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 3 and min(even, odd) < len(head) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def decode_text(data: bytes, code_page: str = "cp1252") -> str:
    encoding = _encoding(data)
    if not encoding.startswith("utf-8"):
        return data.decode(encoding, errors="replace")
    # Bytes that are not UTF-8 are taken in the code page. Digits are the same in all of them, so a wrong
    # choice can garble only words.
    letters = {0xDC00 + byte: bytes([byte]).decode(code_page, errors="replace") for byte in range(128, 256)}
    return data.decode(encoding, errors="surrogateescape").translate(letters)


def read_text(path: Path, code_page: str = "cp1252") -> str:
    """The file's text, with plain line ends and without the code fence of a pasted snippet."""
    data = checked_file(path, MAX_TEXT_BYTES).read_bytes()
    text = decode_text(data, code_page).rstrip("\0\x1a")
    head = text[:4000]
    if len(re.findall(r"[\x00-\x08\x0e-\x1a\x1c-\x1f]", head)) > len(head) / 50:
        raise InputError(f"{path} holds binary data where text was expected; export it as CSV")
    return re.sub(r"(?m)^```.*$", "", re.sub(r"\r\n?", "\n", text))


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
