"""Runs a traced program, and tells whether it decided anything on a NaN.

Every comparison with a NaN is false, so such a decision looks like any other. A NaN that is masked before
anything is decided is harmless.
"""

import functools
import re
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

Watched = tuple[list[Array], list[Array]]
"""Results, and where the arrays that were decided on are NaN."""
Carry = tuple[list[Array], Array]
_DECIDING = {"lt", "le", "gt", "ge", "argmax", "argmin", "sort", "top_k"}
_CALLING = {
    "jit": "jaxpr",
    "remat2": "jaxpr",
    "custom_jvp_call": "call_jaxpr",
    "custom_vjp_call": "call_jaxpr",
}
# These compare NaNs of their own on purpose, so only what they are given is watched.
_TRUSTED = re.compile(r"[/\\](jax[/\\]_src[/\\]random|pnjax[/\\](model|receiver|codes|ofdm)[/\\])")


def _nans(values: Sequence[Any]) -> list[Array]:
    return [jnp.isnan(value) for value in values if jnp.issubdtype(value.dtype, jnp.inexact)]


def _any(nans: Sequence[Array]) -> Array:
    return functools.reduce(jnp.logical_or, map(jnp.any, nans), jnp.asarray(False))


def _flagged(program: Any, *arguments: Any) -> Carry:
    results, nans = watched(program, *arguments)
    return results, _any(nans)


def _scan(equation: Any, values: list[Any]) -> Watched:
    """What is scanned over or stacked has one axis more than in the body."""
    body, options = equation.params["jaxpr"], {key: equation.params[key] for key in ("length", "reverse")}
    whole = sum(value.ndim == inner.ndim for value, inner in zip(values, body.in_avals, strict=True))
    carried = sum(
        var.aval.ndim == inner.ndim for var, inner in zip(equation.outvars, body.out_avals, strict=True)
    )

    def step(state: Carry, now: list[Array]) -> tuple[Carry, list[Array]]:
        results, has_nan = _flagged(body, *values[: whole - carried], *state[0], *now)
        return (results[:carried], state[1] | has_nan), results[carried:]

    first = values[whole - carried : whole], jnp.asarray(False)
    (last, has_nan), stacked = lax.scan(step, first, values[whole:], **options)
    return last + stacked, [has_nan]


def _while(options: Any, values: list[Any]) -> Watched:
    middle, end = options["cond_nconsts"], options["cond_nconsts"] + options["body_nconsts"]

    def goes_on(state: Carry) -> Array:
        return watched(options["cond_jaxpr"], *values[:middle], *state[0])[0][0]

    def step(state: Carry) -> Carry:
        results, has_nan = _flagged(options["body_jaxpr"], *values[middle:end], *state[0])
        return results, state[1] | has_nan

    last, has_nan = lax.while_loop(goes_on, step, (values[end:], jnp.asarray(False)))
    return last, [has_nan]


def _applied(equation: Any, values: list[Any]) -> Watched:
    name, options = equation.primitive.name, equation.params
    if name == "scan":
        return _scan(equation, values)
    if name == "while" and not options["cond_jaxpr"].out_avals[0].ndim:
        return _while(options, values)
    if name == "cond":
        branches = [functools.partial(_flagged, each) for each in options["branches"]]
        results, has_nan = lax.switch(values[0], branches, *values[1:])
        return results, [has_nan]
    is_trusted = name == "jit" and _TRUSTED.search(options["jaxpr"].jaxpr.debug_info.func_src_info or "")
    if name in _CALLING and not is_trusted:
        return watched(options[_CALLING[name]], *values)
    with equation.ctx.manager:
        results = equation.primitive.bind(*values, **options)
    is_cut = name == "convert_element_type" and not jnp.issubdtype(options["new_dtype"], jnp.inexact)
    decides = name in _DECIDING or name in ("jit", "while") or is_cut
    results = list(results) if equation.primitive.multiple_results else [results]
    return results, _nans(values) if decides else []


def watched(program: Any, *arguments: Any) -> Watched:
    """Runs a jaxpr, closed or not."""
    jaxpr, nans = getattr(program, "jaxpr", program), list[Array]()
    known = dict(
        zip([*jaxpr.constvars, *jaxpr.invars], [*getattr(program, "consts", ()), *arguments], strict=True)
    )

    def read(var: Any) -> Array:
        return jnp.asarray(var.val, var.aval.dtype) if hasattr(var, "val") else known[var]

    for equation in jaxpr.eqns:
        results, new = _applied(equation, list(map(read, equation.invars)))
        known.update(zip(equation.outvars, results, strict=True))
        nans += new
    return list(map(read, jaxpr.outvars)), nans


def counted(program: Any, *arguments: Any) -> tuple[Array, Array]:
    """How many entries of the program's two results differ, and whether a NaN reached a decision.

    The last decision is watched in the reduction that counts it. Apart, XLA would work it out twice.
    """
    (sent, decided), nans = watched(program, *arguments)
    alike = [place for place, each in enumerate(nans) if each.shape == sent.shape]
    last = nans.pop(alike[-1]) if alike else jnp.zeros(sent.shape, bool)
    errors, has_nan = lax.reduce(
        ((sent != decided).astype(jnp.int32), last),
        (np.int32(0), np.False_),
        lambda one, other: (one[0] + other[0], one[1] | other[1]),
        tuple(range(sent.ndim)),
    )
    return errors, has_nan | _any(nans)
