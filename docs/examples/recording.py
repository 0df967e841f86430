"""
From a recording back to symbols
================================

This makes a stereo WAV file as a radio would: 16-QAM in root-raised-cosine pulses, with a carrier offset,
phase noise, a DC offset and noise. The receiver is told the modulation alone. What can it find?
"""

import tempfile
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
from scipy.io import wavfile

import pnjax

COUNT, OVERSAMPLING, ROLLOFF, SAMPLE_RATE = 8000, 5, 0.35, 48_000
rng, length = np.random.default_rng(0), COUNT * OVERSAMPLING
symbols = rng.choice(pnjax.qam(16).points, COUNT)

along_edge = (abs(np.fft.fftfreq(length, 1 / OVERSAMPLING)) - 0.5) / ROLLOFF + 0.5
pulse = np.cos(np.pi / 2 * along_edge.clip(0, 1))
waveform = OVERSAMPLING * np.fft.ifft(np.tile(np.fft.fft(symbols), OVERSAMPLING) * pulse)

phase = np.asarray(pnjax.draw_phase(jax.random.key(0), pnjax.Wiener(2e-5), length)[0])
carrier = np.exp(1j * (phase + 2 * np.pi * 3000 / SAMPLE_RATE * np.arange(length)))
noise = np.sqrt(OVERSAMPLING * 10 ** (-20 / 10) / 2) * rng.standard_normal((length, 2)) @ [1, 1j]
raw = 4000 * (waveform * carrier + noise + 0.3)

with tempfile.TemporaryDirectory() as folder:
    path = Path(folder) / "pass.wav"
    wavfile.write(path, SAMPLE_RATE, np.c_[raw.real, raw.imag].astype(np.int16))
    capture = pnjax.read_capture(path)
    samples = np.asarray(capture.samples)

# %%
# Without pilots, the symbols come back up to a rotation by a multiple of 90°, as `ambiguity` says.

result = pnjax.recover(samples, "16qam", samples_per_symbol="auto")
timed = result.front_end
errors = min(np.sum(abs(result.symbols[:COUNT] * 1j**n - symbols) > 0.1) for n in range(result.ambiguity))

print(f"Locked: {result.locked}, at {result.snr_db:.1f} dB, with {errors} of {COUNT} symbols wrong.")
print(f"{capture.sample_rate / timed.samples_per_symbol:.0f} Bd, roll-off {timed.rolloff:.2f}.")

recovered = np.asarray(result.corrected) * np.exp(-1j * result.phase) / result.gain
stages = {"As recorded": samples[:COUNT], "Filtered and timed": timed.samples, "Recovered": recovered}
figure, panels = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
for (title, values), axes in zip(stages.items(), panels, strict=True):
    axes.plot(values.real, values.imag, ".", markersize=1)
    axes.set(title=title, xlabel="I", ylabel="Q", aspect="equal")
plt.show()
