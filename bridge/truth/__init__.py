"""What really happens on the streets. Only the metrics here and the sensors read it."""
