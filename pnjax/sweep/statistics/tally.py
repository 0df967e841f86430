"""Sums over blocks. They are exact, so they do not depend on how the blocks were batched or ordered."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from pnjax.device.launches import Runs, cut
from pnjax.errors import InputError
from pnjax.experiments.contract import Json

EXAMPLES_KEPT = 5
MANTISSA_BITS = 32
# A float64 holds the sum of this many mantissas without rounding.
MAX_SUMMED = 2 ** (53 - MANTISSA_BITS)
_EXAMPLES = ("failed_examples", "flagged_examples")


def dyadic(whole: int, exponent: int) -> Fraction:
    return Fraction(whole << max(exponent, 0), 1 << max(-exponent, 0))


def exact_sum(values: np.ndarray) -> Fraction:
    """The sum of integers, or of floats that are each first rounded to 32 significant bits."""
    if values.dtype.kind != "f":
        return Fraction(int(values.sum(dtype=np.int64)))
    mantissas, exponents = np.frexp(values)
    lowest = int(exponents.min())
    by_exponent = np.bincount(exponents - lowest, weights=np.rint(mantissas * 2.0**MANTISSA_BITS))
    total = sum(int(part) << shift for shift, part in enumerate(by_exponent.tolist()) if part)
    return dyadic(total, lowest - MANTISSA_BITS)


def require_finite(values: np.ndarray) -> None:
    if not np.isfinite(values).all():
        raise InputError(
            "a block's decisions rest on a NaN, so its errors cannot be counted; call the trial under "
            "jax.debug_nans(True) to find where that arises"
        )


class BlockSums(NamedTuple):
    """One quantity over blocks: its sum, its sum of squares, its largest value and how often it is not 0."""

    total: Fraction = Fraction(0)
    squares: Fraction = Fraction(0)
    peak: float = 0.0
    nonzero: int = 0

    @classmethod
    def of(cls, values: np.ndarray) -> BlockSums:
        if not values.any():
            return cls()
        require_finite(values)
        wide = values.astype(np.float64 if values.dtype.kind == "f" else np.int64)
        return cls(exact_sum(wide), exact_sum(wide * wide), float(wide.max()), int(np.count_nonzero(wide)))

    def __add__(self, other: BlockSums) -> BlockSums:  # type: ignore[override]
        sums = self.total + other.total, self.squares + other.squares
        return BlockSums(*sums, max(self.peak, other.peak), self.nonzero + other.nonzero)


@dataclass(frozen=True)
class Tally:
    """Everything that is kept of a set of blocks. The examples are the lowest such block numbers."""

    blocks: int = 0
    counts: Mapping[str, BlockSums] = field(default_factory=dict)
    """Those that are zero in every block are left out."""
    failed_examples: tuple[int, ...] = ()
    flagged_examples: tuple[int, ...] = ()

    @classmethod
    def of(cls, counts: Mapping[str, np.ndarray], blocks: range, errors: str) -> Tally:
        """From an entry for each of these blocks. One has failed if its count of `errors` is not zero."""
        moments = {name: BlockSums.of(values) for name, values in counts.items()}
        marked = (np.flatnonzero(counts.get(name, []))[:EXAMPLES_KEPT] for name in (errors, "flagged"))
        examples = (tuple(blocks[index] for index in indices) for indices in marked)
        return cls(len(blocks), {name: sums for name, sums in moments.items() if sums.nonzero}, *examples)

    def __getitem__(self, name: str) -> BlockSums:
        return self.counts.get(name, BlockSums())

    def __add__(self, other: Tally) -> Tally:
        counts = dict(self.counts)
        for name, sums in other.counts.items():
            counts[name] = counts[name] + sums if name in counts else sums
        examples = (sorted(getattr(self, name) + getattr(other, name))[:EXAMPLES_KEPT] for name in _EXAMPLES)
        return Tally(self.blocks + other.blocks, counts, *map(tuple, examples))

    def to_json(self) -> Json:
        counts = {name: [str(m.total), str(m.squares), m.peak, m.nonzero] for name, m in self.counts.items()}
        examples = {name: getattr(self, name) for name in _EXAMPLES if getattr(self, name)}
        return {"blocks": self.blocks, "counts": counts, **examples}

    @classmethod
    def from_json(cls, stored: Json) -> Tally:
        counts = {
            name: BlockSums(Fraction(total), Fraction(squares), peak, nonzero)
            for name, (total, squares, peak, nonzero) in stored["counts"].items()
        }
        return cls(stored["blocks"], counts, *(tuple(stored.get(name, ())) for name in _EXAMPLES))


def host_tallies(counts: Mapping[str, np.ndarray], parts: Runs, errors: str) -> Iterator[Tally]:
    """Of each part. They lie end to end."""
    first = 0
    for whole in parts:
        tally = Tally()
        for (part,) in cut([whole], MAX_SUMMED):
            own = {name: values[first : first + len(part)] for name, values in counts.items()}
            tally, first = tally + Tally.of(own, part, errors), first + len(part)
        yield tally
