"""The 21 LDPC codes of DVB-S2 (EN 302 307-1)."""

import jax.numpy as jnp
import numpy as np
from jax import lax

from pnjax.codes.code import Bits, Code, Graph, Structure
from pnjax.codes.tables import dvbs2_normal, dvbs2_short
from pnjax.errors import unknown_name

FRAME_BITS = {"normal": 64800, "short": 16200}
_ADDRESSES = {"normal": dvbs2_normal.ADDRESSES, "short": dvbs2_short.ADDRESSES}
_GROUP = 360
# Checks of one layer that share a bit are updated in parallel, which costs high rates up to 0.06 dB. So each
# group of the standard is dealt into three, and that leaves few such checks.
_PARTS = 3
_LIFTING = _GROUP // _PARTS


class DVBS2Code(Code):
    """See `dvbs2_ldpc`. With q rows, the standard's check and parity bit r + q·t are number t of row r."""

    nominal_rate: str
    frame: str

    def __post_init__(self) -> None:
        if not isinstance(self.frame, str) or self.frame not in FRAME_BITS:
            raise unknown_name("DVB-S2 frame", str(self.frame), FRAME_BITS)
        rates = _ADDRESSES[self.frame]
        if not isinstance(self.nominal_rate, str) or self.nominal_rate not in rates:
            raise unknown_name(f"rate of DVB-S2's {self.frame} frame", str(self.nominal_rate), rates)

    @property
    def name(self) -> str:
        return f"dvbs2:rate={self.nominal_rate},frame={self.frame}"

    def _structure(self) -> Structure:
        lines = _ADDRESSES[self.frame][self.nominal_rate].split()
        width, step = _PARTS * len(lines), FRAME_BITS[self.frame] // _GROUP - len(lines)
        rows = _PARTS * step
        # Bit m of a group joins the checks address + m·step. Every third bit of it is one column.
        edges = [
            (first % rows, _PARTS * group + part, -(first // rows) % _LIFTING, 0)
            for group, line in enumerate(lines)
            for address in map(int, line.split(","))
            for part, first in enumerate(range(address, address + rows, step))
        ]
        # Each check holds its own parity bit and the one before, which the very first check lacks.
        edges += [(0, width + rows - 1, _LIFTING - 1, 1)]
        edges += [(row, width + row - 1, 0, 0) for row in range(1, rows)]
        edges += [(row, width + row, 0, 0) for row in range(rows)]
        message = np.arange(width * _LIFTING).reshape(-1, _PARTS, _LIFTING).swapaxes(1, 2).reshape(-1)
        parity = len(message) + np.arange(rows * _LIFTING).reshape(rows, _LIFTING).T.reshape(-1)
        return Structure(Graph.of(_LIFTING, np.array(edges)), message, np.concatenate([message, parity]))

    def variables(self, message: Bits) -> Bits:
        dealt = message[np.argsort(self.structure.message)]
        sums = self.structure.graph.parities(dealt)
        # The standard's running sum goes down the rows, then on to the next check of the first row.
        totals, partial = lax.scan(lambda total, row: (total ^ row,) * 2, jnp.zeros_like(sums[0]), sums)
        carried = (jnp.cumsum(totals, axis=0, dtype=totals.dtype) & 1) ^ totals
        return jnp.concatenate([dealt, (partial ^ carried).reshape(-1, message.shape[1])])


def dvbs2_ldpc(rate: str, frame: str = "normal") -> Code:
    """One of the 21 LDPC codes of DVB-S2 (ETSI EN 302 307-1), without the outer BCH code or the interleaver.

    Args:
        rate: the nominal one, such as "2/3". Five short codes have a lower one, which `Code.rate` gives.
        frame: "normal" for n = 64,800, or "short" for 16,200.

    Returns:
        A `Code`, whose k is the standard's Nbch.

    Raises:
        InputError: if that frame has no such rate.
    """
    return DVBS2Code(rate, frame)
