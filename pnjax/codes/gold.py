"""The pseudo-random sequence of TS 38.211, which scrambles data and makes the reference signals."""

import numpy as np

from pnjax.numerics.arrays import Values, namespace
from pnjax.numerics.preparation import remembered

_REGISTER, _SKIPPED = 31, 1600
# The highest tap is 3, so this many bits follow at once from those before.
_STRIDE = _REGISTER - 3
_TOP_BIT = np.uint32(2**_REGISTER)


@remembered
def _masks(length: int) -> np.ndarray:
    """For each bit, those of the seed whose parity it is. The top one stands for the first register."""
    first, second = np.zeros((2, _SKIPPED + length + 2 * _REGISTER), np.uint32)
    first[0], second[:_REGISTER] = _TOP_BIT, 2 ** np.arange(_REGISTER)
    for start in range(0, _SKIPPED + length, _STRIDE):
        new = slice(start + _REGISTER, start + _REGISTER + _STRIDE)
        taps = [slice(start + n, start + n + _STRIDE) for n in range(4)]
        first[new] = first[taps[0]] ^ first[taps[3]]
        second[new] = second[taps[0]] ^ second[taps[1]] ^ second[taps[2]] ^ second[taps[3]]
    return (first ^ second)[_SKIPPED : _SKIPPED + length]


def gold_sequence(seeds: Values, length: int) -> Values:
    """Of shape (*seeds, length). The seeds count modulo 2^31, and may be traced."""
    bits = (namespace(seeds).asarray(seeds).astype(np.uint32)[..., None] | _TOP_BIT) & _masks(length)
    for shift in (16, 8, 4, 2, 1):
        bits ^= bits >> shift
    return (bits & 1).astype(np.uint8)
