"""An oscillator, learned from samples or from a spectrum."""
