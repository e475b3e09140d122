"""The MPC's problem: its variables, constraints, agents and snapshots."""
