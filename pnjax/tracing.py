"""Tracing a user's function as it is now: no trace that JAX remembers is used, and NumPy may not draw."""

import hashlib
import pickle
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

import jax
import numpy as np

from pnjax.errors import InputError

DRAW_WITH_JAX = "draw with jax.random and not with NumPy, and make any fixed table outside the trial"
# JAX's caches know a helper by its name alone, whatever its globals hold, but they are apart for each value.
_EPOCH = jax.make_user_context()
# Every generator is seeded through this, which is the only step of a draw that runs as Python.
_SEEDING = np.random.SeedSequence.generate_state.__code__


def _is_users_draw(frame: FrameType) -> bool:
    is_numpys = frame.f_code is _SEEDING and isinstance(
        [*frame.f_locals["args"], 0][0], np.random.SeedSequence
    )
    if not (is_numpys or frame.f_globals.get("__name__") == "random"):
        return False
    callers = (caller.f_globals.get("__name__", "") for caller, _ in traceback.walk_stack(frame))
    owner = next(name for name in callers if name.startswith(("pnjax.", "importlib", "tempfile")))
    return owner == "pnjax.experiments.trial"


@contextmanager
def without_other_draws() -> Iterator[None]:
    """A draw that is not JAX's is made once, as the function is traced, and so is the same in every block."""
    draws, tracer, state = [], sys.gettrace(), np.random.get_state()  # noqa: NPY002
    # The global generator may be seeded back to where it stood, so it stands at a new place meanwhile.
    np.random.seed()  # noqa: NPY002
    untouched = pickle.dumps(np.random.get_state())  # noqa: NPY002
    sys.settrace(lambda frame, *_: draws.append(1) if _is_users_draw(frame) else None)
    try:
        yield
    finally:
        sys.settrace(tracer)
        has_drawn = draws or pickle.dumps(np.random.get_state()) != untouched  # noqa: NPY002
        np.random.set_state(state)  # noqa: NPY002
    if has_drawn:
        raise InputError(f"the trial's random numbers would be the same in every block; {DRAW_WITH_JAX}")


@contextmanager
def afresh() -> Iterator[None]:
    with _EPOCH(object()):
        yield


def listing(program: Any) -> bytes:
    """A digest of a jaxpr's text, and of the constants that the text leaves out."""
    digest, parts = hashlib.sha256(str(program).encode()), [program]
    for part in parts:
        options = [step.params for step in part.eqns]
        parts += [each for each in jax.tree.leaves(options) if hasattr(each, "eqns")]
        literals = [var.val for step in part.eqns for var in step.invars if hasattr(var, "val")]
        digest.update(pickle.dumps([*getattr(part, "consts", ()), *literals]))
    return digest.digest()
