"""One slot of 5G NR, on CP-OFDM or DFT-s-OFDM: its waveform, its channel and its receivers."""
