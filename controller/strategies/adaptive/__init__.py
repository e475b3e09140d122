"""The `adaptive` strategy."""
