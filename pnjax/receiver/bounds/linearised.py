"""The exact error of a linearised smoother whose prior is not the truth."""

from pnjax.errors import InputError
from pnjax.model.oscillators import Oscillator, checked_oscillator, increment_acf
from pnjax.model.toeplitz import phase_factor, toeplitz
from pnjax.numerics.arrays import Values, as_float, is_traced, model_matmul, namespace
from pnjax.numerics.checks import checked_count

MAX_LENGTH = 4096


def smoother_mse(oscillator: Oscillator, assumed: Oscillator, weights: Values) -> Values:
    """The MSE at each position, in rad², when the smoother takes `oscillator`'s phase for `assumed`'s.

    Position k measures its phase with precision `weights[k]` = 2|ŝ_k|²/σ_k². With the true prior this is
    the BCRB. Plain numbers are worked in float64; the cost is K³.
    """
    weights = as_float(weights)
    if weights.ndim != 1 or not (is_traced(weights) or (weights.min() >= 0 and weights.max() > 0)):
        raise InputError("give one weight of 0 or more for each position, at least one of them above 0")
    length = checked_count("the block length of a linearised study", len(weights), 2, MAX_LENGTH)
    xp = namespace(oscillator, assumed, weights)
    acfs = (increment_acf(checked_oscillator(source), length) for source in (oscillator, assumed))
    true_walk, assumed_walk = (phase_factor(toeplitz(acf)) for acf in acfs)
    # The unknowns are the weighted mean phase and the white noise behind the walk, which decouple.
    mean = weights / weights.sum()
    basis = assumed_walk - model_matmul(mean, assumed_walk)[None]
    precision = xp.eye(length - 1) + model_matmul(basis.T * weights[None], basis)
    posterior = 1 / weights.sum() + model_matmul(basis, xp.linalg.solve(precision, basis.T))
    bias = model_matmul(posterior * weights[None], true_walk) - true_walk
    return (bias**2).sum(axis=1) + model_matmul(posterior**2, weights)
