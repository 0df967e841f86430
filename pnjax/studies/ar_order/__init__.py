"""How high an AR order a Kalman smoother needs."""
