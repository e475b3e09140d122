"""What to decide: the traffic model, solvers and strategies. Never imports SUMO."""
