"""The files of runs and batches."""
