"""
My own estimator against the built-in ones
==========================================

An estimator turns evidence into a phase, for a batch of blocks with time on the first axis. pnjax wraps it in
the loop of estimation and detection, and gives it the same blocks as its own. This one is a moving average.
"""

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import pnjax


class MovingAverage(pnjax.Estimator):
    """The angle of the evidence under a Gaussian window, whose deviation is `width` symbols."""

    width: float = 10.0

    def prepare(self, setting):
        positions = np.arange(setting.block_length)
        return np.exp(-0.5 * ((positions[:, None] - positions) / self.width) ** 2)

    def estimate(self, prepared, evidence, previous):
        return pnjax.Fit(jnp.unwrap(jnp.angle(prepared @ evidence.phasor), axis=0))


# %%
# A narrow window follows the phase and lets in noise, and a wide one does the reverse. The built-in
# estimators settle that from the oscillator's statistics.

link = pnjax.Link(pnjax.Flicker(1e-3), "16qam", pnjax.uniform_pilots(101, spacing=20))
estimators = {"mine, width 4": MovingAverage(4.0), "mine, width 8": MovingAverage(8.0)}
rows = pnjax.run_sweep(link, estimators | {"EKS": "eks", "MAP": "map"}, range(12, 21, 2), blocks=4000)

figure, panels = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
for quantity, axes in zip(("ser", "mse"), panels, strict=True):
    pnjax.plot_sweep(rows, axes, quantity=quantity).set_title("")
plt.show()
