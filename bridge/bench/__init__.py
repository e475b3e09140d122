"""The solver and loop benchmarks."""
