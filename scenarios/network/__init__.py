"""Reading any SUMO network into the controller's model."""
