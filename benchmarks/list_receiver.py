"""Nearly the best that any receiver can do on square QAM at high SNR, in plain float64.

It keeps the likeliest few hundred symbol sequences, each with its Kalman filter, and decides each symbol by
its marginal over them once 24 more have been seen. No receiver makes fewer errors than the exact marginal.
"""

import numpy as np

from pnjax.inference.prior.realisation import Realisation

LAG, STATES = 24, 8
STEPS = np.array([(row, column) for row in (-1, 0, 1) for column in (-1, 0, 1)])


def _candidates(qam, rotated):
    rows, columns = (
        qam.nearest_index(axis)[..., None] + step
        for axis, step in zip((rotated.real, rotated.imag), STEPS.T, strict=True)
    )
    inside = (np.minimum(rows, columns) >= 0) & (np.maximum(rows, columns) < qam.side)
    return qam.level_at(rows) + 1j * qam.level_at(columns), np.where(inside, 0, -np.inf)


def _decide(symbols, scores):
    """Of each block, the symbol with the most probability, and the chance that it is wrong."""
    weights = np.exp(scores - scores.max(axis=1, keepdims=True))
    leaders = symbols[:, :16]
    masses = ((symbols[:, None] == leaders[:, :, None]) * weights[:, None]).sum(axis=2)
    return leaders[np.arange(len(leaders)), masses.argmax(axis=1)], 1 - masses.max(axis=1) / weights.sum(
        axis=1
    )


def _merged(recent, scores):
    """Sequences that differ only in decided symbols pool their probability in the first of them."""
    keys = (recent * np.exp(1j * np.arange(LAG) ** 2)).sum(axis=2)
    same, top = keys[:, None] == keys[:, :, None], scores.max(axis=1, keepdims=True)
    pooled = top + np.log((same * np.exp(scores - top)[:, None]).sum(axis=2) + 1e-300)
    return np.where(same.argmax(axis=2) == np.arange(len(scores.T)), pooled, -1e9)


def receive(link, blocks, width=128):
    """The decided symbols, and the chance that it gives each of being wrong. The first must be a pilot."""
    model = Realisation.of(link.oscillator.acf(8 * link.block_length), STATES).model(STATES)
    dynamics = np.block([[np.ones((1, 1)), model.output[None]], [np.zeros((STATES, 1)), model.transition]])
    received, noise = blocks.received.astype(complex), float(blocks.noise_variance)
    count, length = received.shape
    covariance = np.tile(model.initial + np.diag(1e3 * np.eye(STATES + 1)[0]), (count, 1, 1))
    states, rows = np.zeros((count, width, STATES + 1)), np.arange(count)[:, None]
    states[..., 0] = np.angle(received[:, :1] / blocks.pilots[:, :1])
    scores = np.tile(np.where(np.arange(width) == 0, 0, -1e9), (count, 1))
    recent, decided = np.zeros((count, width, 0), np.complex64), []
    for k in range(length):
        rotated = received[:, k, None] * np.exp(-1j * states[..., 0])
        radius = np.abs(received[:, k, None, None])
        if link.pilot_mask[k]:
            points, allowed = np.broadcast_to(blocks.pilots[:, k, None, None], (count, width, 1)), 0
        else:
            points, allowed = _candidates(link.constellation, rotated)
        errors, blur = np.angle(rotated[..., None] * points.conj()), noise / (2 * radius * np.abs(points))
        spread = covariance[:, 0, 0, None, None] + blur
        fits = (
            -((radius - np.abs(points)) ** 2) / noise - errors**2 / (2 * spread) - np.log(spread / blur) / 2
        )
        totals = (scores[..., None] + allowed + fits).reshape(count, -1)
        kept = np.argsort(-totals, axis=1)[:, :width]
        parents, scores = kept // points.shape[-1], totals[rows, kept]
        newest = points.reshape(count, -1)[rows, kept, None].astype(np.complex64)
        recent = np.concatenate([recent[rows, parents], newest], axis=2)

        gain = covariance[:, 0] / (covariance[:, 0, 0] + noise / (2 * radius[:, 0, 0] ** 2))[:, None]
        states = (
            states[rows, parents] + errors.reshape(count, -1)[rows, kept, None] * gain[:, None]
        ) @ dynamics.T
        covariance = (
            dynamics @ (covariance - gain[..., None] * covariance[:, None, 0]) @ dynamics.T + model.noise
        )
        if k >= LAG:
            decided.append(_decide(recent[..., 0], scores))
            recent = recent[..., 1:]
            scores = _merged(recent, scores)
    decided += [_decide(recent[..., k], scores) for k in range(recent.shape[2])]
    symbols, risks = zip(*decided, strict=True)
    return np.array(symbols).T, np.array(risks).T
