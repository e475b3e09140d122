"""Environments for learning agents. `lexmpc.rl` offers them."""
