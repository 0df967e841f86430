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
from pnjax.sweep.statistics.tally import EXAMPLES_KEPT, MANTISSA_BITS, BlockSums, Tally, require_finite

# Neighbouring blocks add to different places, or each would wait for the one before.
_LANES = 32
# Mantissas whose exponents lie within this many are added as integers. 2^23 of them fit in 64 bits.
_BITS_A_BIN = 8


def _lowest_exponent(dtype: np.dtype) -> int:
    """Of a value or of its square, in float64."""
    return max(2 * (np.finfo(dtype).minexp - np.finfo(dtype).nmant), -1074)


@functools.partial(jax.jit, static_argnames="errors")
def _sums(counts: dict[str, Array], ends: Array, errors: str) -> tuple[dict[str, Any], list[Array]]:
    """For each part of the blocks. Those past the last end are left out."""
    counts = {name: values.ravel() for name, values in counts.items()}
    places = jnp.arange(len(next(iter(counts.values()))), dtype=jnp.int32)
    part = jnp.searchsorted(ends, places, side="right", method="scan_unrolled")

    def added(values: Array, bins: Array | int = 0, width: int = 1) -> Array:
        table = jnp.zeros((len(ends), width, _LANES), jnp.int64)
        return table.at[part, bins, places % _LANES].add(values.astype(jnp.int64), mode="drop").sum(axis=-1)

    def largest(values: Array) -> Array:
        table = jnp.full((len(ends), _LANES), -jnp.inf)
        return table.at[part, places % _LANES].max(values.astype(float), mode="drop").max(axis=-1)

    def exact_sum(values: Array, dtype: np.dtype) -> Array:
        if dtype.kind != "f":
            return added(values)
        (mantissas, exponents), lowest = jnp.frexp(values), _lowest_exponent(dtype)
        bins, shifts = jnp.divmod(exponents - lowest, _BITS_A_BIN)
        whole = jnp.rint(mantissas * 2.0**MANTISSA_BITS).astype(jnp.int64) << shifts
        return added(whole, bins, -2 * lowest // _BITS_A_BIN + 1)

    def moments(values: Array) -> tuple[Array, ...]:
        wide = values.astype(float if values.dtype.kind == "f" else jnp.int64)
        peak = largest(jnp.where(jnp.isfinite(wide), wide, jnp.inf))
        return exact_sum(wide, values.dtype), exact_sum(wide * wide, values.dtype), peak, added(wide != 0)

    def examples(marked: Array | int) -> Array:
        found = [jnp.full(len(ends), -1.0)]
        for _ in range(EXAMPLES_KEPT):
            found.append(-largest(jnp.where((marked != 0) & (places > found[-1][part]), -places, -jnp.inf)))
        return jnp.stack(found[1:], axis=1)

    return jax.tree.map(moments, counts), [examples(counts.get(name, 0)) for name in (errors, "flagged")]


def _block_sums(row: int, dtype: np.dtype, sums: list[np.ndarray]) -> BlockSums:
    def fraction(bins: np.ndarray) -> Fraction:
        total = sum(int(bins[number]) << (_BITS_A_BIN * number) for number in np.flatnonzero(bins).tolist())
        return Fraction(total, 2 ** (MANTISSA_BITS - _lowest_exponent(dtype)) if dtype.kind == "f" else 1)

    total, squares, peak, nonzero = (each[row] for each in sums)
    require_finite(peak)
    return BlockSums(fraction(total), fraction(squares), float(peak), nonzero.item())


def device_tallies(counts: Mapping[str, Array], parts: Runs, errors: str) -> list[Tally]:
    """Of each part. They lie end to end in one row, and each device sums its own stretch of that."""
    ends, tallies, begun = np.cumsum(list(map(len, parts))), [Tally(len(part)) for part in parts], []
    padded = np.pad(ends, (0, -len(ends) % MOST_PACKED_RUNS), "edge")
    for shards in zip(*(values.addressable_shards for values in counts.values()), strict=True):
        own = {name: shard.data for name, shard in zip(counts, shards, strict=True)}
        with jax.enable_x64(True):
            begun.append((first := shards[0].index[1].start or 0, _sums(own, padded - first, errors)))
    for first, (sums, examples) in jax.device_get(begun):
        for row, part in enumerate(parts):
            names = (name for name in sums if sums[name][-1][row])
            found = {name: _block_sums(row, counts[name].dtype, sums[name]) for name in names}
            shift = int(first - ends[row]) + part.stop
            marked = (tuple(int(place) + shift for place in each[row] if place < np.inf) for each in examples)
            tallies[row] += Tally(0, found, *marked)
    return tallies
