"""The signal laws, one a file. docs/internals/architecture.md shows how to add one."""
