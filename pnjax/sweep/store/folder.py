"""The sweep folder: `sweep.json` holds the settings, and `counts.jsonl` a checksummed piece a line."""

import codecs
import json
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from weakref import WeakKeyDictionary

from filelock import FileLock, Timeout

from pnjax.errors import InputError, note
from pnjax.experiments.contract import Json
from pnjax.sweep.methods import piece_from_json
from pnjax.sweep.statistics.summary import summarize_sweep
from pnjax.sweep.store.files import replace_file
from pnjax.sweep.store.ledger import Piece
from pnjax.sweep.store.migration import FORMAT_VERSION, migrated, migrated_line
from pnjax.sweep.store.record import PointKey, SweepRecord
from pnjax.sweep.store.rows import rows_of
from pnjax.sweep.store.tables import csv_text

SETTINGS, COUNTS, RESULTS, SUMMARY, LOCK = "sweep.json", "counts.jsonl", "results.csv", "summary.csv", ".lock"
DAMAGED = "damaged.jsonl"
SETTINGS_HEADER = {"format": "pnjax-sweep", "version": FORMAT_VERSION}
_VERSIONS = range(1, FORMAT_VERSION + 1)
COUNTS_HEADERS = [json.dumps({"format": "pnjax-sweep-counts", "version": each}) for each in _VERSIONS]


def _checksum(content: Json) -> int:
    return zlib.crc32(json.dumps(content, sort_keys=True).encode())


def _line(key: PointKey, piece: Piece) -> str:
    content = {"point": key, "seconds": round(piece.seconds, 6)} | piece.to_json()
    return json.dumps(content | {"crc32": _checksum(content)}, separators=(",", ":"))


def _read_pieces(path: Path, damaged: list[bytes]) -> list[tuple[PointKey, Piece]]:
    pieces = []
    for line in path.read_bytes().removeprefix(codecs.BOM_UTF8).splitlines() if path.exists() else []:
        if line.strip() in (b"", *map(str.encode, COUNTS_HEADERS)):
            continue
        try:
            content = json.loads(line)
            if content.pop("crc32") != _checksum(content):
                raise ValueError("wrong checksum")
            pieces.append((PointKey(*content["point"]), piece_from_json(migrated_line(content))))
        except (ValueError, KeyError, TypeError, AttributeError):
            damaged.append(line)
    return pieces


def _read_settings(path: Path) -> SweepRecord:
    try:
        stored = json.loads(path.read_bytes())
        if stored["format"] != SETTINGS_HEADER["format"]:
            raise ValueError("it is in another format")
        stored = migrated(stored)
        if stored["version"] == FORMAT_VERSION:
            return SweepRecord.from_json(stored)
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path} is not the settings file of a sweep ({error}); restore it, or use another folder"
        ) from None
    raise InputError(
        f"{path} has format version {stored['version']!r}, and this pnjax reads up to {FORMAT_VERSION}; "
        "upgrade pnjax"
    )


def read_folder(folder: Path, damaged: list[bytes] | None = None) -> SweepRecord:
    """What a folder holds. This needs no lock, so it can watch a running sweep. Bad lines go to `damaged`."""
    if not (folder / SETTINGS).is_file():
        raise InputError(f"{folder} has no {SETTINGS}; name a folder that a sweep or a merge has written")
    # Counts first: a writer stores a point's settings before its counts.
    pieces = _read_pieces(folder / COUNTS, damaged := [] if damaged is None else damaged)
    record = _read_settings(folder / SETTINGS)
    if damaged:
        note(f"{folder / COUNTS} has {len(damaged)} damaged line(s), which count only once rerun")
    for key, piece in pieces:
        if key not in record.points:
            raise InputError(
                f"{folder / COUNTS} holds counts of another sweep; restore it, then use pnjax merge"
            )
        record.points[key].pieces.append(piece)
    return record


class Store:
    """Writes to a folder whose lock is held."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._settings: Json | None = None
        self._lines: WeakKeyDictionary[Piece, str] = WeakKeyDictionary()
        self._damaged: list[bytes] = []

    def read(self) -> SweepRecord:
        return read_folder(self.folder, self._damaged) if (self.folder / SETTINGS).exists() else SweepRecord()

    def save_counts(self, record: SweepRecord) -> None:
        if self._damaged:  # someone may yet make sense of them
            with (self.folder / DAMAGED).open("ab") as stream:
                stream.write(b"\n".join([*self._damaged, b""]))
            self._damaged.clear()
        if (settings := SETTINGS_HEADER | record.to_json()) != self._settings:
            replace_file(self.folder / SETTINGS, json.dumps(settings, indent=1) + "\n")
            self._settings = settings
        lines = COUNTS_HEADERS[-1:]
        for key, point in record.points.items():
            for piece in point.pieces:
                if piece not in self._lines:
                    self._lines[piece] = _line(key, piece)
                lines.append(self._lines[piece])
        replace_file(self.folder / COUNTS, "\n".join(lines) + "\n")

    def save_all(self, record: SweepRecord) -> None:
        self.save_counts(record)
        rows = rows_of(record)
        replace_file(self.folder / RESULTS, csv_text(rows))
        summaries = summarize_sweep(rows, *record.targets)
        replace_file(self.folder / SUMMARY, csv_text(summaries))


@contextmanager
def open_store(folder: Path) -> Iterator[Store]:
    """Take the folder as its only writer. The system frees the lock when the process dies."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; name a folder for the results")
    for name in (COUNTS, RESULTS, SUMMARY):
        if (folder / name).exists() and not (folder / SETTINGS).exists():
            raise InputError(f"{folder} has a {name} but no {SETTINGS}; use another folder, or move it")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / LOCK, timeout=0).acquire()
    except Timeout:
        raise InputError(
            f"another process is writing to {folder}; wait for it, or give each writer its own folder"
        ) from None
    except (OSError, NotImplementedError) as error:
        raise InputError(f"cannot write to {folder} ({error}); choose another folder") from None
    with lock:
        yield Store(folder)
