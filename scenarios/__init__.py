"""What to simulate: scenario files, the paper's grid and users' networks."""
