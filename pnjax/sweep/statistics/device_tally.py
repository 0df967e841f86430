"""`Tally.of` for counts that are still on a device. The sums are the same, and only they reach the host."""

import functools
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pnjax.device.launches import MOST_PACKED_RUNS, Runs
from pnjax.sweep.statistics.tally import (
    EXAMPLES_KEPT,
    MANTISSA_BITS,
    BlockSums,
    Tally,
    dyadic,
    require_finite,
)

# Neighbouring blocks add to different places, or each would wait for the one before. The parts share these.
_PLACES = 2**13
# Only a point's first tile has more parts, and a shard's.
_FEW_PARTS = 16
# Mantissas whose exponents lie within this many are added as integers. 2^23 of them fit in 64 bits.
_BITS_A_BIN = 8


def _lowest_exponent(dtype: np.dtype) -> int:
    """Of a value or of its square, in float64."""
    return max(2 * (np.finfo(dtype).minexp - np.finfo(dtype).nmant), -1074)


def _in_order(bits: Array) -> Array:
    """Between a float's bits and an integer that sorts as the float does, either way."""
    return jnp.where(bits < 0, bits ^ np.iinfo(np.int64).max, bits)


@functools.partial(jax.jit, static_argnames="errors")
def _sums(counts: dict[str, Array], ends: Array, errors: str) -> tuple[dict[Any, Any], list[Array]]:
    """For each part of the blocks. Those past the last end are left out."""
    counts = {name: values.ravel() for name, values in counts.items()}
    places = jnp.arange(len(next(iter(counts.values()))), dtype=jnp.int32)
    part = jnp.searchsorted(ends, places, side="right", method="scan_unrolled")
    stops = jnp.clip(ends, 0, len(places))
    starts, lanes = jnp.pad(stops[:-1], (1, 0)), max(_PLACES // len(ends), 1)

    def into(table: Array, wanted: Array, *bins: Array | int) -> Any:
        return table.at[jnp.where(wanted, part, len(ends)), *bins, places % lanes]

    def added(values: Array, bins: Array | int = 0, width: int = 1) -> Array:
        table = jnp.zeros((len(ends), width, lanes), jnp.int64)
        return into(table, values != 0, bins).add(values.astype(jnp.int64), mode="drop").sum(axis=-1)

    def largest(values: Array) -> Array:
        """Of the nonzero. A GPU has an atomic maximum for integers alone, so these are floats in order."""
        bits = _in_order(jnp.append(values.astype(float), -jnp.inf).view(jnp.int64))
        table = into(jnp.full((len(ends), lanes), bits[-1]), values != 0).max(bits[:-1], mode="drop")
        return _in_order(table.max(axis=-1)).view(float)

    def exact_sum(values: Array, dtype: np.dtype) -> Array:
        if dtype.kind != "f":
            return added(values)
        (mantissas, exponents), lowest = jnp.frexp(values), _lowest_exponent(dtype)
        bins, shifts = jnp.divmod(exponents - lowest, _BITS_A_BIN)
        whole = jnp.rint(mantissas * 2.0**MANTISSA_BITS).astype(jnp.int64) << shifts
        return added(whole, bins, -2 * lowest // _BITS_A_BIN + 1)

    def moments(values: Array) -> tuple[Array, ...]:
        wide = values.astype(float if values.dtype.kind == "f" else jnp.int64)
        peak, nonzero = largest(jnp.where(jnp.isfinite(wide), wide, jnp.inf)), added(wide != 0)[:, 0]
        peak = jnp.where(nonzero < stops - starts, jnp.maximum(peak, 0), peak)
        return exact_sum(wide, values.dtype), exact_sum(wide * wide, values.dtype), peak, nonzero

    def examples(marked: Array) -> Array:
        ranks = jnp.pad(jnp.cumsum(marked != 0, dtype=jnp.int32), (1, 0))
        wanted = ranks[starts, None] + jnp.arange(1, 1 + EXAMPLES_KEPT, dtype=jnp.int32)
        found = jnp.searchsorted(ranks, wanted, method="scan_unrolled") - 1
        return jnp.where(found < stops[:, None], found, -1)

    # Counts of one type share their kernels.
    sums = {}
    for dtype in dict.fromkeys(values.dtype for values in counts.values()):
        names = [name for name in counts if counts[name].dtype == dtype]
        sums[tuple(names)] = jax.vmap(moments)(jnp.stack([counts[name] for name in names]))
    none = jnp.zeros((len(ends), 0), jnp.int32)  # XLA would spend many seconds folding a column of zeros
    return sums, [examples(counts[name]) if name in counts else none for name in (errors, "flagged")]


def _block_sums(row: int, dtype: np.dtype, sums: list[np.ndarray]) -> BlockSums:
    def fraction(bins: np.ndarray) -> Fraction:
        total = sum(int(bins[number]) << (_BITS_A_BIN * number) for number in np.flatnonzero(bins).tolist())
        return dyadic(total, _lowest_exponent(dtype) - MANTISSA_BITS if dtype.kind == "f" else 0)

    total, squares, peak, nonzero = (each[row] for each in sums)
    require_finite(peak)
    return BlockSums(fraction(total), fraction(squares), float(peak), nonzero.item())


def device_tallies(counts: Mapping[str, Array], parts: Runs, errors: str) -> list[Tally]:
    """Of each part. They lie end to end in one row, and each device sums its own stretch of that."""
    ends, tallies, begun = np.cumsum(list(map(len, parts))), [Tally(len(part)) for part in parts], []
    padded = np.pad(
        ends, (0, -len(ends) % (_FEW_PARTS if len(ends) <= _FEW_PARTS else MOST_PACKED_RUNS)), "edge"
    )
    for shards in zip(*(values.addressable_shards for values in counts.values()), strict=True):
        own = {name: shard.data for name, shard in zip(counts, shards, strict=True)}
        with jax.enable_x64(True):
            begun.append((first := shards[0].index[1].start or 0, _sums(own, padded - first, errors)))
    for first, (stacks, examples) in jax.device_get(begun):
        sums = {
            name: own for names, stack in stacks.items() for name, *own in zip(names, *stack, strict=True)
        }
        for row, part in enumerate(parts):
            names = (name for name in sums if sums[name][-1][row])
            found = {name: _block_sums(row, counts[name].dtype, sums[name]) for name in names}
            shift = int(first - ends[row]) + part.stop
            marked = (tuple(int(place) + shift for place in each[row] if place >= 0) for each in examples)
            tallies[row] += Tally(0, found, *marked)
    return tallies
