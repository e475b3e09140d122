"""Running it: SUMO's process, sensors, signals, gates, the cycle loop, batches, the commands."""
