"""Has XLA's CPU backend compile a nest of loops as one native function."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax.experimental.xla_metadata import set_xla_metadata

Result = TypeVar("Result")
_GPU_STEPS = 8


def as_one_kernel(function: Callable[..., Result], *arguments: Any) -> Result:
    """`function(*arguments)`, without the runtime's 50 ns or so for each operation of each step.

    XLA does this unasked for loops over tiny arrays, by marking their call, and this sets the same mark.
    A version that ignores it is slower and no less right. The function may hold no scatter, sort, FFT or
    library call, and must use every argument.
    """
    (first, *others), structure = jax.tree.flatten(jax.jit(function)(*arguments))
    marked = set_xla_metadata(first, xla_cpu_small_call="true", inlineable="false")
    return jax.tree.unflatten(structure, [marked, *others])


def scan_in_one_kernel(step: Callable[..., Any], first: Any, inputs: Any, *, reverse: bool = False) -> Any:
    """`lax.scan`, under the rules of `as_one_kernel`. The first output bears the mark, so use it.

    A GPU has no such mark. There several steps are written out, so that they share their kernels.
    """

    def scan(init: Any, xs: Any, unroll: int = 1) -> Any:
        return jax.lax.scan(step, init, xs, reverse=reverse, unroll=unroll)[::-1]

    on_cpu, on_gpu = functools.partial(as_one_kernel, scan), functools.partial(scan, unroll=_GPU_STEPS)
    return jax.lax.platform_dependent(first, inputs, cpu=on_cpu, default=on_gpu)[::-1]
