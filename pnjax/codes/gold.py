"""The pseudo-random sequence of TS 38.211, which scrambles data and makes the reference signals."""

import numpy as np

_REGISTER, _SKIPPED = 31, 1600
# The highest tap is 3, so this many bits follow at once from those before.
_STRIDE = _REGISTER - 3


def gold_sequence(seed: int, length: int) -> np.ndarray:
    first, second = np.zeros((2, _SKIPPED + length + 2 * _REGISTER), np.uint8)
    first[0], second[:_REGISTER] = 1, (seed >> np.arange(_REGISTER)) & 1
    for start in range(0, _SKIPPED + length, _STRIDE):
        new = slice(start + _REGISTER, start + _REGISTER + _STRIDE)
        taps = [slice(start + n, start + n + _STRIDE) for n in range(4)]
        first[new] = first[taps[0]] ^ first[taps[3]]
        second[new] = second[taps[0]] ^ second[taps[1]] ^ second[taps[2]] ^ second[taps[3]]
    return (first ^ second)[_SKIPPED : _SKIPPED + length]
