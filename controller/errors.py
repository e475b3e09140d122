"""The errors that reach users. The command line prints them as one message."""


class InputError(ValueError):
    """A file, flag or argument is wrong. The message names the cause (exit status 2)."""


class RunError(RuntimeError):
    """A run could not be completed (exit status 1)."""
