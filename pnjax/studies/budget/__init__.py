"""From a link and the dB that it may lose, to an oscillator's margin and mask."""
