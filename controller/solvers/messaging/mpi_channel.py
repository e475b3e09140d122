"""Messages between ranks: boundary values to neighbours, and sums over all."""

from __future__ import annotations

import os
import time
from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from lexmpc.controller.errors import RunError
from lexmpc.controller.problem.topology import Floats, Ints
from lexmpc.controller.solvers.messaging.channel import Boundary, Channel, Exchange

FAILURE = 1
"""The tag of a rank's last words to rank 0."""
PATIENCE = 300.0
"""Seconds. Long enough for a rank to compile the loops on a busy machine."""
_SPINNING = 0.005


def pause(since: float) -> None:
    """Give way to other processes, as MPI's own waiting does not. Raises if a rank has failed."""
    waited = time.perf_counter() - since
    if waited < _SPINNING:
        os.sched_yield()
        return
    if MPI.COMM_WORLD.iprobe(tag=FAILURE):
        raise RunError(MPI.COMM_WORLD.recv(tag=FAILURE))
    if waited > PATIENCE:
        raise RunError(f"an MPI rank has not answered for {PATIENCE:g} s")
    time.sleep(0.0005)


def _complete(requests: list[MPI.Request]) -> None:
    since = time.perf_counter()
    while not MPI.Request.Testall(requests):
        pause(since)


class MpiChannel(Channel):
    def __init__(self, comm: MPI.Comm, rank_of_agent: Ints) -> None:
        self._comm, self._rank_of_agent = comm, rank_of_agent

    def connect(self, boundary: Boundary) -> Exchange:
        rank = self._rank_of_agent[boundary.neighbour]
        peers = set(rank.tolist()) - {self._comm.rank}
        routes = [(peer, boundary.row[rank == peer]) for peer in sorted(peers)]

        def exchange(values: Floats, inbox: Floats) -> None:
            mail = [(peer, rows, values[rows], np.empty(len(rows))) for peer, rows in routes]
            _complete(
                [self._comm.Irecv(incoming, peer) for peer, _, _, incoming in mail]
                + [self._comm.Isend(outgoing, peer) for peer, _, outgoing, _ in mail]
            )
            for _, rows, _, incoming in mail:
                inbox[rows] = incoming

        return exchange

    def total(self, values: Floats) -> Floats:
        return self.begin_total(values)()

    def begin_total(self, values: Floats) -> Callable[[], Floats]:
        sums = values.copy()
        request = self._comm.Iallreduce(MPI.IN_PLACE, sums)

        def result() -> Floats:
            _complete([request])
            return sums

        return result

    def gather(self, values: Floats) -> Floats:
        parts = np.empty((self._comm.size, len(values)))
        _complete([self._comm.Iallgather(values, parts)])
        return parts

    def send(self, agent: int, values: Floats) -> None:
        _complete([self._comm.Isend(values, int(self._rank_of_agent[agent]))])

    def receive(self, agent: int, values: Floats) -> None:
        _complete([self._comm.Irecv(values, int(self._rank_of_agent[agent]))])
