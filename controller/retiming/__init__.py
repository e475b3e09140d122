"""Finding a fixed-time plan in a model of the measured traffic."""
