"""A slow curve through noisy values, with no more detail than they prove."""

import numpy as np

_TERMS = 4
_LONGEST_PIECE = 2**16
# In nats: for a piece at all, and for each term past its constant.
_PRICE_OF_PIECE, _PRICE_OF_TERM = 7.0, 3.5


def _pieces(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The best polynomial through each row, which may be zero, and what it gains after its price."""
    basis = np.polynomial.legendre.legvander(np.linspace(-1, 1, values.shape[1]), _TERMS - 1)
    gram = (weights @ (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1)).reshape(
        -1, _TERMS, _TERMS
    )
    whitener = np.linalg.inv(np.linalg.cholesky(gram + (1e-9 * gram[:, :1, :1] + 1e-300) * np.eye(_TERMS)))
    terms = np.matvec(whitener, (weights * values) @ basis)
    prices = _PRICE_OF_PIECE + np.log(len(values)) + _PRICE_OF_TERM * np.arange(_TERMS)
    gains = np.pad(np.cumsum(np.abs(terms) ** 2, axis=1) - prices, ((0, 0), (1, 0)))
    terms *= np.arange(_TERMS) < gains.argmax(axis=1)[:, None]
    return np.matvec(whitener.mT, terms) @ basis.T, gains.max(axis=1)


def fit_trend(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Polynomials on halves, quarters and so on of the range, and exactly zero where nothing shows.

    An error of e in value k costs `weights[k]·|e|²` nats.
    """
    if len(values) > _LONGEST_PIECE:
        halves = zip(np.array_split(values, 2), np.array_split(weights, 2), strict=True)
        return np.concatenate([fit_trend(*half) for half in halves])
    count, size = len(values), _TERMS
    padding = 0, max(1 << (count - 1).bit_length(), size) - count
    values, weights = np.pad(values.astype(np.result_type(values, float)), padding), np.pad(weights, padding)
    curve, gains = _pieces(values.reshape(-1, size), weights.reshape(-1, size))
    while (size := 2 * size) <= len(values):
        whole, whole_gains = _pieces(values.reshape(-1, size), weights.reshape(-1, size))
        split_gains = gains.reshape(-1, 2).sum(axis=1)
        curve = np.where((whole_gains >= split_gains)[:, None], whole, curve.reshape(-1, size))
        gains = np.maximum(whole_gains, split_gains)
    return curve.reshape(-1)[:count]
