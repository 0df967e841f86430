"""SigMF recordings: a metadata file with its data file, or an archive of one or more such pairs.

The sigmf library pairs an archive's last metadata with any data, and reads a segment's header as samples.
"""

import functools
import re
import tarfile
import zipfile
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from pnjax.errors import InputError, note, quoted, unknown_name
from pnjax.formats.captures.raw import ByteReader, Encoding, file_reader, stored_samples
from pnjax.formats.captures.samples import Capture, check_length, check_loadable, checked_rate
from pnjax.formats.files import MAX_TEXT_BYTES, checked_file, decode_text, listing, read_text
from pnjax.formats.text.documents import parse_json

META, DATA = ".sigmf-meta", ".sigmf-data"
ARCHIVE_SUFFIXES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
SUFFIXES = (META, DATA, *ARCHIVE_SUFFIXES)
_DATATYPE = re.compile(r"([cr])(?:(f)(32|64)|([iu])(8|16|32))(?:_([lb])e)?")

Fields = dict[str, object]


class Member(NamedTuple):
    size: int
    open: Callable[[], ByteReader]


class Metadata(NamedTuple):
    fields: Fields
    captures: list[Fields]
    annotations: list[Fields]


def _metadata(text: str, path: Path) -> Metadata:
    document = parse_json(text, str(path))
    if not isinstance(document, dict) or not isinstance(document.get("global"), dict):
        raise InputError(f'{path} has no "global" object, so it is not SigMF metadata; save it again')
    extensions = document["global"].get("core:extensions")
    for extension in extensions if isinstance(extensions, list) else ():
        if isinstance(extension, dict) and extension.get("optional") is False:
            raise InputError(
                f"{path} requires the SigMF extension {quoted(extension.get('name'))}, which pnjax does not "
                'know; if the samples stand without it, set its "optional" to true'
            )
    return Metadata(document["global"], document.get("captures") or [{}], document.get("annotations") or [])


def _data_name(metadata: Metadata, meta_name: str) -> str:
    """A dataset of another name lies in the metadata's own folder."""
    return PurePosixPath(str(metadata.fields.get("core:dataset") or meta_name[: -len(META)] + DATA)).name


def _unpacked(path: Path, member: tarfile.TarInfo | zipfile.ZipInfo) -> ByteReader:
    if isinstance(member, zipfile.ZipInfo):
        check_loadable(member.file_size, path)
        with zipfile.ZipFile(path) as zipped:
            data = zipped.read(member)
    else:
        check_loadable(member.size, path)
        with tarfile.open(path) as archive:
            data = stream.read() if (stream := archive.extractfile(member)) else b""
    return lambda offset, count: data[offset : offset + count]


def _members(path: Path) -> dict[str, Member]:
    """An archive's files by name. Those of a plain tar file are read in place."""
    if path.name.lower().endswith(".zip"):
        with zipfile.ZipFile(path) as zipped:
            infos = zipped.infolist()
        return {one.filename: Member(one.file_size, functools.partial(_unpacked, path, one)) for one in infos}
    members = {}
    with tarfile.open(path) as archive:
        is_packed = type(archive.fileobj).__module__ in ("gzip", "lzma", "bz2")
        for info in filter(tarfile.TarInfo.isfile, archive):
            if is_packed:  # stops at the header of a large member, before unpacking it
                check_loadable(info.offset_data + info.size, path)
            opener = functools.partial(file_reader, path, info.offset_data)
            if is_packed or info.issparse():
                opener = functools.partial(_unpacked, path, info)
            members[str(PurePosixPath(info.name))] = Member(info.size, opener)
    return members


def _open_archive(path: Path, wanted: str) -> tuple[Metadata, Member, str]:
    """The recording that `wanted` begins with, and the rest of `wanted`."""
    members = _members(path)
    metas = [PurePosixPath(name) for name in members if name.endswith(META)]
    metas = [meta for meta in metas if not meta.name.startswith("._")]  # macOS adds these
    if not metas:
        raise InputError(f"{path} holds no {META} file, so it is no SigMF archive; save it again")
    has_twins = len({meta.stem for meta in metas}) < len(metas)
    recordings = {str(meta.with_suffix("")) if has_twins else meta.stem: meta for meta in metas}
    name, _, segment = (wanted, "", "") if wanted in recordings else wanted.partition(":")
    if len(metas) == 1 and name not in recordings and (not wanted or wanted.isdigit()):
        name, segment = next(iter(recordings)), wanted
    if not name:
        listed = listing(map(repr, recordings))
        raise InputError(f"{path} holds {len(metas)} recordings ({listed}); choose one with --variable NAME")
    if name not in recordings:
        raise unknown_name("recording", name, recordings)
    meta = members[str(recordings[name])]
    if meta.size > MAX_TEXT_BYTES:
        raise InputError(f"{path} has over {MAX_TEXT_BYTES // 10**6} MB of metadata; save fewer annotations")
    metadata = _metadata(decode_text(meta.open()(0, meta.size)), path)
    data = recordings[name].with_name(_data_name(metadata, recordings[name].name))
    if str(data) not in members:
        raise InputError(f"{path} lacks {quoted(data)}, the samples of {quoted(name)}; save it again")
    return metadata, members[str(data)], segment


