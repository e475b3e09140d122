"""The distributed interior-point method that takes over the cycles in which ADMM is slow."""
