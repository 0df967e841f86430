"""The revision of each shared stage. Raise it with any change that moves that stage's results.

Stored results of another revision are kept, marked as outdated, and never pooled with new ones. An estimator
has a `revision` of its own.
"""

REVISIONS = {
    "channel": 1,
    "estimate-detect loop": 1,  # with its windows
    "detector": 1,
    "metrics": 1,
    "encoder": 1,
    "sum-product decoder": 1,
    "min-sum decoder": 2,
    "turbo feedback": 1,
    "OFDM channel": 1,
    "OFDM receivers": 2,
    "DFT-s-OFDM signals": 2,
    "splitting": 1,
    "bound": 2,
}
