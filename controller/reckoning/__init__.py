"""Reckoning the traffic from what sensors report. `network.Reckoning` is the place to start."""
