"""From a spreadsheet of turn counts to a scenario, through SUMO's routeSampler.py."""
