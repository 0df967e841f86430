"""From each symbol's subcarriers to the slot's samples (TS 38.211, 5.3 and 5.4)."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex

from pnjax.numerics.arrays import Values, is_traced
from pnjax.ofdm.transmitter.waveform import OFDM, SYMBOLS


def centring(waveform: OFDM, like: Array) -> np.ndarray:
    """It moves the FFT's first bins, which the subcarriers take, to their place about the carrier."""
    turns = waveform.frequencies[0] * np.arange(waveform.fft) / waveform.fft
    return np.exp(2j * np.pi * turns).astype(like.dtype)


def _faded_in(waveform: OFDM, symbols: Array) -> Array:
    """With a raised cosine from each symbol to the next. The slot's own ends stand for its neighbours'."""
    size, overlap, times = waveform.fft, waveform.overlap, np.arange(waveform.samples)
    edges = np.append(waveform.starts - waveform.prefixes, waveform.samples) - overlap // 2
    coming = np.searchsorted(edges, times, side="right") - 1
    starts = np.concatenate([[-size], waveform.starts, [waveform.samples + waveform.starts[0]]])
    weight = np.sin(np.pi / 2 * np.minimum((times - edges[coming] + 0.5) / overlap, 1)) ** 2
    flat = symbols.reshape(*symbols.shape[:-2], -1)
    new, old = (
        flat[..., own % SYMBOLS * size + (times - starts[own + 1]) % size] for own in (coming, coming - 1)
    )
    return old + weight.astype(flat.real.dtype) * (new - old)


def modulated(
    waveform: OFDM, spectrum: Complex[Array, "slots symbols antennas subcarriers"]
) -> Complex[Array, "slots antennas samples"]:
    symbols = jnp.fft.ifft(spectrum.swapaxes(1, 2), waveform.fft, norm="ortho") * centring(waveform, spectrum)
    unused = waveform.first_symbol, SYMBOLS - waveform.allocated.stop
    symbols = jnp.pad(symbols, ((0, 0), (0, 0), unused, (0, 0)))
    if waveform.overlap:
        return _faded_in(waveform, symbols)
    lengths = waveform.prefixes + waveform.fft  # a long prefix may hold its symbol more than once
    copies = [jnp.tile(symbols[:, :, n], -(-size // waveform.fft)) for n, size in enumerate(lengths)]
    return jnp.concatenate([each[..., -size:] for each, size in zip(copies, lengths, strict=True)], axis=-1)


def moved(values: Values, by: Values, length: int, mode: str = "fill") -> Values:
    """`length` samples of each slot from its `by` on. Past the end are zeros, or with "clip" its copies."""
    if not is_traced(by) and (by == by[0]).all() and 0 <= by[0] <= values.shape[-1] - length:
        return values[..., by[0] : by[0] + length]
    places = jnp.expand_dims(jnp.maximum(by[:, None] + jnp.arange(length), 0), range(1, values.ndim - 1))
    return jnp.take_along_axis(values, places, axis=-1, mode=mode, fill_value=0)
