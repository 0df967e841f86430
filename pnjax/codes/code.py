"""What every LDPC code offers: a graph of parity checks, and where its message and its sent bits lie."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import UInt8

from pnjax.errors import InputError
from pnjax.numerics.arrays import Values
from pnjax.numerics.node import Node

Bits = UInt8[Array, "bits blocks"]


class Graph(NamedTuple):
    """A quasi-cyclic parity-check matrix, as a list of edges in the order of their rows.

    An edge joins check `row·lifting + t` to variable `column·lifting + (t + shift) % lifting`, for each t
    from `skipped` up to the lifting size. Any matrix is such a graph with a lifting size of 1.
    """

    lifting: int
    rows: np.ndarray
    columns: np.ndarray
    shifts: np.ndarray
    skipped: np.ndarray

    @classmethod
    def of(cls, lifting: int, edges: np.ndarray) -> "Graph":
        """From one line of row, column, shift and, if any are, skipped checks for each edge."""
        edges = np.pad(edges, ((0, 0), (0, 4 - edges.shape[1]))).astype(np.int32)
        return cls(lifting, *edges[np.argsort(edges[:, 0], kind="stable")].T)

    @property
    def num_rows(self) -> int:
        return int(self.rows[-1]) + 1

    @property
    def num_columns(self) -> int:
        return int(self.columns.max()) + 1

    @property
    def row_starts(self) -> np.ndarray:
        """Each row's first edge, and then the number of edges."""
        return np.searchsorted(self.rows, np.arange(self.num_rows + 1)).astype(np.int32)

    def where(self, chosen: np.ndarray) -> "Graph":
        return Graph(self.lifting, *(values[chosen] for values in self[1:]))

    def lifted(self) -> tuple[np.ndarray, np.ndarray]:
        """The check and the variable of each 1 in the matrix."""
        lanes = np.arange(self.lifting)
        present = lanes >= self.skipped[:, None]
        checks = self.rows[:, None] * self.lifting + lanes
        variables = self.columns[:, None] * self.lifting + (lanes + self.shifts[:, None]) % self.lifting
        return checks[present], variables[present]

    def parities(self, variables: Bits) -> UInt8[Array, "rows lifting blocks"]:
        """Each check's sum over the first variables alone, which must fill whole columns."""
        columns = variables.reshape(-1, self.lifting, variables.shape[1])
        doubled, known = jnp.concatenate([columns, columns], axis=1), self.where(self.columns < len(columns))

        def add_edge(sums: Array, edge: tuple[Values, Values, Values]) -> tuple[Array, None]:
            row, column, shift = edge
            rotated = lax.dynamic_slice_in_dim(doubled[column], shift, self.lifting)
            return lax.dynamic_update_index_in_dim(sums, sums[row] ^ rotated, row, 0), None

        zeros = jnp.zeros((self.num_rows, *columns.shape[1:]), variables.dtype)
        return lax.scan(add_edge, zeros, (known.rows, known.columns, known.shifts))[0]


class Structure(NamedTuple):
    """A code's graph, and the numbers of the variables that play each part."""

    graph: Graph
    message: np.ndarray
    sent: np.ndarray
    """In the order of sending. A variable may be sent more than once, or never."""
    fillers: np.ndarray = np.zeros(0, int)
    """Known to be zero."""

    def decodes_without_noise(self) -> bool:
        """Whether belief propagation reaches every message bit from the sent ones, by erasure peeling."""
        unknown = np.ones(self.graph.num_columns * self.graph.lifting, bool)
        unknown[self.sent] = unknown[self.fillers] = False
        checks, variables = self.graph.lifted() if unknown.any() else (self.sent[:0],) * 2
        while unknown[self.message].any():
            checks, variables = checks[unknown[variables]], variables[unknown[variables]]
            if not len(solved := variables[np.bincount(checks)[checks] == 1]):
                return False
            unknown[solved] = False
        return True


class Code(Node):
    """A binary LDPC code. `nr_ldpc`, `dvbs2_ldpc`, `ldpc_code` and `read_alist` make one.

    Attributes:
        k: the bits of a message.
        n: the bits that are sent.
        rate: k / n.
        name: its spec, such as "nr:k=240,n=480".
    """

    fields_are_static = True

    def _structure(self) -> Structure:
        raise NotImplementedError

    def variables(self, message: Bits) -> Bits:
        """Every variable of the graph, for these messages."""
        raise NotImplementedError

    @property
    def name(self) -> str:
        raise NotImplementedError

    @property
    def structure(self) -> Structure:
        return _remembered_structure(self)

    @property
    def k(self) -> int:
        return len(self.structure.message)

    @property
    def n(self) -> int:
        return len(self.structure.sent)

    @property
    def rate(self) -> float:
        return self.k / self.n

    def encoded(self, message: Bits) -> Bits:
        return self.variables(message)[self.structure.sent]


@functools.lru_cache(maxsize=64)
def _remembered_structure(code: Code) -> Structure:
    graph, *places = code._structure()
    # JAX remembers what it made of an int64 array, which would then be wrong in the other precision.
    return Structure(graph, *(np.asarray(numbers, np.int32) for numbers in places))


def checked_code(code: object) -> Code:
    if not isinstance(code, Code):
        raise InputError(f"expected a code, such as pnjax.nr_ldpc(k, n), not a {type(code).__name__}")
    return code
