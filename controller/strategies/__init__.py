"""Strategies: each is a class with ``step(state) -> plan``."""
