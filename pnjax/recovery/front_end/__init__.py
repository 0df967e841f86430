"""From a radio's raw samples to one sample a symbol: carrier, DC offset, matched filter and timing."""
