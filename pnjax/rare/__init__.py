"""Error rates too low to count, by splitting: the subset simulation of Au and Beck (2001).

Their levels are thresholds on a score of how near a sample is to failing. A receiver has no such score, so
here every sample fails, and the levels are thresholds on a tempering parameter that each one carries.
"""
