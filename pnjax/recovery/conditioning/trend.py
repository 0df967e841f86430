"""A slow curve through noisy values, with no more detail than they prove."""

import numpy as np

from pnjax.recovery.partition import best_pieces

_TERMS = 4
_LONGEST_PIECE = 2**16
# In nats: for a piece at all, and for each term past its constant.
_PIECE_PENALTY, _TERM_PENALTY = 7.0, 3.5


def _pieces(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The best polynomial through each row, which may be zero, and what it gains after its penalty."""
    basis = np.polynomial.legendre.legvander(np.linspace(-1, 1, values.shape[1]), _TERMS - 1)
    gram = np.tensordot(weights, basis[:, :, None] * basis[:, None], 1)
    whitener = np.linalg.inv(np.linalg.cholesky(gram + (1e-9 * gram[:, :1, :1] + 1e-300) * np.eye(_TERMS)))
    terms = np.einsum("pij,pj->pi", whitener, (weights.astype(float) * values) @ basis)
    penalties = _PIECE_PENALTY + np.log(len(values)) + _TERM_PENALTY * np.arange(_TERMS)
    gains = np.pad(np.cumsum(np.abs(terms) ** 2, axis=1) - penalties, ((0, 0), (1, 0)))
    terms *= np.arange(_TERMS) < gains.argmax(axis=1)[:, None]
    return np.einsum("pij,pi->pj", whitener, terms) @ basis.T, gains.max(axis=1)


def fit_trend(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Polynomials on halves, quarters and so on of the range, and exactly zero where nothing shows.

    An error of e in value k costs `weights[k]·|e|²` nats.
    """
    if len(values) > _LONGEST_PIECE:
        halves = zip(np.array_split(values, 2), np.array_split(weights, 2), strict=True)
        return np.concatenate([fit_trend(*half) for half in halves])
    size = max(1 << (len(values) - 1).bit_length(), _TERMS)
    padded = [np.pad(part, (0, size - len(values))) for part in (values, weights)]
    lengths = _TERMS << np.arange((size // _TERMS).bit_length())
    curves, gains = zip(*(_pieces(*(part.reshape(-1, n) for part in padded)) for n in lengths), strict=True)
    chosen = [curve * is_kept[:, None] for curve, is_kept in zip(curves, best_pieces(gains), strict=True)]
    return np.sum([curve.ravel() for curve in chosen], axis=0)[: len(values)]
