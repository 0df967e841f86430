"""Monte Carlo sweeps: the plan, the jitted batch, statistics, the store and the runners."""
