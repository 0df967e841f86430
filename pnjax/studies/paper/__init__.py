"""The experiments and claims of "Estimation of Phase Noise in Oscillators with Colored Noise Sources"."""
