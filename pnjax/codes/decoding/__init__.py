"""The layered decoder of Hocevar (2004): its settings, its form in whole layers, and a fast one for a CPU."""
