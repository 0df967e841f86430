"""
Which spacing and receiver for 5G at 60 GHz?
============================================

Phase noise rotates all the subcarriers of an OFDM symbol alike, which is the common phase error, and leaks
power between them. A wider spacing leaks less, and a better receiver undoes the leak. Here both ends have
3GPP's oscillators, and the slots carry uncoded 64-QAM on 32 resource blocks.
"""

import matplotlib.pyplot as plt

import pnjax

receivers = {"common phase": "cpe", "de-ICI filter": "de-ici", "MAP": "map", "no phase noise": "perfect"}
figure, panels = plt.subplots(1, 2, sharey=True, figsize=(9, 4), layout="constrained")

for spacing, axes in zip((120e3, 960e3), panels, strict=True):
    waveform = pnjax.OFDM(spacing, prbs=32)
    handset, station = (
        pnjax.load_oscillator(name, waveform.sample_rate, carrier=60e9)
        for name in ("3gpp-ex2-ue", "3gpp-ex2-bs")
    )
    link = pnjax.OFDMLink(waveform, handset, "nr-64qam", tx_oscillator=station)
    rows = pnjax.run_sweep(link, receivers, range(16, 27, 2), blocks=64)

    pnjax.plot_sweep(rows, axes).set(title=f"{spacing / 1e3:g} kHz", ylim=(1e-3, 1))
    for curve in pnjax.summarize_sweep(rows, target_ser=0.05)[:-1]:
        loss = "never reaches" if curve.penalty_db is None else f"loses {curve.penalty_db:.1f} dB at"
        print(f"{spacing / 1e3:g} kHz, {curve.estimator}: {loss} an SER of 0.05")
plt.show()

# %%
# For the block error rate of a transport block, give the link `mcs=22` in place of the modulation.
