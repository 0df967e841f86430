"""From nothing to a coarse phase track: the levels, the frequency offset, and a search on a grid."""
