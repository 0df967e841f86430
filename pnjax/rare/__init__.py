"""Error rates too low to count, by splitting: failing blocks are followed as their disturbances shrink."""
