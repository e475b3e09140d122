"""Agents as MPI processes."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def leading() -> Iterator[bool]:
    """Whether this process is to do the command's work."""
    yield True
