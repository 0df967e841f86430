"""LDPC codes, their encoders and decoder, and the frames that carry them. Pure JAX."""
