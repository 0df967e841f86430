"""Where pilots do the most good."""
