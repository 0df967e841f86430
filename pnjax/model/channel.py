"""The channel: y = s·exp(jθ) + w."""

from jax import Array

from pnjax.device.forms import unfused
from pnjax.numerics.arrays import Parts, Track
from pnjax.numerics.trig import derotate


def through_channel(
    symbols: Parts, phase: Track | None, noise: Parts, deviation: Array, *, noise_first: bool = False
) -> Parts:
    """With w = `deviation`·`noise`.

    With `noise_first` the phase rotates the noise too, which has the same law. A receiver that knows the
    phase then sees the same samples whatever it is, so for such a one `phase` may be None.
    """

    def noisy(real: Track, imag: Track) -> Parts:
        return unfused((real + deviation * noise[0], imag + deviation * noise[1]))

    if phase is None:
        return noisy(*symbols)
    return unfused(derotate(*noisy(*symbols), -phase)) if noise_first else noisy(*derotate(*symbols, -phase))
