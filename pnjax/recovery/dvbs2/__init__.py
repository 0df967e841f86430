"""From a symbol-spaced DVB-S2 capture to bits: find the frames, track the carrier, and decode."""
