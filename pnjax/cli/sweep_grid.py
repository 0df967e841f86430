"""From the words of `pnjax sweep` to links and SNRs."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pnjax.codes.link import CodedLink
from pnjax.codes.specs import parse_code
from pnjax.errors import InputError
from pnjax.formats.alist import read_alist
from pnjax.formats.saved.layouts import load_layout
from pnjax.model.constellations import AnyConstellation, Constellation, parse_modulation
from pnjax.model.link import Link, checked_block_length, uniform_pilots
from pnjax.model.oscillators import Oscillator
from pnjax.sweep.plan import MAX_POINTS, RARE_BLOCKS, shard_of
from pnjax.sweep.scenario import Scenario, snr_from_ebn0, turbo_for
from pnjax.sweep.statistics.stopping import MAX_BLOCKS, StopRule
from pnjax.sweep.store.ledger import WHOLE, Shard

DEFAULT_OSCILLATOR, DEFAULT_MODULATION, DEFAULT_SNRS = "flicker", "16qam", "0:30:2"
DEFAULT_BLOCK_LENGTH, DEFAULT_SPACING = 101, "20"
DEFAULT_BLOCKS, DEFAULT_BLOCKS_WITH_RULE = 10_000, 1_000_000
DEFAULT_FRAMES, DEFAULT_FRAME_ERRORS, DEFAULT_RARE_WIDTH = 2000, 100, 0.4
_LEAST_GAP_DB, _MOST_GAP_DB = 0.7, 8.0
_SNR_STEPS_BY_LENGTH = ((30_000, 0.1), (2000, 0.2), (0, 0.5))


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


def _typed_spacings(spacings: Sequence[str] | None, files: Sequence[Path]) -> list[str]:
    return items(spacings, "--pilot-spacing") or ([] if files else [DEFAULT_SPACING])


def _spacing(text: str) -> int | None:
    return None if text.lower() == "none" else parse_count(text, "--pilot-spacing")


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
    uniform = [
        np.zeros(checked_block_length(length), dtype=bool)
        if spacing is None
        else uniform_pilots(length, spacing)
        for length, spacing in itertools.product(lengths, map(_spacing, _typed_spacings(spacings, files)))
    ]
    return [(mask, {}) for mask in uniform] + [(mask, {"pilots": name}) for name, mask in layouts.items()]


class LinkWords(NamedTuple):
    modulations: Sequence[str] | None
    constellation_files: Sequence[Path]
    block_lengths: Sequence[str] | None
    spacings: Sequence[str] | None
    pilot_files: Sequence[Path]
    pilot_symbols: str


Labelled = tuple[Link, dict[str, str]]


def uncoded_links(sources: dict[str, Oscillator], words: LinkWords) -> Iterator[Labelled]:
    constellations = constellations_of(words.modulations, words.constellation_files)
    masks = pilot_masks(words.block_lengths, words.spacings, words.pilot_files)
    for spec, modulation, (mask, labels) in itertools.product(sources, constellations, masks):
        link = Link(sources[spec], constellations[modulation], mask, words.pilot_symbols)
        yield link, {"oscillator": spec, "modulation": modulation, **labels}


def coded_links(sources: dict[str, Oscillator], codes: Sequence[str], words: LinkWords) -> Iterator[Labelled]:
    if words.block_lengths:
        raise InputError(
            "with --code a block is one codeword, which sets its length; leave out --block-length"
        )
    specs = {text: parse_code(text, read_alist) for text in codes}
    if all(code.modulation for code in specs.values()) and (any(words[:-1]) or words.pilot_symbols != "qpsk"):
        raise InputError(
            "a MODCOD sets the modulation and the pilots; leave out their flags, or take the code alone "
            "with dvbs2:rate=..."
        )
    constellations = constellations_of(words.modulations, words.constellation_files)
    layouts: list[tuple[int | np.ndarray | None, dict[str, str]]] = [
        (_spacing(text), {}) for text in _typed_spacings(words.spacings, words.pilot_files)
    ]
    layouts += [(load_layout(path), {"pilots": str(path)}) for path in words.pilot_files]
    for (spec, oscillator), (text, code) in itertools.product(sources.items(), specs.items()):
        names = {"oscillator": spec, "code": text}
        if code.modulation:
            yield code.link(oscillator), names
            continue
        for modulation, (pilots, labels) in itertools.product(constellations, layouts):
            link = code.link(oscillator, constellations[modulation], pilots, words.pilot_symbols)
            yield link, names | {"modulation": modulation, **labels}


def _waterfall_snrs(link: CodedLink) -> np.ndarray:
    """From just above Shannon's limit, in steps fine enough for the code's length."""
    limit = 10 * np.log10(2 ** (link.code.k / link.num_data) - 1)
    step = next(step for shortest, step in _SNR_STEPS_BY_LENGTH if link.code.n >= shortest)
    return step * np.arange(np.ceil((limit + _LEAST_GAP_DB) / step), (limit + _MOST_GAP_DB) / step)


def scenarios(
    links: Iterable[Labelled],
    snr: Sequence[str] | None,
    ebn0: Sequence[str] | None,
    turbos: Sequence[str] | None,
    decoders: Sequence[str] | None,
) -> list[Scenario]:
    if snr and ebn0:
        raise InputError("--snr and --ebn0 are both given; keep one")
    levels = parse_levels(ebn0, "--ebn0") if ebn0 else parse_levels(snr or [DEFAULT_SNRS], "--snr")
    passes: Sequence[int | None] = [parse_count(text, "--turbo") for text in items(turbos, "--turbo")] or [
        None
    ]
    rules: Sequence[str | None] = decoders or [None]
    found = []
    for (link, labels), count, decoder in itertools.product(links, passes, rules):
        snr_db = snr_from_ebn0(link, levels) if ebn0 else np.array(levels)
        if isinstance(link, CodedLink) and not (snr or ebn0):
            snr_db = _waterfall_snrs(link)
        found.append(Scenario(link, snr_db, labels, turbo_for(link, count, decoder)))
    return found


def stop_rule(
    blocks: int | None,
    min_errors: int | None,
    width: float | None,
    seconds: float | None,
    skip_below: float | None,
    *,
    rare: bool,
    coded: bool,
) -> StopRule:
    """The rule that the flags give, with a default budget, and a default goal where they give none."""
    has_goal = min_errors is not None or width is not None
    if blocks is None and seconds is None and not has_goal:
        if coded:
            blocks, min_errors = DEFAULT_FRAMES, DEFAULT_FRAME_ERRORS
        elif rare:
            width = DEFAULT_RARE_WIDTH
    if blocks is None:
        usual = RARE_BLOCKS if rare else DEFAULT_BLOCKS_WITH_RULE if has_goal else DEFAULT_BLOCKS
        blocks = MAX_BLOCKS if seconds else usual
    return StopRule(blocks, min_errors, width, seconds, skip_below, rare)
