"""`lexmpc retime`: from a scenario to a fixed-time plan that SUMO has verified."""
