"""A user's own LDPC code, from any parity-check matrix.

Its encoder is that of Richardson and Urbanke (2001): most parity bits follow from one check each, and a
small dense system gives the rest. Unlike theirs, it allows checks that depend on others, which raise k.
"""

import functools
import hashlib
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy.sparse
from jax import Array, lax
from numpy.typing import ArrayLike

from pnjax.codes.code import Bits, Code, Graph, Structure
from pnjax.errors import InputError
from pnjax.numerics.arrays import Values, matmul
from pnjax.numerics.checks import checked_count

MOST_BITS = 2**17
MOST_EDGES = 2**20
MOST_ROW_WEIGHT = 256
MOST_COLUMN_WEIGHT = 128
_MOST_DENSE_CHECKS = 4096


class _Encoder(NamedTuple):
    message: np.ndarray
    solved: np.ndarray
    """The variables that substitution gives, in its order."""
    solving: np.ndarray
    """For each, the variables of the check that gives it, padded with one spare variable."""
    gap: np.ndarray
    """The variables that the dense system gives."""
    unused: np.ndarray
    """The variables of the checks that substitution left over."""
    inverse: np.ndarray
    """From those checks' sums, with the gap variables at zero, to the gap variables."""


def _peeled(checks: list[list[int]], length: int) -> tuple[list[int], dict[int, int]]:
    """The free variables, taken lowest first, and in order each check that then solves one more."""
    rows_of: list[list[int]] = [[] for _ in range(length)]
    for row, variables in enumerate(checks):
        for variable in variables:
            rows_of[variable].append(row)
    unknown = [set(variables) for variables in checks]
    known: set[int] = set()
    ready = [row for row, variables in enumerate(checks) if len(variables) == 1]
    free, solves, candidates = [], {}, iter(range(length))
    while len(known) < length:
        if not ready:
            free.append(variable := next(other for other in candidates if other not in known))
        elif unknown[row := ready.pop()]:
            solves[row] = variable = min(unknown[row])
        else:
            continue
        known.add(variable)
        for row in rows_of[variable]:
            unknown[row].remove(variable)
            if len(unknown[row]) == 1:
                ready.append(row)
    return free, solves


