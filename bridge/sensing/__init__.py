"""From SUMO's vehicles to what a controller sees."""
