"""The decoder's settings, and the way from the sent bits' LLRs to the graph's variables and back."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from pnjax.codes.code import Code, Graph, Structure
from pnjax.codes.decoding.by_edge import decode_by_edge, in_groups
from pnjax.codes.decoding.by_layer import decode_by_layer
from pnjax.codes.decoding.rules import (
    LLR_LIMIT,
    POSTERIOR_LIMIT,
    USUAL_OFFSET,
    MinSum,
    Rule,
    Stop,
    SumProduct,
)
from pnjax.device.forms import by_device
from pnjax.errors import InputError, unknown_name
from pnjax.numerics.arrays import differentiated_as, total
from pnjax.numerics.checks import checked_count, checked_number
from pnjax.numerics.node import Node

RULES = ("sum-product", "min-sum")
MOST_ITERATIONS = 1000

Form = Callable[[Graph, Rule, Stop, Array, Array], tuple[Array, ...]]


class Decoder(Node):
    r"""The settings of the layered belief-propagation decoder.

    From the LLRs L of its other edges, a check sends

    .. math::

        2 \operatorname{artanh} \prod_i \tanh \frac{L_i}{2} \qquad \text{or} \qquad
        \max(\alpha \min_i |L_i| - \beta, 0) \prod_i \operatorname{sign} L_i .

    Args:
        rule: "sum-product" for the first, or "min-sum", which a CPU runs in steps of 1/4, or of 1/32 with
            another scale or offset.
        iterations: the most for a frame, up to 1000. One does about as much as two of a flooding decoder.
        scale: α, up to 1. If it alone is given, the offset is 0.
        offset: β, in LLR units. It is 0.5 if neither is given.
        early_stop: whether a frame stops once its parity checks hold.

    Raises:
        InputError: for an unknown rule, a number out of range, or a scale or an offset with sum-product.

    References:
        Hocevar (2004).
    """

    fields_are_static = True
    rule: str = "sum-product"
    iterations: int = 25
    scale: float | None = None
    offset: float | None = None
    early_stop: bool = True

    def __post_init__(self) -> None:
        if self.rule not in RULES:
            raise unknown_name("decoding rule", str(self.rule), RULES)
        iterations = checked_count("the decoder's iterations", self.iterations, 1, MOST_ITERATIONS)
        self._set(iterations=iterations, early_stop=bool(self.early_stop))
        is_corrected = self.scale is not None or self.offset is not None
        if self.rule == "sum-product":
            if is_corrected:
                raise InputError("a scale or an offset corrects min-sum; sum-product takes neither")
            return
        scale = checked_number("min-sum's scale", 1 if self.scale is None else self.scale, positive=True)
        offset = checked_number("min-sum's offset", self.offset or 0) if is_corrected else USUAL_OFFSET
        if scale > 1 or offset > LLR_LIMIT:
            raise InputError(f"min-sum's scale is at most 1, and its offset at most {LLR_LIMIT:g}")
        self._set(scale=scale, offset=offset)

    @property
    def _rule(self) -> Rule:
        return SumProduct() if self.scale is None or self.offset is None else MinSum(self.scale, self.offset)


class Decoded(NamedTuple):
    """What `decode` returns. An LLR is log P(bit 0) / P(bit 1).

    Attributes:
        bits: the message as decided, of shape (..., k).
        llrs: each sent bit's posterior, of shape (..., n). Less the input, limited to ±15, it is extrinsic.
        iterations: how many each frame took, of shape (...).
        converged: whether every parity check holds on bits that are all decided, of shape (...).
        message_llrs: each message bit's posterior, of shape (..., k).
    """

    bits: Int[Array, "... k"]
    llrs: Float[Array, "... n"]
    iterations: Int[Array, "..."]
    converged: Bool[Array, "..."]
    message_llrs: Float[Array, "... k"]


def _take(values: Array, places: np.ndarray) -> Array:
    """`values[:, places]`. A few straight runs are slices, which XLA copies far faster than it gathers."""
    runs = np.split(places, np.flatnonzero(np.diff(places) != 1) + 1)
    if len(runs) > 8:
        return values[:, places]
    return jnp.concatenate([values[:, run[0] : run[-1] + 1] for run in runs], axis=1)


def _on_variables(structure: Structure, llrs: Array) -> Array:
    """Each variable's LLR: the sum of its sent copies', zero if it has none, and certain for a filler."""
    sent, count = structure.sent, structure.graph.num_columns * structure.graph.lifting
    order = np.argsort(sent, kind="stable")
    copy = np.arange(len(sent)) - np.searchsorted(sent[order], sent[order])
    sources = np.full((copy.max() + 1, count), -1, np.int32)
    sources[copy, sent[order]] = order
    unsent = sources < 0
    sources = np.where(unsent, len(sent) + np.cumsum(unsent, axis=1) - 1, sources)
    padded = jnp.pad(llrs, ((0, 0), (0, unsent.sum(axis=1).max())))
    summed = jnp.clip(total([_take(padded, places) for places in sources]), -LLR_LIMIT, LLR_LIMIT)
    return jnp.where(np.isin(np.arange(count), structure.fillers)[None], POSTERIOR_LIMIT, summed)


def _decoded(form: Form, code: Code, decoder: Decoder, llrs: Array, wanted: Array | None) -> Decoded:
    structure, stop = code.structure, Stop(decoder.iterations, decoder.early_stop)
    llrs = jnp.clip(llrs, -LLR_LIMIT, LLR_LIMIT)
    if wanted is None:
        wanted = ~jnp.isnan(llrs.sum(axis=1))
        llrs = jnp.where(wanted[:, None], llrs, 0)
    on_variables = _on_variables(structure, llrs)
    rule = decoder._rule
    posteriors, iterations, converged = form(structure.graph, rule, stop, on_variables, wanted)
    sent = _take(posteriors, structure.sent)
    is_systematic = np.array_equal(structure.message, structure.sent[: code.k])
    message = sent[:, : code.k] if is_systematic else _take(posteriors, structure.message)
    return Decoded((message < 0).astype(jnp.int32), sent, iterations, converged, message)


def decode_frames(
    code: Code, decoder: Decoder, llrs: Float[Array, "frames n"], wanted: Array | None = None
) -> Decoded:
    """Frames that are not `wanted` cost a CPU no iteration, and their results mean nothing.

    By default every frame is wanted, but for those with a NaN, which count as all zeros.
    """
    forms = decode_by_edge, decode_by_layer, functools.partial(decode_by_layer, is_differentiated=True)
    by_edge, by_layer, plain = (functools.partial(_decoded, form, code, decoder) for form in forms)
    fast = by_device(cpu=functools.partial(in_groups, by_edge, code.structure.graph), gpu=by_layer)
    return differentiated_as(plain, fast, llrs, wanted)
