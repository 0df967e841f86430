"""
What is coloured phase noise?
=============================

An oscillator's phase wanders, and a receiver has to follow it from one pilot to the next. Most receivers take
the phase for a Wiener process, whose steps are independent, or *white*. In a real oscillator with flicker
noise, one step is much like the last: the steps are *coloured*. What does a receiver gain by knowing that?
"""

import jax
import matplotlib.pyplot as plt

import pnjax

# %%
# An oscillator is described by R(l), the autocorrelation of its phase steps. These two take steps of the same
# size, R(0) = 0.001 rad². The coloured one keeps its direction, so it runs further but more smoothly.

oscillators = {"white (Wiener)": pnjax.Wiener(1e-3), "coloured (flicker)": pnjax.Flicker(1e-3)}

figure, (steps, paths) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
for colour, (name, oscillator) in zip(("C1", "C0"), oscillators.items(), strict=True):
    phase = pnjax.draw_phase(jax.random.key(1), oscillator, 101, num_blocks=4)
    steps.plot(oscillator.acf(40) / 1e-3, ".-", color=colour, label=name)
    paths.plot((phase - phase[:, :1]).T, color=colour, linewidth=1)
steps.set(xlabel="Lag l (symbols)", ylabel="R(l) / R(0)")
paths.set(xlabel="Symbol", ylabel="Phase (rad)")
steps.legend()
plt.show()

# %%
# A smooth phase can be predicted across the gap between two pilots. Here 16-QAM has a pilot every 20 symbols,
# and the oscillator is the coloured one. The same MAP receiver is told either the truth, or that the steps
# are white. The white receiver gets several tries at the steps' size, and keeps its best.

link = pnjax.Link(pnjax.Flicker(1e-3), "16qam", pnjax.uniform_pilots(101, spacing=20))


def sweep(estimator, assumed=None):
    return pnjax.run_sweep(link, estimator, range(12, 21), blocks=4000, assumed_oscillator=assumed)


def snr_needed(rows):
    return pnjax.summarize_sweep(rows, target_ser=1e-3)[0].snr_db or float("inf")


tries = [sweep({"assumes white steps": "map"}, pnjax.Wiener(size)) for size in (1e-3, 2e-3, 4e-3, 8e-3)]
curves = [
    min(tries, key=snr_needed),
    sweep({"knows the colour": "map"}),
    sweep({"knows the phase": "perfect"}),
]

axes = plt.subplots(figsize=(6, 4), layout="constrained")[1]
for rows in curves:
    pnjax.plot_sweep(rows, axes)
    print(f"A receiver that {rows[0].estimator} needs {snr_needed(rows):.1f} dB for an SER of 1e-3.")
axes.set(title="", ylim=(1e-5, 0.3))
plt.show()
