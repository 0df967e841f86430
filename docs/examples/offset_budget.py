"""
Which offsets of my oscillator hurt?
====================================

A receiver follows slow phase noise, and fast phase noise is usually weak, so the harm lies in between. The
gradient of the loss shows where, and how much worse the oscillator may be.
"""

import itertools

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import pnjax

RATE, NOISE_VARIANCE, ALLOWED_DB = 10e6, 10 ** (-22 / 10), 1.0
offsets, levels = [1e3, 1e4, 1e5, 1e6, 1e7], [-70, -80, -92, -114, -135]
pilots = pnjax.uniform_pilots(101, spacing=20)

# %%
# Independent sources add, so the oscillator is a sum of bands, each with a gain that JAX can differentiate.

edges = np.geomspace(1e3, RATE / 2, 12)
bands = []
for low, high in itertools.pairwise(edges):
    within = np.geomspace(low, high, 16)
    bands.append(pnjax.Measured(within, np.interp(np.log(within), np.log(offsets), levels), RATE, high))

# %%
# A small phase error acts as noise of its own variance. With the Bayesian Cramér-Rao bound for that variance,
# this is the loss in SNR of the best receiver that uses the pilots alone.


def loss_db(gains_db):
    oscillator = sum(band * 10 ** (gain / 10) for band, gain in zip(bands, gains_db, strict=True))
    from_pilots_noise = 1 / (2 * pilots.sum())  # what a steady phase would cost, over the noise
    error = pnjax.bcrb(oscillator, pilots.astype(complex), NOISE_VARIANCE).mean() / NOISE_VARIANCE
    return 10 * jnp.log10((1 + error) / (1 + from_pilots_noise))


with jax.enable_x64(True):
    loss_and_slopes = jax.jit(jax.value_and_grad(loss_db))
    loss, slopes = map(np.asarray, loss_and_slopes(np.zeros(len(bands))))

    margin = 0.0
    for _ in range(6):  # Newton's method on a gain that all bands share
        now, gradient = map(np.asarray, loss_and_slopes(np.full(len(bands), margin)))
        margin += (ALLOWED_DB - now) / gradient.sum()

worst = slopes.argmax()
print(
    f"It costs {loss:.2f} dB, most of all from {edges[worst] / 1e3:.0f} to {edges[worst + 1] / 1e3:.0f} kHz."
)
print(f"For a loss of {ALLOWED_DB:g} dB, the whole spectrum may move by {margin:+.1f} dB.")

figure, (spectrum, harm) = plt.subplots(2, sharex=True, figsize=(6, 5), layout="constrained")
spectrum.semilogx(offsets, levels, "o-", label="Datasheet")
spectrum.semilogx(offsets, np.add(levels, margin), "--", label=f"For a loss of {ALLOWED_DB:g} dB")
spectrum.set(ylabel="L(f) (dBc/Hz)")
spectrum.legend()
harm.stairs(slopes, edges, fill=True)
harm.set(xlabel="Offset from the carrier (Hz)", ylabel="dB lost for each dB in the band")
plt.show()
