"""SigMF recordings: a metadata file with its data file, or an archive of the two."""

import tarfile
import warnings
from pathlib import Path
from types import ModuleType
from typing import Any

from pnjax.errors import InputError
from pnjax.formats.captures.samples import (
    Capture,
    Samples,
    check_length,
    check_loadable,
    checked_rate,
    real_valued,
)
from pnjax.formats.files import MAX_TEXT_BYTES, checked_file, note, optional_library, read_text, unzipped_size
from pnjax.formats.text.documents import parse_json

PAIR_SUFFIXES = (".sigmf-meta", ".sigmf-data")
COMPRESSED_SUFFIXES = (".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
SUFFIXES = (*PAIR_SUFFIXES, ".sigmf", *COMPRESSED_SUFFIXES)


def _check_unpacked_size(path: Path) -> None:
    if size := unzipped_size(path):
        check_loadable(size, path)
        return
    with tarfile.open(path) as archive:
        for member in archive:  # stops at the header of a large member, before unpacking it
            check_loadable(member.offset_data + member.size, path)


def _open_pair(sigmf: ModuleType, path: Path) -> Any:
    meta = path.with_suffix(".sigmf-meta") if path.suffix.lower() == ".sigmf-data" else path
    if not meta.is_file():
        raise InputError(
            f"{path} has no {meta.name} beside it; put it there, or give --format complex64 or int16"
        )
    metadata = parse_json(read_text(checked_file(meta, MAX_TEXT_BYTES)), str(meta))
    data = sigmf.sigmffile.get_dataset_filename_from_metadata(meta.with_suffix(".sigmf-meta"), metadata)
    if data is None:
        raise InputError(f"{meta} has no {meta.stem}.sigmf-data beside it; put the two files together")
    return sigmf.SigMFFile(metadata=metadata, data_file=checked_file(data), skip_checksum=True)


def read_sigmf(path: Path, allow_real: bool) -> Capture:
    sigmf = optional_library("sigmf", "a SigMF recording")
    name = path.name.lower()
    with warnings.catch_warnings():
        # The library only warns of a data file that stops short.
        warnings.filterwarnings("error", "Data source")
        if name.endswith(COMPRESSED_SUFFIXES):
            _check_unpacked_size(path)
        if name.endswith((".sigmf", *COMPRESSED_SUFFIXES)):
            recording = sigmf.sigmffile.fromarchive(str(path), skip_checksum=True)
        else:
            recording = _open_pair(sigmf, path)
    if not (recording.is_complex_data or allow_real):
        raise real_valued(path)
    if (channels := recording.get_global_field("core:num_channels", 1)) != 1:
        raise InputError(f"{path} has {channels} channels; save the one to recover as a recording of its own")
    check_length(recording.sample_count, path)
    segments = recording.get_captures()
    if any(segment.get("core:header_bytes") for segment in segments[1:]):
        raise InputError(f"{path} has headers between its samples; save it as a conforming SigMF dataset")
    if len(segments) > 1:
        note(f"{path} has {len(segments)} capture segments, read as one; the phase may jump between them")
    samples = Samples(recording.sample_count, lambda start, stop: recording[start:stop])
    return Capture(samples, checked_rate(recording.get_global_field("core:sample_rate")))
