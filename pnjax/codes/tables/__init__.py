"""The standards' numbers, as text that can be checked against their tables by eye."""
