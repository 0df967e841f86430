"""Sums over blocks. They are exact, so they do not depend on how the blocks were batched or ordered."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields, replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from pnjax.receiver.metrics import BlockCounts
    from pnjax.receiver.turbo_counts import CodedCounts

Json = dict[str, Any]

EXAMPLES_KEPT = 5
MANTISSA_BITS = 32
# A float64 holds the sum of this many mantissas without rounding.
MAX_SUMMED = 2 ** (53 - MANTISSA_BITS)
GUESSED_PHASE_VARIANCE = math.pi**2 / 3


@dataclass(frozen=True)
class BlockShape:
    """What the statistics need to know of a link."""

    length: int
    data_symbols: int
    bits_per_symbol: int
    message_bits: int = 0
    """The code's k, or 0 on an uncoded link."""

    @property
    def data_bits(self) -> int:
        return self.data_symbols * self.bits_per_symbol

    @property
    def information_bits(self) -> int:
        return self.message_bits or self.data_bits


def exact_sum(values: np.ndarray) -> Fraction:
    """The sum of integers, or of floats that are each first rounded to 32 significant bits."""
    if values.dtype.kind != "f":
        return Fraction(int(values.sum(dtype=np.int64)))
    mantissas, exponents = np.frexp(values)
    lowest = int(exponents.min())
    by_exponent = np.bincount(exponents - lowest, weights=np.rint(mantissas * 2.0**MANTISSA_BITS))
    total = sum(int(part) << shift for shift, part in enumerate(by_exponent.tolist()) if part)
    return total * Fraction(2) ** (lowest - MANTISSA_BITS)


@dataclass(frozen=True)
class Moments:
    """One quantity over blocks: its sum, its sum of squares, its largest value and how often it is not 0."""

    total: Fraction = Fraction(0)
    squares: Fraction = Fraction(0)
    peak: float = 0.0
    nonzero: int = 0

    @classmethod
    def of(cls, values: np.ndarray) -> Moments:
        wide = values.astype(np.float64 if values.dtype.kind == "f" else np.int64)
        return cls(exact_sum(wide), exact_sum(wide * wide), float(wide.max()), int(np.count_nonzero(wide)))

    def __add__(self, other: Moments) -> Moments:
        return Moments(
            self.total + other.total,
            self.squares + other.squares,
            max(self.peak, other.peak),
            self.nonzero + other.nonzero,
        )


@dataclass(frozen=True)
class Tally:
    """Everything that is kept of a set of blocks. The examples are the lowest such block numbers."""

    blocks: int = 0
    symbol_errors: Moments = Moments()
    bit_errors: Moments = Moments()
    squared_error: Moments = Moments()
    information_loss: Fraction = Fraction(0)
    slips: int = 0
    flagged: int = 0
    failed_examples: tuple[int, ...] = ()
    flagged_examples: tuple[int, ...] = ()
    # Of a coded link.
    frame_errors: int = 0
    message_errors: Moments = Moments()
    passes: int = 0
    iterations: int = 0

    def __add__(self, other: Tally) -> Tally:
        sums = {name: value + getattr(other, name) for name, value in vars(self).items()}
        for name in ("failed_examples", "flagged_examples"):
            sums[name] = tuple(sorted(sums[name])[:EXAMPLES_KEPT])
        return Tally(**sums)

    def to_json(self) -> Json:
        """Fields that hold nothing are left out."""

        def encode(value: object) -> object:
            if isinstance(value, Moments):
                return [str(value.total), str(value.squares), value.peak, value.nonzero]
            return str(value) if isinstance(value, Fraction) else value

        return {name: encode(value) for name, value in vars(self).items() if value != getattr(Tally, name)}

    @classmethod
    def from_json(cls, stored: Json) -> Tally:
        def decode(empty: Any, value: Any) -> Any:
            if isinstance(empty, Moments):
                total, squares, peak, nonzero = value
                return Moments(Fraction(total), Fraction(squares), peak, nonzero)
            return type(empty)(value)

        held = (field for field in fields(cls) if field.name in stored)
        return cls(**{field.name: decode(field.default, stored[field.name]) for field in held})


def _examples(marks: np.ndarray, first_block: int) -> tuple[int, ...]:
    return tuple(first_block + index for index in np.flatnonzero(marks)[:EXAMPLES_KEPT].tolist())


def tally_blocks(counts: BlockCounts, part: slice, first_block: int, shape: BlockShape) -> Tally:
    """The tally of `counts[part]`, whose first entry is block number `first_block`.

    A figure that is not finite flags its block and counts as a blind guess, so that no block is dropped.
    """
    squared_error = np.asarray(counts.squared_error[part], np.float64)
    loss = np.asarray(counts.information_loss[part], np.float64)
    phase_known, loss_known = np.isfinite(squared_error), np.isfinite(loss)
    flagged = counts.flagged[part] | ~phase_known | ~loss_known
    symbol_errors = counts.symbol_errors[part]
    return Tally(
        blocks=len(symbol_errors),
        symbol_errors=Moments.of(symbol_errors),
        bit_errors=Moments.of(counts.bit_errors[part]),
        squared_error=Moments.of(np.where(phase_known, squared_error, shape.length * GUESSED_PHASE_VARIANCE)),
        information_loss=exact_sum(np.where(loss_known, loss, float(shape.data_bits))),
        slips=int(counts.slips[part].sum(dtype=np.int64)),
        flagged=int(np.count_nonzero(flagged)),
        failed_examples=_examples(symbol_errors, first_block),
        flagged_examples=_examples(flagged, first_block),
    )


def tally_frames(counts: CodedCounts, part: slice, first_block: int, shape: BlockShape) -> Tally:
    """As `tally_blocks`, for a coded link. There a block fails when its frame is lost."""
    return replace(
        tally_blocks(counts.blocks, part, first_block, shape),
        failed_examples=_examples(counts.frame_errors[part], first_block),
        frame_errors=int(np.count_nonzero(counts.frame_errors[part])),
        message_errors=Moments.of(counts.message_errors[part]),
        passes=int(counts.passes[part].sum(dtype=np.int64)),
        iterations=int(counts.iterations[part].sum(dtype=np.int64)),
    )
