"""A channel of taps that fade from slot to slot, and what it does to the subcarriers."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike
from jaxtyping import Complex

from pnjax.errors import InputError
from pnjax.numerics import random
from pnjax.numerics.arrays import Values, namespace
from pnjax.numerics.checks import checked_count, checked_vector
from pnjax.numerics.node import Node
from pnjax.ofdm.transmitter.waveform import OFDM

_MOST_TAPS = 64


class Fading(Node):
    """A tapped delay line. Each tap is Rayleigh, constant within a slot, and drawn anew for the next.

    Args:
        delays: in seconds, of shape (taps,), with up to 64 taps.
        powers: their means in dB, which are scaled to sum to 1.
        line_of_sight: whether the first tap keeps from fading.

    Raises:
        InputError: for a negative delay, or lists of unequal length.
    """

    fields_are_static = True
    delays: np.ndarray
    powers: np.ndarray
    line_of_sight: bool = False

    def __post_init__(self) -> None:
        delays = checked_vector("the taps' delays", self.delays)
        powers = checked_vector("their powers", self.powers)
        checked_count("the number of taps", len(delays), 1, _MOST_TAPS)
        if len(delays) != len(powers) or delays.min() < 0:
            raise InputError("give each tap a delay of 0 seconds or more, and a power in dB")
        self._set(delays=delays, powers=powers, line_of_sight=bool(self.line_of_sight))

    @property
    def shares(self) -> np.ndarray:
        linear = 10 ** ((self.powers - self.powers.max()) / 10)
        return linear / linear.sum()


FLAT = Fading(np.zeros(1), np.zeros(1), line_of_sight=True)


def delay_ramp(waveform: OFDM, delays: Values) -> Values:
    """What each delay, in samples, does to the subcarriers."""
    rates = (waveform.frequencies / waveform.fft).astype(np.result_type(delays, np.float32))
    return namespace(delays).exp(-2j * np.pi * (delays[..., None] * rates))


def told_advance(waveform: OFDM, timing_error: float) -> int:
    """The samples by which a receiver that knows both starts its FFT early, to end before the windowing."""
    return waveform.overlap // 2 - math.floor(timing_error * waveform.sample_rate + 1e-9)


def steady_gains(antennas: int, layers: int) -> np.ndarray:
    """Of a tap that does not fade. Each layer has a column of the DFT, so that the layers stay apart."""
    return np.fft.fft(np.eye(antennas))[:, :layers]


class Taps(NamedTuple):
    """A channel on one waveform. Taps that arrive within the same sample form a group."""

    responses: Values
    """Each tap's mean amplitude on each subcarrier, less what arrives too late for the prefix."""
    interference: Values
    """The power that does arrive too late."""
    lags: Values
    """Each group's delay in whole samples."""
    within_groups: Values
    """Of shape (groups, taps, subcarriers): what is left of each tap once its group's lag is taken out."""
    is_steady: Values

    @classmethod
    def of(cls, fading: Fading, waveform: OFDM, timing_error: float) -> "Taps":
        """What is too late is so for a receiver that is told the timing error."""
        delays, size = (fading.delays + timing_error) * waveform.sample_rate, waveform.fft
        own_lags = np.ceil(delays - 1e-9).astype(np.int32)

        def delayed(by: np.ndarray) -> np.ndarray:
            return np.sqrt(fading.shares)[:, None] * delay_ramp(waveform, by)

        spare = waveform.prefix - (waveform.overlap + 1) // 2 - told_advance(waveform, timing_error)
        in_time, lags = 1 - np.maximum(own_lags - spare, 0) / size, np.unique(own_lags)
        within = (lags[:, None] == own_lags)[..., None] * delayed(delays - own_lags)
        is_steady = (np.arange(len(delays)) == 0) & fading.line_of_sight
        late_power = fading.shares @ (1 - in_time**2)
        return cls(in_time[:, None] * delayed(delays), late_power, lags, within, is_steady)

    def gains(
        self, keys: random.Words, antennas: int, layers: int, dtype: DTypeLike
    ) -> Complex[Array, "slots antennas layers taps"]:
        words = random.position_words(keys, random.Stream.FADING, antennas * layers * len(self.responses))
        drawn = lax.complex(*random.complex_normal(words, dtype)).T
        drawn = drawn.reshape(len(drawn), antennas, layers, -1)
        return jnp.where(self.is_steady, steady_gains(antennas, layers)[..., None].astype(drawn.dtype), drawn)
