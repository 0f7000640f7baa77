"""The solvers: each finds the maximum of an objective, or that it has none."""
