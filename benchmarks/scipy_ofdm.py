"""A plain NumPy and SciPy MAP receiver for CP-OFDM on a flat channel: one Cholesky solve a symbol and step.

It keeps the common phase and the strongest eigenvectors of the phase's covariance within a symbol.
"""

import numpy as np
from scipy import fft, linalg


class PlainReceiver:
    def __init__(self, link, noise_variance, modes=48, rounds=3, dtype=np.float32):
        self.waveform, self.rounds, size = link.waveform, rounds, link.waveform.fft
        acf = link.both_oscillators.acf(size - 1)
        apart = np.concatenate([[0], np.cumsum(2 * np.cumsum(acf) - acf[0])])
        centring = np.eye(size) - 1 / size
        variances, vectors = linalg.eigh(centring @ linalg.toeplitz(-apart / 2) @ centring)
        strongest = vectors[:, -modes:] * np.sqrt(variances[-modes:])
        self.basis = np.vstack([np.ones(size), strongest.T]).astype(dtype)
        self.prior = np.diag(np.arange(modes + 1) > 0).astype(dtype)
        self.noise = dtype(noise_variance + variances[:-modes].sum() / size)
        self.levels = np.unique(link.constellation.points.real.round(9)).astype(dtype)
        steps = np.arange(len(self.levels))
        self.bits = ((steps ^ steps >> 1) >> np.arange(len(steps).bit_length() - 1)[:, None] & 1).astype(
            dtype
        )
        self.known = link.reference_signals.astype(np.result_type(dtype, np.complex64))
        self.bins = np.arange(self.waveform.subcarriers) - self.waveform.subcarriers // 2

    def _weights(self, axis, noise):
        scores = -((axis - self.levels[:, None]) ** 2) / noise
        weights = np.exp(scores - scores.max(axis=0))
        return weights / weights.sum(axis=0)

    def _moments(self, axis, noise):
        mean = self.levels @ (weights := self._weights(axis, noise))
        return mean, self.levels**2 @ weights - mean**2

    def _llrs(self, values, noise):
        weights = np.stack([self._weights(axis, noise) for axis in (values.real, values.imag)])
        return np.log(((1 - self.bits) @ weights + 1e-30) / (self.bits @ weights + 1e-30))

    def _step(self, samples, modes, mean, weights):
        """With each subcarrier as the others would have it, and its variance from the phase's error."""
        rotated = samples * np.exp(-1j * (modes @ self.basis))
        spectra = fft.fft(self.basis * rotated, norm="ortho")[:, self.bins]
        slopes = np.ascontiguousarray(-1j * spectra).view(weights.dtype)
        errors, weighted = (spectra[0] - mean).view(weights.dtype), slopes * np.repeat(2 * weights, 2)
        factor = linalg.cholesky(weighted @ slopes.T + self.prior, lower=True, check_finite=False)
        change = -linalg.cho_solve((factor, True), weighted @ errors + self.prior @ modes, check_finite=False)
        whitened = linalg.solve_triangular(factor, slopes, lower=True, check_finite=False)
        variance = np.einsum("ij,ij->j", whitened, whitened).reshape(-1, 2).sum(axis=1)
        kept = np.maximum(1 - weights * variance, 0.1)
        return modes + change, mean + (errors + change @ slopes).view(mean.dtype) / kept, variance / kept

    def _symbol(self, samples, known):
        is_pilot, modes = known != 0, np.zeros(len(self.basis), self.basis.dtype)
        modes[0] = np.angle(np.vdot(known, fft.fft(samples)[self.bins]))
        modes, values, error = self._step(samples, modes, known, is_pilot / self.noise)
        for _ in range(self.rounds - 1):
            (real, across), (imag, up) = (
                self._moments(axis, self.noise + error) for axis in (values.real, values.imag)
            )
            mean, variance = np.where(is_pilot, known, real + 1j * imag), np.where(is_pilot, 0, across + up)
            modes, values, error = self._step(samples, modes, mean, 1 / (self.noise + variance))
        return values[~is_pilot], self._llrs(values[~is_pilot], self.noise + error[~is_pilot])

    def __call__(self, slot):
        """The corrected data and their LLRs, for a slot that has PT-RS in every symbol."""
        starts, size = self.waveform.starts, self.waveform.fft
        rows, slot = self.waveform.ptrs_symbols, slot.astype(self.known.dtype)
        found = [self._symbol(slot[starts[row] :][:size], self.known[row]) for row in rows]
        return [np.concatenate(parts, axis=-1) for parts in zip(*found, strict=True)]