def _bytes(bits: int, size: int) -> np.ndarray:
    return np.frombuffer(bits.to_bytes(size // 8 + 1, "little"), np.uint8)


def _gap_system(effects: dict[int, int], size: int) -> tuple[list[int], np.ndarray]:
    """Variables whose effects span the left-over checks, and their inverse. An integer is a set of bits."""
    gap: list[int] = []
    basis: dict[int, tuple[int, int]] = {}
    for variable, effect in effects.items():
        mixture = 1 << len(gap)
        while effect.bit_length() in basis:
            other = basis[effect.bit_length()]
            effect, mixture = effect ^ other[0], mixture ^ other[1]
        if effect:
            basis[effect.bit_length()] = effect, mixture
            gap.append(variable)
        if len(gap) == size:
            break
    inverse = np.zeros((size, size // 8 + 1), np.uint8)
    for top, (effect, mixture) in sorted(basis.items()):
        unpacked = np.unpackbits(_bytes(effect, size), count=top - 1, bitorder="little")
        earlier = np.bitwise_xor.reduce(inverse[np.flatnonzero(unpacked)], axis=0)
        inverse[top - 1] = earlier ^ _bytes(mixture, size)
    return gap, np.unpackbits(inverse, axis=1, count=len(gap), bitorder="little").T


def _padded(checks: list[list[int]], spare: int) -> np.ndarray:
    width = max(map(len, checks), default=1)
    return np.array([row + [spare] * (width - len(row)) for row in checks], np.int32).reshape(-1, width)


@functools.lru_cache(maxsize=8)
def _plan(code: "OwnCode") -> _Encoder:
    checks = code.checks()
    free, solves = _peeled(checks, code.length)
    unused = [variables for row, variables in enumerate(checks) if row not in solves]
    if len(unused) > _MOST_DENSE_CHECKS:
        raise InputError(
            f"this matrix leaves {len(unused):,} checks to a dense encoder, past the limit of "
            f"{_MOST_DENSE_CHECKS:,}; put its parity columns last, or use a shorter code"
        )
    effects = [0] * code.length
    for number, variables in enumerate(unused):
        for variable in variables:
            effects[variable] ^= 1 << number
    for row, solution in reversed(solves.items()):
        effect = effects[solution]
        for variable in checks[row]:
            effects[variable] ^= effect
    gap, inverse = _gap_system({variable: effects[variable] for variable in free[::-1]}, len(unused))
    solving = _padded([checks[row] for row in solves], code.length)
    solved, gap_places = np.array(list(solves.values()), np.int32), np.array(gap, np.int32)
    message = np.setdiff1d(free, gap_places)
    return _Encoder(message, solved, solving, gap_places, _padded(unused, code.length), inverse)


def _layered(checks: list[list[int]], length: int) -> list[list[int]]:
    """The checks, with those that share no variable side by side, so that a GPU can take them at once."""
    taken, layers = [0] * length, []
    for variables in checks:
        used = functools.reduce(int.__or__, (taken[variable] for variable in variables))
        layers.append(first_free := ~used & (used + 1))
        for variable in variables:
            taken[variable] |= first_free
    return [checks[row] for row in sorted(range(len(checks)), key=layers.__getitem__)]


class OwnCode(Code):
    """See `ldpc_code`. Check i holds the next `weights[i]` of `columns`."""

    length: int
    weights: np.ndarray
    columns: np.ndarray

    def __post_init__(self) -> None:
        length = checked_count("the code's length", self.length, 2, MOST_BITS)
        weights, columns = np.array(self.weights, np.int32), np.array(self.columns, np.int32)
        checked_count("the number of ones in the matrix", len(columns), 1, MOST_EDGES)
        is_shared_out = weights.sum() == len(columns) and weights.min() >= 1
        if not (is_shared_out and 0 <= columns.min() <= columns.max() < length):
            raise InputError("the code's checks do not fit its length; build it again from its matrix")
        checked_count("the weight of a row", int(weights.max()), 1, MOST_ROW_WEIGHT)
        by_column = np.bincount(columns, minlength=length)
        checked_count("the weight of a column", int(by_column.max()), 1, MOST_COLUMN_WEIGHT)
        if not by_column.all():
            raise InputError(f"no check holds bit {by_column.argmin() + 1} of the code; remove that column")
        self._set(length=length, weights=weights, columns=columns)
        if not self.k:
            raise InputError(
                f"these {len(weights)} checks leave no message bit of {length}; the matrix needs a row for "
                "each check and a column for each bit, so try its transpose"
            )

    @property
    def name(self) -> str:
        digest = hashlib.sha256(self.weights.tobytes() + self.columns.tobytes()).hexdigest()
        return f"ldpc:k={self.k},n={self.n},matrix={digest[:8]}"

    def checks(self) -> list[list[int]]:
        return [row.tolist() for row in np.split(self.columns, np.cumsum(self.weights)[:-1])]

    def _structure(self) -> Structure:
        checks = _layered(self.checks(), self.length)
        edges = [(row, column) for row, columns in enumerate(checks) for column in columns]
        return Structure(Graph.of(1, np.array(edges)), _plan(self).message, np.arange(self.length))

    def variables(self, message: Bits) -> Bits:
        plan = _plan(self)

        def substituted(word: Array) -> Array:
            def solve(word: Array, step: tuple[Values, Values]) -> tuple[Array, None]:
                return word.at[step[0]].set(word[step[1]].sum(axis=0, dtype=word.dtype) & 1), None

            return lax.scan(solve, word, (plan.solved, plan.solving))[0]

        word = jnp.zeros((self.length + 1, message.shape[1]), message.dtype).at[plan.message].set(message)
        if len(plan.gap):
            sums = substituted(word)[plan.unused].sum(axis=1, dtype=word.dtype) & 1
            gap = matmul(jnp.asarray(plan.inverse).astype(jnp.float32), sums.astype(jnp.float32)) % 2
            word = word.at[plan.gap].set(gap.astype(word.dtype))
        return substituted(word)[:-1]


def ldpc_code(matrix: ArrayLike | scipy.sparse.sparray) -> Code:
    """The LDPC code of your own parity-check matrix.

    Args:
        matrix: zeros and ones of shape (checks, n), dense or from `scipy.sparse`. Checks may depend on
            others.

    Returns:
        A `Code`, whose k is n less the matrix's rank. The message is the first k bits of the codeword
        wherever the matrix allows that; `code.structure.message` lists its places.

    Raises:
        InputError: past 131,072 columns, 2²⁰ ones, 256 ones in a row or 128 in a column; for an empty column;
            or if no message bit is left.

    References:
        Richardson and Urbanke (2001), for the encoder.
    """
    try:
        sparse = scipy.sparse.csr_array(matrix, dtype=float, copy=True)
        sparse.sum_duplicates()
        sparse.eliminate_zeros()
        _, length = sparse.shape
    except (TypeError, ValueError):
        raise InputError("the parity-check matrix must be a two-dimensional array of 0 and 1") from None
    if (sparse.data != 1).any():
        raise InputError("the parity-check matrix must hold only 0 and 1; lift a base graph's shifts first")
    weights = np.diff(sparse.indptr)
    return OwnCode(length, weights[weights > 0], sparse.indices)
