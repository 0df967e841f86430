"""The layered decoder: its settings, its definition in whole layers, and its fast form for a CPU."""
