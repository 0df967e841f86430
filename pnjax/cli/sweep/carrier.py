"""From the flags of a single carrier to its constellations and pilots."""

import itertools
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pnjax.cli.sweep.words import items, parse_count
from pnjax.errors import InputError
from pnjax.formats.captures.reader import read_constellation
from pnjax.formats.saved.layouts import load_layout
from pnjax.model.constellations import AnyConstellation, Constellation, parse_modulation
from pnjax.model.link import checked_block_length, uniform_pilots


def constellations_of(
    names: Sequence[str] | None, files: Sequence[Path] | None
) -> dict[str, AnyConstellation]:
    names = items(names, "--modulation") or ([] if files else ["16qam"])
    found = {name: parse_modulation(name) for name in names}
    return found | {str(path): Constellation(read_constellation(path)) for path in files or []}


def spacings_of(spacings: Sequence[str] | None, files: Sequence[Path] | None) -> list[int | None]:
    typed = items(spacings, "--pilot-spacing") or ([] if files else ["20"])
    return [None if text.lower() == "none" else parse_count(text, "--pilot-spacing") for text in typed]


def pilot_masks(
    block_lengths: Sequence[str] | None, spacings: Sequence[str] | None, files: Sequence[Path] | None
) -> list[tuple[np.ndarray, dict[str, str]]]:
    """Each spacing at each block length, and each saved layout, with any label of its own."""
    layouts = {str(path): load_layout(path) for path in files or []}
    lengths = [parse_count(text, "--block-length") for text in items(block_lengths, "--block-length")]
    for name, mask in layouts.items():
        if lengths and len(mask) not in lengths:
            raise InputError(f"{name} is for blocks of {len(mask)} symbols; leave out --block-length")
    lengths = lengths or [len(mask) for mask in layouts.values()] or [101]
    uniform = [
        np.zeros(checked_block_length(length), bool) if spacing is None else uniform_pilots(length, spacing)
        for length, spacing in itertools.product(lengths, spacings_of(spacings, files))
    ]
    return [(mask, {}) for mask in uniform] + [(mask, {"pilots": name}) for name, mask in layouts.items()]
