"""The GMI at the best scaling s of the LLRs, from the information that they lose at a few fixed ones.

The loss is s times the sum of the wrong LLRs, plus Σ log2(1 + exp(-s·|LLR|)). That sum is fitted, as one over
a few sizes of LLR with positive weights, which leaves little freedom between the fixed scalings.
"""

import math
from fractions import Fraction

import numpy as np

from pnjax.experiments.contract import SCALINGS, Column, Json
from pnjax.sweep.statistics.intervals import mean_share, with_limits
from pnjax.sweep.statistics.tally import BlockSums, Tally


def _least_loss(scalings: np.ndarray, losses: np.ndarray, wrong: float) -> tuple[float, float]:
    """With its scaling. The first of `scalings` is 0, and the rest ascend."""
    from scipy.optimize import nnls  # slow to import

    sizes = np.append(0, np.geomspace(0.05 / scalings[-1], 20 / scalings[1], 5 * len(scalings) + 15))

    def loss_of_sizes(at: np.ndarray) -> np.ndarray:
        return np.logaddexp2(0, -np.outer(at, sizes) / math.log(2))

    precision = 1e-4 * losses + 1e-9 * losses[0]
    rows, rest = loss_of_sizes(scalings) / precision[:, None], (losses - wrong * scalings) / precision
    # Of the fits that are as good, the ridge picks the most even. A few spikes would err far more.
    norms, ridged = np.linalg.norm(rows, axis=0), np.vstack([rows, np.eye(len(sizes)) / losses[0]])
    weights = nnls(ridged / norms, np.pad(rest, (0, len(sizes))), maxiter=100 * len(sizes))[0] / norms
    # The loss is convex, so its least lies between the neighbours of the least that is known.
    ends = np.concatenate([[scalings[1] / 64] * 2, scalings[1:], scalings[-1:]])
    tried = np.geomspace(ends[losses.argmin()], ends[losses.argmin() + 2], 257)
    fitted = wrong * tried + loss_of_sizes(tried) @ weights
    return min((fitted.min(), tried[fitted.argmin()]), (losses.min(), scalings[losses.argmin()]))


def gmi(tally: Tally, column: Column, bits: int) -> Json:
    """`bits` are those of a block. Blocks stored with the loss at s = 1 alone count only if all are such."""
    if not (blocks := tally["scaled_blocks"].nonzero):
        loss = float(tally[column.counted].total / (column.size * tally.blocks))
        return {"gmi": column.full - loss, "gmi_scaling": "none"}
    # A scaling without any loss was not tried, but for 2, which always is.
    known = {0.0: BlockSums(Fraction(bits * blocks), Fraction(bits**2 * blocks), bits)}
    known |= {
        scaling: tally[name] for name, scaling in SCALINGS.items() if tally[name].nonzero or scaling == 2
    }
    scalings, wrong = np.array(sorted(known)), tally["wrong_llrs"]
    moments = [(own.total / blocks, own.squares / blocks, own.peak) for _, own in sorted(known.items())]
    means, squares, peaks = np.array(moments, float).T
    mean, best = _least_loss(scalings, means, float(wrong.total / blocks))
    deviation, peak = (
        np.interp(best, scalings, each) for each in (np.sqrt(np.abs(squares - means**2)), peaks)
    )
    sums = BlockSums(
        Fraction(mean * blocks), Fraction((mean**2 + deviation**2) * blocks), peak, wrong.nonzero
    )
    ceiling = max(bits, peak)
    shares = np.array(mean_share(sums, blocks, ceiling))[[0, 2, 1]]
    estimate = np.maximum(column.full - shares * ceiling / column.size, 0).tolist()
    normalised = 1 - (column.full - np.array(estimate)) * column.size / bits
    return with_limits("gmi", estimate) | with_limits("ngmi", normalised.tolist()) | {"gmi_scaling": "best"}
