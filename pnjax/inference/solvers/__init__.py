"""The linear solvers behind Newton's step, (C⁻¹ + diag(curvature))·step = gradient."""
