"""
Learning a constellation for an oscillator
==========================================

The whole link can be differentiated: the transmitter, the phase noise and the receiver. So gradient ascent on
the GMI can move the points of 64-QAM to where a 140 GHz oscillator, and ``map`` on OFDM, treat them best.
"""

import jax
import matplotlib.pyplot as plt
import optax

import pnjax

waveform = pnjax.OFDM(120e3, prbs=4)
oscillator = pnjax.load_oscillator("3gpp-ex2-ue", waveform.sample_rate, carrier=140e9)
square, snr_db = pnjax.qam(64).points, 22.0


def information(parts, key):
    points = pnjax.Constellation(parts[0] + 1j * parts[1])
    link = pnjax.OFDMLink(waveform, oscillator, points)
    slots = pnjax.transmit_ofdm(key, link, snr_db, num_slots=2)
    out = pnjax.receive_ofdm("map", link, slots.received, slots.noise_variance, rounds=2)
    return pnjax.gmi(out.llrs, slots.bits, points)


slope, optimiser = jax.jit(jax.grad(information)), optax.adam(optax.cosine_decay_schedule(0.01, 150))
parts = jax.numpy.array([square.real, square.imag])
state = optimiser.init(parts)
for key in jax.random.split(jax.random.key(0), 150):
    step, state = optimiser.update(-slope(parts, key), state)
    parts += step
learned = pnjax.Constellation(parts[0] + 1j * parts[1])

# %%
# A sweep judges both on slots that the learning did not see.

figure, panels = plt.subplots(1, 2, sharex=True, sharey=True, figsize=(8, 4), layout="constrained")
for axes, name, points in zip(panels, ("64-QAM", "learned"), (square, learned.points), strict=True):
    (row,) = pnjax.run_sweep(
        pnjax.OFDMLink(waveform, oscillator, points), "map", snr_db, blocks=512, rounds=2
    )
    axes.scatter(points.real, points.imag)
    axes.set(title=f"{name}: GMI {row.gmi:.2f} ({row.gmi_low:.2f} to {row.gmi_high:.2f})", aspect="equal")
    print(axes.get_title())
plt.show()
