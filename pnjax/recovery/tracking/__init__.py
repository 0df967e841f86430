"""From the coarse track to symbols: expectation propagation, and the model that it needs."""
