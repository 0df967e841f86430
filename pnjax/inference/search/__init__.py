"""Finding the highest of the posterior's many peaks."""
