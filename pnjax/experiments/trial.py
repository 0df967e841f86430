"""A user's own link: one block as a pure JAX function. It is known by the program that it traces to."""

import contextlib
import contextvars
import dataclasses
import functools
import hashlib
import json
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pnjax.device.machine import off_the_gpus
from pnjax.device.target import Target, aimed_at, target
from pnjax.device.tiles import largest_array, tile_blocks
from pnjax.errors import InputError, unknown_name
from pnjax.experiments import contract
from pnjax.experiments.contract import Column, Counts, Description, Experiment, PreparedModel, Readout
from pnjax.experiments.nan_watch import counted
from pnjax.model.description import describe
from pnjax.numerics.arrays import Values
from pnjax.numerics.node import Node, static
from pnjax.numerics.preparation import PREPARATIONS
from pnjax.numerics.random import Words
from pnjax.tracing import DRAW_WITH_JAX, afresh, listing, without_other_draws

Function = Callable[[Array, Array], tuple[Array, Array]]
HEADLINES = ("ser", "fer")
_FLOAT_TABLE = re.compile(r'dense<"0x(\w+)"> : tensor<(?:\d+x)*(?:complex<)?f(32|64)')
_CURES = {
    "TracerArrayConversionError": "NumPy cannot take what depends on the key or the SNR; use jax.numpy",
    "TracerBoolConversionError": "Python's if and while cannot test an array; use jnp.where or lax.cond",
    "NonConcreteBooleanIndexError": "a mask cannot select, as shapes must be fixed; use jnp.where",
}
_USUAL_CURE = "use jax.numpy in place of math, float() and int(), and keep every shape fixed"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _rough_sum(table: re.Match[str]) -> str:
    values = np.frombuffer(bytes.fromhex(table[1]), f"float{table[2]}").astype(float)
    return f"{np.nan_to_num(values) @ np.cos(np.arange(len(values))):.3e}"


def _by_source(text: str, preparations: list[tuple[Any, Any]]) -> str:
    """How pnjax's own tables are rounded depends on the number of cores that factorised them."""
    sources = {
        np.asarray(table).tobytes().hex().upper(): json.dumps(describe(arguments), default=str)
        for arguments, result in preparations
        for table in jax.tree.leaves(result)
    }
    return _FLOAT_TABLE.sub(
        lambda own: sources[own[1]] + _rough_sum(own) if own[1] in sources else own[0], text
    )


