"""From the words of `pnjax sweep` to links and SNRs."""

import itertools
import re
from collections.abc import Callable, Sequence
from decimal import Decimal, InvalidOperation
from pathlib import Path

import numpy as np

from pnjax.errors import InputError
from pnjax.formats.saved.layouts import load_layout
from pnjax.model.constellations import AnyConstellation, Constellation, parse_modulation
from pnjax.model.link import Link, checked_block_length, uniform_pilots
from pnjax.model.oscillators import Oscillator
from pnjax.sweep.plan import MAX_POINTS, Scenario, shard_of, snr_from_ebn0
from pnjax.sweep.store.ledger import WHOLE, Shard

DEFAULT_OSCILLATOR, DEFAULT_MODULATION, DEFAULT_SNRS = "flicker", "16qam", "0:30:2"
DEFAULT_BLOCK_LENGTH, DEFAULT_SPACING = 101, "20"


def items(values: Sequence[str] | None, flag: str) -> list[str]:
    """The items of a flag that may be repeated, or hold a comma list."""
    found = [item.strip() for value in values or [] for item in value.split(",") if item.strip()]
    if values and not found:
        raise InputError(f"{flag} is empty; give it a value")
    return found


def _decimal(text: str, flag: str, example: str) -> Decimal:
    try:
        number = Decimal(text.replace("−", "-"))
    except InvalidOperation:
        number = Decimal("nan")
    if not number.is_finite() or abs(number.adjusted()) > 30:
        raise InputError(f"{flag} has {text!r}, which is not a usable number; write it like {example}")
    return number


def parse_count(text: str, flag: str) -> int:
    number = _decimal(text, flag, "100 or 1e6")
    if number != int(number):
        raise InputError(f"{flag} is {text}; give a whole number")
    return int(number)


def parse_levels(values: Sequence[str], flag: str) -> list[float]:
    """Levels in dB from items such as `-4` and `0:30:2`. A range includes its stop."""
    example = "0:30:2 (start:stop:step) or -4,0,4"
    levels: list[Decimal] = []
    for item in items(values, flag):
        numbers = [_decimal(part, flag, example) for part in item.split(":")]
        if len(numbers) == 1:
            levels += numbers
            continue
        if len(numbers) != 3:
            raise InputError(f"{flag} has {item!r}, which is not a range; write it like {example}")
        start, stop, step = numbers
        if not step or (stop - start) / step < 0:
            raise InputError(f"{flag} {item} never steps from {start} to {stop}; write it like {example}")
        steps = int((stop - start) / step)
        if steps >= MAX_POINTS:
            raise InputError(
                f"{flag} {item} has more than the limit of {MAX_POINTS:,} points; take a larger step"
            )
        levels += [start + index * step for index in range(steps + 1)]
    return [float(level) for level in levels]


def parse_shard(text: str | None) -> Shard:
    if text is None:
        return WHOLE
    if not (match := re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", text)):
        raise InputError(f"--shard is {text!r}; write I/N, such as 3/8")
    return shard_of(int(match[1]), int(match[2]))


def constellations_of(names: Sequence[str] | None, files: Sequence[Path]) -> dict[str, AnyConstellation]:
    typed = items(names, "--modulation") or ([] if files else [DEFAULT_MODULATION])
    found = {name: parse_modulation(name) for name in typed}
    for path in files:
        from pnjax.formats.captures.reader import read_symbols

        found[str(path)] = Constellation(read_symbols(path))
    return found


def pilot_masks(
    block_lengths: Sequence[str] | None, spacings: Sequence[str] | None, files: Sequence[Path]
) -> list[tuple[np.ndarray, dict[str, str]]]:
    """Each spacing at each block length, and each saved layout, with any label of its own."""
    layouts = {str(path): load_layout(path) for path in files}
    lengths = [parse_count(text, "--block-length") for text in items(block_lengths, "--block-length")]
    for name, mask in layouts.items():
        if lengths and len(mask) not in lengths:
            raise InputError(
                f"{name} is a layout for blocks of {len(mask)} symbols; leave out --block-length"
            )
    lengths = lengths or [len(mask) for mask in layouts.values()] or [DEFAULT_BLOCK_LENGTH]
    typed = items(spacings, "--pilot-spacing") or ([] if files else [DEFAULT_SPACING])
    uniform = [
        np.zeros(checked_block_length(length), dtype=bool)
        if spacing.lower() == "none"
        else uniform_pilots(length, parse_count(spacing, "--pilot-spacing"))
        for length, spacing in itertools.product(lengths, typed)
    ]
    return [(mask, {}) for mask in uniform] + [(mask, {"pilots": name}) for name, mask in layouts.items()]


def grid(
    oscillators: Sequence[str] | None,
    load: Callable[[str], Oscillator],
    constellations: dict[str, AnyConstellation],
    masks: list[tuple[np.ndarray, dict[str, str]]],
    pilot_symbols: str,
    snr: Sequence[str] | None,
    ebn0: Sequence[str] | None,
) -> list[Scenario]:
    if snr and ebn0:
        raise InputError("--snr and --ebn0 are both given; keep one")
    levels = parse_levels(ebn0, "--ebn0") if ebn0 else parse_levels(snr or [DEFAULT_SNRS], "--snr")
    sources = {spec: load(spec) for spec in oscillators or [DEFAULT_OSCILLATOR]}
    scenarios = []
    for spec, modulation, (mask, labels) in itertools.product(sources, constellations, masks):
        link = Link(sources[spec], constellations[modulation], mask, pilot_symbols)
        snr_db = snr_from_ebn0(link, levels) if ebn0 else levels
        scenarios.append(Scenario(link, snr_db, {"oscillator": spec, "modulation": modulation, **labels}))
    return scenarios
