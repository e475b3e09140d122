"""Traffic signal and perimeter control for SUMO."""
