"""Reading and checking the files that describe a scenario."""
