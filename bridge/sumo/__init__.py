"""Starting, stepping and ending SUMO."""
