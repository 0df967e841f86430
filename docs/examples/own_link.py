"""
My own link, in a sweep that resumes
====================================

pnjax has no differential PSK. But any link that can be written as one block in JAX gets its intervals, its
stop rules and its folders. How much does phase noise cost differential BPSK?
"""

import tempfile

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import pnjax

oscillator = pnjax.Flicker(0.05)


def dbpsk(key, snr_db):
    bit_key, phase_key, noise_key = jax.random.split(key, 3)
    bits = jax.random.bernoulli(bit_key, shape=(100,))
    symbols = jnp.cumprod(jnp.append(1, 1 - 2 * bits))
    noise = 10 ** (-snr_db / 20) * jax.random.normal(noise_key, (101,), jnp.complex64)
    received = symbols * jnp.exp(1j * pnjax.draw_phase(phase_key, oscillator, 101)[0]) + noise
    return bits, (received[1:] * received[:-1].conj()).real < 0


# %%
# The first call is a quick look. The second asks for more SNRs and more blocks, and runs only those that the
# folder lacks. It would do the same after an interrupt or a crash.

with tempfile.TemporaryDirectory() as folder:
    first = pnjax.run_experiment(dbpsk, [2, 4, 6], blocks=1000, out=folder)
    rows = pnjax.run_experiment(dbpsk, range(2, 13), blocks=100_000, out=folder)

for row in first[0], rows[0]:
    print(f"{row.blocks} blocks at {row.snr_db:g} dB: a BER of {row.ser_low:.4f} to {row.ser_high:.4f}")

axes = pnjax.plot_sweep(rows)
snr_db = np.linspace(2, 11, 50)
axes.plot(snr_db, np.exp(-(10 ** (snr_db / 10))) / 2, "k--", label="without phase noise, in closed form")
axes.set(title="", ylabel="Bit error rate")
axes.legend()
plt.show()