def _open_pair(path: Path) -> tuple[Metadata, Member]:
    meta = path.with_suffix(META) if path.suffix.lower() == DATA else path
    if not meta.is_file():
        raise InputError(f"{path} has no {meta.name} beside it; put it there, or name its type with --format")
    metadata = _metadata(read_text(meta), meta)
    data = meta.with_name(_data_name(metadata, meta.stem + META))
    if not data.is_file():
        raise InputError(f"{meta} has no {data.name} beside it; put the two files together")
    return metadata, Member(checked_file(data).stat().st_size, lambda: file_reader(data))


def _count(fields: Fields, key: str, path: Path, default: int = 0) -> int:
    value = fields.get(f"core:{key}", default)
    if isinstance(value, bool) or not isinstance(value, int | float) or not value >= 0 or value % 1 != 0:
        raise InputError(f"{path} has {quoted(value)} for core:{key}, which is no whole number; correct it")
    return int(value)


def _encoding(fields: Fields, path: Path) -> Encoding:
    if not (match := _DATATYPE.fullmatch(str(datatype := fields.get("core:datatype")))):
        raise InputError(f"{path} has the unknown core:datatype {quoted(datatype)}; give one such as cf32_le")
    if (channels := _count(fields, "num_channels", path, 1)) != 1:
        raise InputError(f"{path} has {channels} channels; save the one to recover as a recording of its own")
    kind, bits = match[2] or match[4], int(match[3] or match[5])
    return Encoding(kind, bits // 8, 2 if match[1] == "c" else 1, ">" if match[6] == "b" else "<")


def _runs(metadata: Metadata, size: int, sample_bytes: int, path: Path) -> list[tuple[int, int]]:
    """The byte offset and the count of the samples before the first segment, and then of each segment."""
    origin = _count(metadata.fields, "offset", path)
    starts = [_count(capture, "sample_start", path, origin) for capture in metadata.captures]
    if starts != sorted(starts):
        raise InputError(f"{path} lists its captures out of order; sort them by core:sample_start")
    # Indices count from core:offset, but some writers count from the start of the file all the same.
    first = origin if starts[0] >= origin else 0
    headers = [_count(capture, "header_bytes", path) for capture in metadata.captures]
    size -= _count(metadata.fields, "trailing_bytes", path)
    # The specification says to ignore a segment that starts past the end of the data.
    while len(starts) > 1 and (starts[-1] - first) * sample_bytes + sum(headers[:-1]) >= size:
        del starts[-1], headers[-1]
    if ignored := len(metadata.captures) - len(starts):
        note(f"{path}: ignored {ignored} capture segment(s) that start past the end of its data")
    length, left_over = divmod(size - sum(headers), sample_bytes)
    ends = [_count(a, "sample_start", path) + _count(a, "sample_count", path) for a in metadata.annotations]
    if left_over or max([starts[-1] - first, *(end - origin for end in ends)]) > length:
        raise InputError(
            f"{path} is truncated: its data ends within a sample, or before its metadata says; copy it again"
        )
    runs, skipped = [], 0
    bounds = [0, *(start - first for start in starts), length]
    for start, stop, header in zip(bounds, bounds[1:], [0, *headers], strict=False):
        skipped += header
        runs.append((skipped + start * sample_bytes, stop - start))
    return runs


def read_sigmf(path: Path, wanted: str = "") -> Capture:
    """`wanted` is a recording's name in an archive, a capture segment's number from 1, or `name:number`."""
    if path.name.lower().endswith(ARCHIVE_SUFFIXES):
        metadata, data, segment = _open_archive(path, wanted)
    else:
        (metadata, data), segment = _open_pair(path), wanted
    encoding = _encoding(metadata.fields, path)
    runs = _runs(metadata, data.size, encoding.sample_bytes, path)
    count = len(runs) - 1
    if segment:
        if not (segment.isdecimal() and 1 <= int(segment) <= count):
            raise InputError(f"{path} has no capture segment {quoted(segment)}; give one from 1 to {count}")
        runs = [runs[int(segment)]]
    elif count > 1:
        is_retuned = len({str(c["core:frequency"]) for c in metadata.captures if "core:frequency" in c}) > 1
        jumping, choice = "frequency" if is_retuned else "phase", f"{wanted}:N" if wanted else "N"
        note(
            f"{path} has {count} capture segments, read as one, so the {jumping} may jump between them; "
            f"--variable {choice} takes the Nth alone"
        )
    check_length(sum(length for _, length in runs), path)
    rate = checked_rate(metadata.fields.get("core:sample_rate"))
    return Capture(stored_samples(data.open(), encoding, runs), rate)
