"""Oscillators, constellations, pilots and the link. Pure: no files, clocks or printing."""
