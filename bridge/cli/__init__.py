"""The `lexmpc` command: one module per subcommand."""
