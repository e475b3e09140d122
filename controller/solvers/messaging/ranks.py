"""Running a command under `mpiexec`: rank 0 does its work, and the other ranks host agents."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import TYPE_CHECKING

from lexmpc.controller.errors import InputError

if TYPE_CHECKING:
    from lexmpc.controller.solvers.messaging.mpi_crew import Crew

_crews: list[Crew] = []


def _launched(*variables: str) -> int:
    """What MPICH's or Open MPI's launcher has put into the environment."""
    values = (os.environ.get(name, "") for name in variables)
    return next((int(value) for value in values if value.isdigit()), 0)


def current_crew() -> Crew | None:
    """The other ranks, inside `leading` under `mpiexec`."""
    return _crews[-1] if _crews else None


@contextmanager
def leading() -> Iterator[bool]:
    """Whether this process is to do the command's work.

    Under `mpiexec` only rank 0 is, and solvers made inside the block spread their agents over all
    ranks. The other ranks enter the block, with False, once rank 0 has left it.
    """
    size = _launched("PMI_SIZE", "OMPI_COMM_WORLD_SIZE")
    if size < 2 or _crews:
        yield True
        return
    if find_spec("mpi4py") is None:
        if _launched("PMI_RANK", "OMPI_COMM_WORLD_RANK") == 0:
            raise InputError("running under mpiexec needs the extra: pip install 'lexmpc[mpi]'")
        yield False
        return

    from lexmpc.controller.solvers.messaging.mpi_crew import Crew

    crew = Crew(size)
    if crew.rank > 0:
        crew.serve()
        yield False
        return
    _crews.append(crew)
    try:
        yield True
    finally:
        _crews.pop().dismiss()
