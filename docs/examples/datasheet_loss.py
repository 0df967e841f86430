"""
From my datasheet to the dB that my link loses
==============================================

A synthesiser's datasheet gives its phase noise at five offsets, on a carrier of 10 GHz. The link sends 64-QAM
at 10 MBd on 28 GHz, with one such synthesiser at each end. How much more SNR does it need for that?
"""

import matplotlib.pyplot as plt

import pnjax

oscillator = pnjax.load_oscillator(
    "1k:-80,10k:-88,100k:-96,1M:-118,10M:-140",  # offset:dBc/Hz
    symbol_rate="10M",
    trace="measured_at=10G",
    carrier="28G",
    both_ends=True,
)
link = pnjax.Link(oscillator, "64qam", pnjax.uniform_pilots(201, spacing=40))

# %%
# The loss belongs to a receiver as much as to the oscillator. The reference, "perfect", knows the phase.

rows = pnjax.run_sweep(link, ["map", "ep", "perfect"], range(20, 27), blocks=4000, min_errors=3000)

for curve in pnjax.summarize_sweep(rows, target_ser=1e-3):
    if curve.estimator != "perfect":
        interval = f"{curve.penalty_low_db:.2f} to {curve.penalty_high_db:.2f}"
        print(f"{curve.estimator} loses {curve.penalty_db:.2f} dB ({interval}) at an SER of 1e-3")

pnjax.plot_sweep(rows).set(title="", ylim=(1e-5, 0.3))
plt.show()
