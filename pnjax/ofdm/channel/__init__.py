"""What lies between the antennas: two oscillators, fading, and errors of time and frequency."""
