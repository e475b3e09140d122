"""Solvers of the MPC problem."""
