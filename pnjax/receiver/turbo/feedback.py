"""The prior that the decoder gives the estimator, for a frame that failed.

As a rule that is its extrinsic LLRs. But after a cycle slip a whole segment of bits is confidently wrong.
Those bits share checks and reinforce each other, so the extrinsic LLRs would keep the estimator in its slip.
Such a frame shows itself: decoder and detector agree far less than their LLRs promise. Each segment then gets
the extrinsic LLRs of a decoding in which that segment is erased.
"""

import dataclasses

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from pnjax.codes.decoding.decoder import Decoder, decode_frames
from pnjax.codes.decoding.rules import LLR_LIMIT
from pnjax.codes.mapping import Mapping

Llrs = Float[Array, "blocks n"]

# Frames that fail through noise alone score above 0.85, and frames with a slip mostly below 0.5.
_LEAST_AGREEMENT = 0.7
_SEGMENTS = 8
_ITERATIONS = 3
# The rest of the frame may hold slips too.
_DAMPING = 0.6
# Under heavy puncturing the rest says nothing without the segment. The plain extrinsic LLRs are then kept.
_LEAST_INFORMATIVE_SHARE = 0.05
# The segments move by this share of one in each pass, so that no slip always lies across a border.
_SHIFT = 0.382


def agreement(detected: Llrs, extrinsic: Llrs) -> Float[Array, " blocks"]:
    """It is 1 for two independent sets of true LLRs of the same bits, and 0 if either is mere noise."""
    product = jnp.tanh(detected / 2) * jnp.tanh(extrinsic / 2)
    return (product.sum(axis=1) + 1e-9) / ((product**2).sum(axis=1) + 1e-9)


def next_prior(
    mapping: Mapping, decoder: Decoder, detected: Llrs, decoded: Llrs, passes: Array, wanted: Array
) -> Llrs:
    """The next pass's prior on each bit, from the decoder's input and output in the last of `passes`."""
    extrinsic = decoded - detected
    has_slipped = wanted & (agreement(detected, extrinsic) < _LEAST_AGREEMENT)

    def with_segments_erased() -> Llrs:
        places = (mapping.symbol_of_bit * (_SEGMENTS / mapping.link.block_length)).astype(detected.dtype)
        segments = jnp.floor(places[None] + _SHIFT * passes.astype(detected.dtype)[:, None]) % _SEGMENTS
        brief = dataclasses.replace(decoder, iterations=_ITERATIONS)  # type: ignore[type-var]

        def erase_segment(number: Array, so_far: Llrs) -> Llrs:
            inside = segments == number
            others = decode_frames(mapping.code, brief, jnp.where(inside, 0, detected), has_slipped).llrs
            return jnp.where(inside, _DAMPING * others, so_far)

        so_far = lax.fori_loop(0, _SEGMENTS, erase_segment, extrinsic)
        least = _LEAST_INFORMATIVE_SHARE * jnp.abs(extrinsic).sum(axis=1)
        is_informative = jnp.abs(so_far).sum(axis=1) > least
        return jnp.where((has_slipped & is_informative)[:, None], so_far, extrinsic)

    prior = lax.cond(has_slipped.any(), with_segments_erased, lambda: extrinsic)
    return jnp.clip(prior, -LLR_LIMIT, LLR_LIMIT)
