"""Runs a traced program, and tells whether it decided anything on a NaN.

Every comparison with a NaN is false, so such a decision looks like any other. A NaN that is masked before
anything is decided is harmless.
"""

import functools
import re
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

Watched = tuple[list[Array], Array]
_DECIDING = {"lt", "le", "gt", "ge", "argmax", "argmin", "sort", "top_k"}
_CALLING = {
    "jit": "jaxpr",
    "remat2": "jaxpr",
    "custom_jvp_call": "call_jaxpr",
    "custom_vjp_call": "call_jaxpr",
}
# These compare NaNs of their own on purpose, so only what they are given is watched.
_TRUSTED = re.compile(r"[/\\](jax[/\\]_src[/\\]random|pnjax[/\\](model|receiver|codes|ofdm)[/\\])")


def _any_nan(values: Sequence[Any]) -> Array:
    found = (jnp.isnan(value).any() for value in values if jnp.issubdtype(value.dtype, jnp.inexact))
    return functools.reduce(jnp.logical_or, found, jnp.asarray(False))


def _scan(equation: Any, values: list[Any]) -> Watched:
    """What is scanned over or stacked has one axis more than in the body."""
    body, options = equation.params["jaxpr"], {key: equation.params[key] for key in ("length", "reverse")}
    whole = sum(value.ndim == inner.ndim for value, inner in zip(values, body.in_avals, strict=True))
    carried = sum(
        var.aval.ndim == inner.ndim for var, inner in zip(equation.outvars, body.out_avals, strict=True)
    )

    def step(state: Watched, now: list[Array]) -> tuple[Watched, list[Array]]:
        results, has_nan = watched(body, *values[: whole - carried], *state[0], *now)
        return (results[:carried], state[1] | has_nan), results[carried:]

    first = values[whole - carried : whole], jnp.asarray(False)
    (last, has_nan), stacked = lax.scan(step, first, values[whole:], **options)
    return last + stacked, has_nan


def _while(options: Any, values: list[Any]) -> Watched:
    middle, end = options["cond_nconsts"], options["cond_nconsts"] + options["body_nconsts"]

    def goes_on(state: Watched) -> Array:
        return watched(options["cond_jaxpr"], *values[:middle], *state[0])[0][0]

    def step(state: Watched) -> Watched:
        results, has_nan = watched(options["body_jaxpr"], *values[middle:end], *state[0])
        return results, state[1] | has_nan

    return lax.while_loop(goes_on, step, (values[end:], jnp.asarray(False)))


def _applied(equation: Any, values: list[Any]) -> Watched:
    name, options = equation.primitive.name, equation.params
    if name == "scan":
        return _scan(equation, values)
    if name == "while" and not options["cond_jaxpr"].out_avals[0].ndim:
        return _while(options, values)
    if name == "cond":
        return lax.switch(
            values[0], [functools.partial(watched, each) for each in options["branches"]], *values[1:]
        )
    is_trusted = name == "jit" and _TRUSTED.search(options["jaxpr"].jaxpr.debug_info.func_src_info or "")
    if name in _CALLING and not is_trusted:
        return watched(options[_CALLING[name]], *values)
    with equation.ctx.manager:
        results = equation.primitive.bind(*values, **options)
    is_cut = name == "convert_element_type" and not jnp.issubdtype(options["new_dtype"], jnp.inexact)
    decides = name in _DECIDING or name in ("jit", "while") or is_cut
    return list(results) if equation.primitive.multiple_results else [results], _any_nan(
        values if decides else ()
    )


def watched(program: Any, *arguments: Any) -> Watched:
    """The results of a jaxpr, closed or not, with whether a NaN reached a decision."""
    jaxpr, has_nan = getattr(program, "jaxpr", program), jnp.asarray(False)
    known = dict(
        zip([*jaxpr.constvars, *jaxpr.invars], [*getattr(program, "consts", ()), *arguments], strict=True)
    )

    def read(var: Any) -> Array:
        return jnp.asarray(var.val, var.aval.dtype) if hasattr(var, "val") else known[var]

    for equation in jaxpr.eqns:
        results, is_spoilt = _applied(equation, list(map(read, equation.invars)))
        known.update(zip(equation.outvars, results, strict=True))
        has_nan |= is_spoilt
    return list(map(read, jaxpr.outvars)), has_nan
