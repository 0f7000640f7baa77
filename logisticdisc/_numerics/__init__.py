"""The solver, sums over blocks of rows, constraints and separation."""