class Traced(NamedTuple):
    """What a function did when it was traced, whatever its globals become afterwards."""

    jaxpr: Any
    program: str
    """A digest of every operation and constant, in which pnjax's own tables stand as their sources."""
    outline: str
    """The same but for the last digits of tables, which depend on the machine that worked them out."""
    listing: bytes
    """Of its trace for the CPU. It is quick to take, but holds within one process alone."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Traced) and self.program == other.program

    def __hash__(self) -> int:
        return hash(self.program)


def _checked_pair(result: Any) -> tuple[Array, Array]:
    if not (isinstance(result, tuple | list) and len(result) == 2):
        raise InputError("the trial must end with `return sent, decided`: two integer arrays of one shape")
    for name, array in zip(("sent", "decided"), result, strict=True):
        if np.dtype(getattr(array, "dtype", object)).kind not in "biu":
            found = getattr(array, "dtype", type(array).__name__)
            raise InputError(f"the trial's `{name}` is {found}; return an integer or boolean array")
    sent, decided = result
    if sent.shape != decided.shape or not sent.size:
        raise InputError(
            f"the trial's `sent` has shape {sent.shape} and its `decided` {decided.shape}; give both one "
            "shape that is not empty"
        )
    return sent, decided


def _digests(traced: jax.stages.Traced, preparations: list[tuple[Any, Any]]) -> tuple[str, str]:
    with off_the_gpus():
        text = traced.lower(lowering_platforms=("cpu",)).as_text()
    if re.search(r"custom_call @\w*callback", text):
        raise InputError("the trial calls back into Python, whose changes no folder sees; keep to pure JAX")
    if not re.search(r"@main\(%arg0: tensor<2xui32>", text):  # JAX drops the arguments that change no result
        raise InputError("the trial does not use its key, so all blocks are the same; draw with jax.random")
    return _digest(_by_source(text, preparations)), _digest(_FLOAT_TABLE.sub(_rough_sum, text))


def trace(
    function: Function,
    precision: str,
    platform: str = "cpu",
    earlier: Traced | None = None,
    guard: Callable[[], Any] = contextlib.nullcontext,
) -> Traced:
    """It runs in the forms of the `platform`, and is known by the CPU's, so that devices share its counts.

    Lowering is most of the work, and is spared where it repeats an `earlier` trace to the bit.
    """

    def block(words: Array, snr_db: Array) -> tuple[Array, Array]:
        PREPARATIONS.set(preparations)
        return _checked_pair(function(jax.random.wrap_key_data(words, impl="threefry2x32"), snr_db))

    def traced_for(platform: str) -> jax.stages.Traced:
        with aimed_at(Target(platform)):
            return contextvars.copy_context().run(jax.jit(block).trace, *arguments)

    arguments, preparations = (np.zeros(2, np.uint32), np.zeros((), precision)), list[tuple[Any, Any]]()
    with jax.enable_x64(precision == "float64"), jax.default_matmul_precision("highest"), afresh():
        try:
            with guard():
                traced, jaxpr = traced_for("cpu"), traced_for(platform).jaxpr
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
            cure = _CURES.get(type(error).__name__, _USUAL_CURE)
            raise InputError(f"JAX cannot trace the trial: {cure} ({type(error).__name__})") from error
        except (TypeError, ValueError) as error:
            if isinstance(error, InputError):
                raise
            cause = str(error).partition("\n")[0]
            raise InputError(f"trial(key, snr_db) fails on a JAX key and a traced SNR: {cause}") from error
        listed = listing(traced.jaxpr)
        if earlier is not None and earlier.listing == listed:
            return earlier._replace(jaxpr=jaxpr)
        return Traced(jaxpr, *_digests(traced, preparations), listed)


class TrialModel(Node):
    snr_db: Values
    traced: Traced = static()

    def count(self, keys: Words) -> Counts:
        """A count that is not finite ends the sweep."""
        count_block = functools.partial(counted, self.traced.jaxpr)
        wrong, has_nan = jax.vmap(count_block, (0, None))(jnp.stack(keys, axis=1), self.snr_db)
        return {"symbol_errors": wrong, "frame_errors": wrong > 0, "nan": jnp.where(has_nan, jnp.nan, 0)}


@dataclasses.dataclass
class Trial(Experiment):
    function: Function
    precision: str = "float32"
    headline: str = "ser"

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(
                f"the trial is a {type(self.function).__name__}; give a function of (key, snr_db)"
            )
        choices = ("precision", self.precision, contract.PRECISIONS), ("rate", self.headline, HEADLINES)
        for kind, name, valid in choices:
            if name not in valid:
                raise unknown_name(kind, str(name), valid)
        self._first = trace(self.function, self.precision, guard=without_other_draws)
        self._outline, self._traces = self._first.outline, dict[str, Traced]()

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_first": None, "_traces": {}}

    @property
    def traced(self) -> Traced:
        """A second trace, here or on a worker, which has to agree with the first."""
        if (platform := target().platform) not in self._traces:
            self._traces[platform] = trace(self.function, self.precision, platform, self._first)
        if (traced := self._traces[platform]).outline != self._outline:
            raise InputError(
                f"the trial is another program each time that it is traced; {DRAW_WITH_JAX}. Give any "
                "workers the same code and the same version of JAX"
            )
        return traced

    def describe(self) -> Description:
        entries = self.traced.jaxpr.out_avals[0].size
        columns = {name: Column("total", name) for name in ("symbol_errors", "frame_errors")} | {
            "symbols": Column("size", size=entries),
            "ser": Column("rate", "symbol_errors", entries),
            "fer": Column("rate", "frame_errors"),
        }
        settings = {"block_length": entries, "precision": self.precision}
        receiver = {"kind": "Trial", "function or constant": self.traced.program}
        return Description(settings, receiver, settings, Readout(columns, self.headline))

    def prepare(self, snr_db: float) -> PreparedModel:
        dtype, size = np.dtype(self.precision), largest_array(self.traced.jaxpr)
        return PreparedModel(TrialModel(dtype.type(snr_db), self.traced), tile_blocks(size, dtype), size)

    @property
    def runs_users_code(self) -> bool:
        return True
