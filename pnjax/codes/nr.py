"""The LDPC codes of 5G NR (TS 38.212): one code block, with rate matching and the bit interleaver."""

import functools
from fractions import Fraction

import jax.numpy as jnp
import numpy as np

from pnjax.codes.code import Bits, Code, Graph, Structure
from pnjax.codes.tables.nr import BASE_GRAPHS
from pnjax.errors import InputError
from pnjax.numerics.checks import checked_count

MOST_SENT_BITS = 2**17
_BASES = 2, 3, 5, 7, 9, 11, 13, 15
_LIFTING_SETS = {base << up: n for n, base in enumerate(_BASES) for up in range(8) if base << up <= 384}
_MESSAGE_COLUMNS = {1: 22, 2: 10}
LONGEST_MESSAGE = {1: 8448, 2: 3840}
_FIRST_COLUMN_SENT = {1: (0, 17, 33, 56), 2: (0, 13, 25, 43)}
_PUNCTURED_COLUMNS = 2
# The first rows and parity columns form a ring. Each later row adds one parity column of its own.
_CORE = 4


@functools.cache
def _edges(base_graph: int) -> np.ndarray:
    return np.array([word.split(",") for word in BASE_GRAPHS[base_graph].split()], int)


def _checked_lengths(k: int, n: int) -> tuple[int, int]:
    k = checked_count("k, the bits of one NR code block,", k, 1, LONGEST_MESSAGE[1])
    # Each repeat of the circular buffer adds a term to the compiled decoder.
    return k, checked_count(f"n, for k = {k},", n, k + 1, min(max(100 * k, 4096), MOST_SENT_BITS))


class NRCode(Code):
    """See `nr_ldpc`."""

    message_bits: int
    sent_bits: int
    rv: int
    bits_per_symbol: int
    base_graph: int

    def __post_init__(self) -> None:
        k, n = _checked_lengths(self.message_bits, self.sent_bits)
        graph = checked_count("the base graph", self.base_graph, 1, 2)
        bits = checked_count("bits_per_symbol", self.bits_per_symbol, 1, 12)
        rv = checked_count("the redundancy version rv", self.rv, 0, 3)
        if k > LONGEST_MESSAGE[graph]:
            raise InputError(
                f"k = {k} is past the limit of {LONGEST_MESSAGE[2]} for base graph 2, which NR takes at "
                "rates up to 1/4; lower k or n, or ask for base graph 1"
            )
        if n % bits:
            raise InputError(
                f"{bits} bits a symbol do not divide the codeword's n = {n}; "
                f"take n = {n - n % bits} or {n - n % bits + bits}"
            )
        self._set(message_bits=k, sent_bits=n, rv=rv, bits_per_symbol=bits, base_graph=graph)

    @property
    def name(self) -> str:
        usual = self.base_graph == _usual_graph(self.k, self.n)
        name = f"nr:k={self.k},n={self.n}" + f",rv={self.rv}" * bool(self.rv)
        return name if usual else f"{name},base_graph={self.base_graph}"

    @property
    def lifting(self) -> int:
        k = self.message_bits
        used = 22 if self.base_graph == 1 else 10 if k > 640 else 9 if k > 560 else 8 if k > 192 else 6
        return min(size for size in _LIFTING_SETS if used * size >= k)

    def _structure(self) -> Structure:
        z, edges, width = self.lifting, _edges(self.base_graph), _MESSAGE_COLUMNS[self.base_graph]
        fillers = np.arange(self.message_bits, width * z)
        ring = np.arange(_PUNCTURED_COLUMNS * z, (edges[:, 1].max() + 1) * z)
        ring = np.roll(ring, -_FIRST_COLUMN_SENT[self.base_graph][self.rv] * z)
        selected = np.resize(ring[~np.isin(ring, fillers)], self.sent_bits)
        sent = selected.reshape(self.bits_per_symbol, -1).T.reshape(-1)

        # A row whose own parity column is never sent says nothing of the other bits.
        columns = np.union1d(np.arange(width + _CORE), sent // z)
        edges = edges[np.isin(edges[:, 0] + width, columns)]
        row, column = np.searchsorted(columns, [edges[:, 0] + width, edges[:, 1]])
        graph = Graph.of(z, np.stack([row - width, column, edges[:, 2 + _LIFTING_SETS[z]] % z], axis=1))
        sent = np.searchsorted(columns, sent // z) * z + sent % z
        return Structure(graph, np.arange(self.message_bits), sent, fillers)

    def variables(self, message: Bits) -> Bits:
        graph, width = self.structure.graph, _MESSAGE_COLUMNS[self.base_graph]
        padded = jnp.pad(message, ((0, len(self.structure.fillers)), (0, 0)))
        core = graph.where(graph.rows < _CORE)
        sums = list(core.parities(padded))

        # The sum of the core's rows leaves one edge, of the first parity column. The rest is a staircase.
        first = core.where(core.columns == width)
        lone_shift = int(np.bitwise_xor.reduce(first.shifts))
        parity = [jnp.roll(functools.reduce(jnp.bitwise_xor, sums), lone_shift, axis=0)]
        for row, shift in zip(first.rows, first.shifts, strict=True):
            sums[row] ^= jnp.roll(parity[0], -int(shift), axis=0)
        for row in range(_CORE - 1):
            parity.append(parity[-1] ^ sums[row] if row else sums[0])

        known = jnp.concatenate([padded, *parity])
        if graph.num_rows == _CORE:
            return known
        extension = graph.where(graph.rows >= _CORE).parities(known)[_CORE:]
        return jnp.concatenate([known, extension.reshape(-1, message.shape[1])])


def base_graph_for(payload_bits: int, rate: float | Fraction) -> int:
    return 2 if payload_bits <= 292 or (payload_bits <= 3824 and rate <= 0.67) or rate <= 0.25 else 1


def _usual_graph(k: int, n: int) -> int:
    """Wherever the payload's size decides, k holds a CRC of 16 bits too."""
    return base_graph_for(k - 16, k / n)


def nr_ldpc(k: int, n: int, rv: int = 0, bits_per_symbol: int = 1, base_graph: int | None = None) -> Code:
    """One code block of 5G NR (3GPP TS 38.212), with rate matching. It has no CRC and no scrambling.

    Args:
        k: the message bits, up to 8,448.
        n: the bits sent, more than k.
        rv: the redundancy version, 0 to 3. Versions 1 and 2 seldom decode alone.
        bits_per_symbol: Qm, which sets the bit interleaver. 1 leaves the order alone.
        base_graph: 1 or 2. By default the standard's rule chooses it from k and k/n, taking k to
            include a CRC of 16 bits.

    Returns:
        A `Code`.

    Raises:
        InputError: for a number out of range, or if `bits_per_symbol` does not divide n.
    """
    k, n = _checked_lengths(k, n)
    return NRCode(k, n, rv, bits_per_symbol, _usual_graph(k, n) if base_graph is None else base_graph)
