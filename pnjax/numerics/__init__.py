"""Array helpers, random numbers, fast functions, and every workaround for XLA."""
