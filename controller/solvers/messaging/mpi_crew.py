"""Agents spread over MPI ranks. Rank 0 hands out local readings and collects the flows."""

from __future__ import annotations

import itertools
import signal
import time
from dataclasses import replace
from typing import Any

import numpy as np
from mpi4py import MPI
from mpi4py.run import set_abort_status
from scipy.sparse.csgraph import reverse_cuthill_mckee

from lexmpc.controller.errors import InputError
from lexmpc.controller.interface import State
from lexmpc.controller.problem.assembly import Owners
from lexmpc.controller.problem.partition import Regions, partition
from lexmpc.controller.problem.topology import Ints, Readings, Topology, read
from lexmpc.controller.solvers.base import Budget, Method, Solution
from lexmpc.controller.solvers.messaging.channel import Graph, Site, adjacency
from lexmpc.controller.solvers.messaging.mpi_channel import FAILURE, MpiChannel, pause
from lexmpc.controller.solvers.teams import Share, local_state, team

_ORDER, _ANSWER = 2, 3


class Crew:
    """All ranks. Each carries out the orders that rank 0 gives, rank 0 too."""

    def __init__(self, launched: int) -> None:
        self._world = MPI.COMM_WORLD
        self.rank, self.size = self._world.rank, self._world.size
        if self.size != launched:
            raise InputError(
                "this mpiexec does not belong to mpi4py's MPI library; "
                "use the mpiexec that is installed beside lexmpc"
            )
        self._teams: dict[int, Method] = {}
        self._numbers = itertools.count()
        self._in_step = True

    def spread(
        self, name: str, state: State, regions: Regions | None, theta: float | None
    ) -> Method:
        return _Spread(self, next(self._numbers), name, state, regions, theta)

    def order(self, orders: list[tuple[Any, ...]]) -> list[Any]:
        """Give the first ranks one order each, and return their answers."""
        self._in_step = False
        for rank, order in enumerate(orders[1:], 1):
            self._world.send(order, rank, _ORDER)
        answers = [self._carry_out(*orders[0])]
        for rank in range(1, len(orders)):
            since = time.perf_counter()
            while not self._world.iprobe(rank, _ANSWER):
                pause(since)
            answers.append(self._world.recv(source=rank, tag=_ANSWER))
        self._in_step = True
        return answers

    def serve(self) -> None:
        """Carry out orders until dismissed. Ctrl-C is for rank 0 to handle."""
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        while True:
            while not self._world.iprobe(0, _ORDER):
                time.sleep(0.001)
            if (order := self._world.recv(source=0, tag=_ORDER)) is None:
                return
            try:
                self._world.send(self._carry_out(*order), 0, _ANSWER)
            except Exception as error:
                cause = f"MPI rank {self.rank} failed: {type(error).__name__}: {error}"
                self._world.send(cause, 0, FAILURE)

    def dismiss(self) -> None:
        """Let the other ranks go. If they are stuck in a solve, they end with this process."""
        if not self._in_step:
            set_abort_status(1)
            return
        for rank in range(1, self.size):
            self._world.send(None, rank, _ORDER)

    def _carry_out(self, what: str, number: int, *arguments: Any) -> Solution | None:
        if what == "solve":
            now, seconds, iterations = arguments
            return self._teams[number].solve(now, Budget(time.perf_counter() + seconds, iterations))
        name, theta, graph, rank_of_agent, network, owners, now = arguments
        members = self._world.group.Incl(range(rank_of_agent.max() + 1))
        channel = MpiChannel(self._world.Create_group(members), rank_of_agent)
        hosted = np.flatnonzero(rank_of_agent == self.rank)
        self._teams[number] = team(name, Site(network, owners, hosted, graph, channel), now, theta)
        return None


def _ranks_of_agents(graph: Graph, ranks: int) -> Ints:
    """Equal runs of a breadth-first order, so that most neighbours share a rank."""
    place = np.argsort(reverse_cuthill_mckee(adjacency(graph.agents, graph.pairs)))
    return place * min(ranks, graph.agents) // graph.agents


class _Spread:
    """One solver's agents on all ranks, seen from rank 0."""

    def __init__(
        self,
        crew: Crew,
        number: int,
        name: str,
        state: State,
        regions: Regions | None,
        theta: float | None,
    ) -> None:
        self._crew, self._number = crew, number
        parts, whole = partition(state, regions), Topology(state)
        graph = Graph.of(parts.ties())
        rank_of_agent = _ranks_of_agents(graph, crew.size)
        self._shares, orders = [], []
        for rank in range(rank_of_agent.max() + 1):
            local = local_state(state, parts, set(np.flatnonzero(rank_of_agent == rank).tolist()))
            network = Topology(local)
            owners = Owners.of(network, parts)
            self._shares.append(Share(whole, network))
            orders.append(
                ("build", number, name, theta, graph, rank_of_agent, network, owners, read(local))
            )
        crew.order(orders)

    def solve(self, now: Readings, budget: Budget) -> Solution:
        local = [share.readings(now) for share in self._shares]
        limits = budget.deadline - time.perf_counter(), budget.iterations
        answers = self._crew.order([("solve", self._number, part, *limits) for part in local])
        outflow, inflow = np.zeros_like(now.exogenous), np.zeros_like(now.demand)
        for share, answer in zip(self._shares, answers, strict=True):
            outflow[share.links] += answer.outflow
            inflow[share.gates] += answer.inflow
        first: Solution = answers[0]
        return replace(first, outflow=outflow, inflow=inflow)
