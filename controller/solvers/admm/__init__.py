"""The tuned distributed solver."""
