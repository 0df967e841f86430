"""How often a program's open loops turn, and which branches it takes, from a real run.

Each `while` and `cond` of a jaxpr is a site, numbered in order. The compiled HLO keeps the numbers in its
metadata, so a run on the CPU gives the counts for the same program compiled for CUDA.
"""

import functools
import itertools
from collections import Counter
from collections.abc import Callable
from typing import Any

import jax
from jax.extend.core import ClosedJaxpr, Jaxpr, jaxpr_as_fun

Turns = list[list[float]]
"""For each site: a loop's mean turns, or the share of a conditional's visits that each branch takes."""
Tap = Callable[[int, int], None]


def _is_jaxpr(value: object) -> bool:
    return isinstance(value, Jaxpr | ClosedJaxpr)


def _with_equations(jaxpr: Any, change: Callable[[list], list]) -> Any:
    if not isinstance(jaxpr, Jaxpr):  # from JAX 0.11 the two are one class
        inner = _with_equations(jaxpr.jaxpr, change)
        return jaxpr if inner is jaxpr.jaxpr else jaxpr.replace(jaxpr=inner)
    equations = change(jaxpr.eqns)
    if list(map(id, equations)) == list(map(id, jaxpr.eqns)):
        return jaxpr
    return jaxpr.replace(
        eqns=equations, effects=set(jaxpr.effects).union(*(each.effects for each in equations))
    )


def _numbered(jaxpr: ClosedJaxpr, tap: Tap | None) -> tuple[ClosedJaxpr, list[int]]:
    """With each site's number of branches, 0 for a loop. `tap(site, part)` is called as its parts run."""
    sites: list[int] = []
    effects = jax.make_jaxpr(lambda: jax.debug.callback(id))().effects if tap else set()

    def tapped(part: Any, *place: int) -> Any:
        call = jax.make_jaxpr(lambda: jax.debug.callback(functools.partial(tap, *place)))() if tap else None
        return _with_equations(part, lambda equations: [*call.eqns, *equations]) if call else part

    def visit(equation: Any) -> Any:
        def inside(value: Any) -> Any:
            return _with_equations(value, lambda each: list(map(visit, each))) if _is_jaxpr(value) else value

        before, kind, source = len(sites), equation.primitive.name, equation.source_info
        params = {
            name: jax.tree.map(inside, value, is_leaf=_is_jaxpr)
            for name, value in equation.params.items()
            if any(map(_is_jaxpr, jax.tree.leaves(value, is_leaf=_is_jaxpr)))
        }
        if kind == "while":
            for part, name in enumerate(("body_jaxpr", "cond_jaxpr")):
                params[name] = tapped(params[name], len(sites), part)
        elif kind == "cond":
            params["branches"] = tuple(
                map(tapped, params["branches"], itertools.repeat(len(sites)), itertools.count())
            )
        if kind in ("while", "cond"):
            source = source.replace(name_stack=source.name_stack.extend(f"site{len(sites)}"))
            sites.append(len(params.get("branches", ())))
        if len(sites) == before:
            return equation
        changed = {"params": equation.params | params, "effects": {*equation.effects, *effects}}
        return equation.replace(source_info=source, **changed)

    return _with_equations(jaxpr, lambda equations: list(map(visit, equations))), sites


def with_sites(traced: jax.stages.Traced) -> tuple[Callable[..., Any], list[int]]:
    """The same program, jitted, on the leaves of its arguments. With it come its sites."""
    jaxpr, sites = _numbered(traced.jaxpr, None)
    return jax.jit(jaxpr_as_fun(jaxpr)), sites


def turns_of(traced: jax.stages.Traced, *arguments: Any) -> tuple[Turns, list[int]]:
    """Runs the program. With its turns come its sites."""
    seen: Counter[tuple[int, int]] = Counter()
    jaxpr, sites = _numbered(traced.jaxpr, lambda *place: seen.update([place]))
    jax.block_until_ready(jax.jit(jaxpr_as_fun(jaxpr))(*jax.tree.leaves(arguments)))
    jax.effects_barrier()

    def at(site: int, branches: int) -> list[float]:
        counts = [seen[site, part] for part in range(branches or 1)]
        # A loop tests its condition once more than it turns.
        visits = sum(counts) if branches else seen[site, 1] - counts[0]
        return [count / max(visits, 1) for count in counts]

    return list(itertools.starmap(at, enumerate(sites))), sites
