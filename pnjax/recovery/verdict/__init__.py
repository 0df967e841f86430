"""Whether a burst's symbols can be trusted, and if not, why."""
