"""What the decoder tells the estimator about a frame that failed.

As a rule that is its extrinsic LLRs. But where the phase has slipped, a whole stretch of bits is sure and
wrong. Those bits meet in checks and vouch for each other, so the extrinsic LLRs hold the estimator to its
slip. Such a frame gives itself away: decoder and detector agree far less than their confidence promises.
Each stretch of it then hears only what the rest of the frame says.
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
_STRETCHES = 8
_ITERATIONS = 3
# The rest of the frame may hold slips too.
_TRUST = 0.6
# Under heavy puncturing the rest says nothing without the stretch. The extrinsic LLRs then beat silence.
_LEAST_VOICE = 0.05
# The stretches move by this share of one in each pass, so that no slip always lies across a border.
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

    def from_other_stretches() -> Llrs:
        places = (mapping.symbol_of_bit * (_STRETCHES / mapping.link.block_length)).astype(detected.dtype)
        stretches = jnp.floor(places[None] + _SHIFT * passes.astype(detected.dtype)[:, None]) % _STRETCHES
        brief = dataclasses.replace(decoder, iterations=_ITERATIONS)  # type: ignore[type-var]

        def add_stretch(number: Array, heard: Llrs) -> Llrs:
            inside = stretches == number
            others = decode_frames(mapping.code, brief, jnp.where(inside, 0, detected), has_slipped).llrs
            return jnp.where(inside, _TRUST * others, heard)

        heard = lax.fori_loop(0, _STRETCHES, add_stretch, extrinsic)
        is_audible = jnp.abs(heard).sum(axis=1) > _LEAST_VOICE * jnp.abs(extrinsic).sum(axis=1)
        return jnp.where((has_slipped & is_audible)[:, None], heard, extrinsic)

    prior = lax.cond(has_slipped.any(), from_other_stretches, lambda: extrinsic)
    return jnp.clip(prior, -LLR_LIMIT, LLR_LIMIT)
